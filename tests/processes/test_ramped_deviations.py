"""Deviations that begin before the first year, 2001, at ages 1 to 5 with R0 = 1,000 and M = 0.3."""

import math
import re
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.components.grid import Grid
from koura.framework.engine.evaluation import Evaluation
from koura.processes.recruitment import Recruitment
from koura.processes.stock_recruit import BevertonHolt

DEVIATIONS = "process.recruitment.strength.deviations"
RAMPED = {
    "type": "ramped",
    "years": [1999, 2002],
    "sd": {"start": 0.5},
    "start": [0.1, -0.2, 0.5, 0.1],
    "ramp": [1998, 2000, 2001, 2003],
    "max_correction": 0.8,
    "sum_to_zero": True,
    "sum_to_zero_years": [2001, 2002],
}
CENTRED, SHARES = np.array([0.1, -0.2, 0.2, -0.2]), np.array([0.4, 0.8, 0.8, 0.4])


def test_each_cohort_has_its_deviation_less_its_share_of_the_bias(tmp_path):
    model = tiny_model(tmp_path, "age", {DEVIATIONS: RAMPED, "initial.cohort_strengths": "recruitment"})
    found = Evaluation(model.system, model.start)
    strengths = np.exp(CENTRED - SHARES * 0.25 / 2)
    expected = 1000 * np.exp(-0.3 * np.arange(1, 4)) * [strengths[1], strengths[0], 1]
    assert_allclose(found.initial[1].numbers.ravel()[1:4], expected)
    assert_allclose(
        found.history.output("recruitment", "recruits").ravel()[:3], 1000 * np.append(strengths[2:], 1)
    )
    level = 0.5 * 2 * (0.3 / 0.5) ** 2
    score = np.sum(CENTRED**2) / (2 * 0.25) + SHARES.sum() * math.log(0.5) + level
    assert found.terms()["deviations.process.recruitment.strength"] == pytest.approx(score)


def test_early_years_need_the_start_to_use_them(tmp_path):
    with pytest.raises(InputError, match="1999 is outside the years"):
        tiny_model(tmp_path, "age", {DEVIATIONS: RAMPED})


def test_the_advice_for_integrating_them_works_at_the_first_try(tmp_path):
    ramped = "type = 'ramped'\nramp = [2000, 2001, 2005, 2006]\nyears = [2002, 2008]\nsd = 0.5\n"
    extra = f"[scenario.ramped.{DEVIATIONS}]\n{ramped}start = {[0.1] * 7}\nintegrate = true\n"
    with pytest.raises(InputError, match="need no ramp") as refused:
        tiny_model(tmp_path, "age", extra=extra, scenario="ramped")
    advice = tomllib.loads("\n".join(re.findall(r"`(\w+ = .*?)`", str(refused.value))))
    model = tiny_model(tmp_path, "age", {DEVIATIONS: advice}, extra=extra, scenario="ramped")
    assert [one.name[-4:] for one in model.estimates if one.integrated] == list(map(str, range(2002, 2007)))
    assert model.components[DEVIATIONS].bias_correction


def test_added_spawners_join_the_stocks_own():
    process = Recruitment(R0=100, stock_recruit=BevertonHolt(steepness=0.7), added_spawners=5)
    _, found = process.apply([0, 0], Grid(ages=(1, 2)), spawners=15, unfished=100)
    assert found["recruits"].item() == pytest.approx(70)
