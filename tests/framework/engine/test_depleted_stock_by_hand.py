"""A depleted start, a spill, centred deviations, a held indicator and two indices, all worked by hand."""

import math

import numpy as np
import pytest
from support.models import tiny_model

from koura.framework.engine.evaluation import Evaluation

LN2 = math.log(2)
INDEX = {"type": "index", "measure": "stock", "data": "index.csv", "column": "value"}
SURVEY = INDEX | {"error_column": "cv", "likelihood": {"type": "lognormal", "process_error": {"start": 0.4}}}
# Ages 1 to 3+, of which a half, a half and a quarter survive a year; before 2001, half as many again.
STOCK = {
    "population.bins": {"from": 1, "to": 3},
    "remove": ["process.natural.M", "fleet.pots.catch", "observation.cpue"],
    "process.natural.M": {"by": "bin", "1-2": LN2, "3+": 2 * LN2},
    "fleet.pots.catch": 0,
    "measure.stock.type": "numbers",
    "process.recruitment": {
        "R0": 1000,
        "spawners": "stock",
        "stock_recruit": {"type": "beverton_holt", "steepness": 0.5},
        "strength": {
            "deviations": {"years": [2002, 2004], "sd": 0.5, "sum_to_zero": True, "start": [1, 0, 0.5]}
        },
    },
    "initial": {"scale": 0.5, "recruitment": "unfished"},
    "initial.process.natural.M": "process.natural.M + log(2)",
    "season.year.steps": ["recruitment", "spill", "fishing", "natural", "ageing"],
    "process.spill": {
        "type": "removal",
        "share": {"by": "year", "value": 0, "2001": 0.8},
        "selectivity": {"type": "values", "values": {"by": "bin", "value": [1, 0.5, 0]}},
    },
    "penalty.level": {"type": "hold", "indicator": "B0", "at": 800, "sd": 10},
    "observation.floored": INDEX
    | {"likelihood": {"type": "lognormal", "sd": "closed_form", "process_error": 0.6}},
    "observation.equal": SURVEY | {"q_weights": "equal"},
    "observation.precise": SURVEY,
}
UNFISHED = 500 + 250 / 0.75
START = 0.5 * np.array([0, 250, 62.5 / 0.875])


def beverton_holt(spawners):
    return 1000 * 2 * spawners / (0.5 * UNFISHED + 1.5 * spawners)


IN_2002 = np.array([0, beverton_holt(START.sum()) * 0.2 * 0.5, START[1] * 0.6 * 0.5 + START[2] * 0.25])


def everything(system, values):
    evaluation = Evaluation(system, values)
    return {
        "numbers": evaluation.history.record.numbers[0, 0][:, 0, 0],
        "recruits": evaluation.history.output("recruitment", "recruits").ravel(),
        "terms": evaluation.terms(),
        "q": {name: evaluation.sample(name).derived["q"] for name in system.observations},
    }


def work_out(folder, changes=None):
    """The index is exp(0.1) and then exp(-0.3) times the stock."""
    rows = f"2001,{START.sum() * math.exp(0.1)},0.3\n2002,{IN_2002.sum() * math.exp(-0.3)},0\n"
    model = tiny_model(folder, "age", STOCK | (changes or {}), tables={"index.csv": "year,value,cv\n" + rows})
    return model.compiled(everything)(model.start)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return work_out(tmp_path_factory.mktemp("depleted"))


def test_the_start_has_unfished_recruits_extra_mortality_and_a_scale(found):
    np.testing.assert_allclose(found["numbers"][0], START, atol=1e-9)


def test_by_default_the_start_has_the_recruits_that_its_spawners_give(tmp_path):
    per_recruit = 2 * START.sum() / UNFISHED
    recruits = (2 * per_recruit - 0.5) / (1.5 * per_recruit)
    found = work_out(tmp_path, {"initial.recruitment": "curve"})
    np.testing.assert_allclose(found["numbers"][0], recruits * START, atol=1e-9)


def test_a_spill_acts_once_by_age_and_leaves_the_start_alone(found):
    np.testing.assert_allclose(found["numbers"][1], IN_2002, atol=1e-9)
    assert found["numbers"][2, 2] == pytest.approx(IN_2002[1] * 0.5 + IN_2002[2] * 0.25)


def test_deviations_that_sum_to_zero_are_centred(found):
    deviations = np.log(found["recruits"] / beverton_holt(found["numbers"].sum(axis=1)))
    np.testing.assert_allclose(deviations, [0, 0.5, -0.5, 0, 0, 0], atol=1e-12)
    assert found["terms"]["deviations.process.recruitment.strength"] == pytest.approx(1.25 / (2 * 0.25))


def test_a_penalty_holds_an_indicator(found):
    assert found["terms"]["penalty.level"] == pytest.approx((UNFISHED - 800) ** 2 / 200)


def test_process_error_is_a_floor_on_a_closed_form_sd(found):
    variance = 0.2**2 + 0.6**2  # the residuals are 0.2 and -0.2
    assert found["terms"]["floored"] == pytest.approx(2 * (0.2**2 / (2 * variance) + math.log(variance) / 2))


def test_extra_variance_adds_to_that_of_each_survey(found):
    expected = 0.2**2 / (2 * 0.25) + 0.2**2 / (2 * 0.16) + math.log(0.5 * 0.4)
    assert found["terms"]["equal"] == pytest.approx(expected)


def test_q_weighs_rows_equally_or_by_precision(found):
    assert np.log(found["q"]["equal"]) == pytest.approx(-0.1)
    assert np.log(found["q"]["precise"]) == pytest.approx((0.1 / 0.25 - 0.3 / 0.16) / (1 / 0.25 + 1 / 0.16))
