"""Recruitment strengths that are divided by their mean, and the years that follow them."""

import jax
import numpy as np
from numpy.testing import assert_allclose
from support.models import tiny_model

from koura.framework.engine.binder import Binder
from koura.runs.centring import as_used

WRITTEN, USED = np.array([1.0, 2.0, 3.0]), np.array([0.5, 1.0, 1.5])  # in 2002 to 2004


def model_with(folder, strength):
    changes = {"process.recruitment.strength": strength, "process.recruitment.mean_one_over": [2002, 2004]}
    return tiny_model(folder, "age", changes)


def with_deviations(folder, **keys):
    return model_with(
        folder, {"deviations": {"years": [2002, 2004], "sd": 0.5, "start": np.log(WRITTEN), **keys}}
    )


def strengths(model, timeline="ahead", key=None):
    binder = Binder(model.system, model.start, np, timeline, key=key)
    return np.ravel(binder.bind(model.system.processes["recruitment"]).strengths(binder.grid))


def test_later_years_follow_the_strengths_that_were_used(tmp_path):
    assert_allclose(strengths(with_deviations(tmp_path, after="last")), [1, *USED, *[1.5] * 5])
    model, mean = with_deviations(tmp_path, after="mean"), USED.prod() ** (1 / 3)
    assert_allclose(strengths(model), [1, *USED, *[mean] * 5])
    assert_allclose(strengths(model, "reference"), [mean])


def test_futures_are_drawn_from_the_strengths_that_were_used(tmp_path):
    model = with_deviations(tmp_path, future={"type": "resample", "years": [2004, 2004]})
    assert_allclose(strengths(model, key=jax.random.key(0)), [1, *USED, 1, 1, *[1.5] * 3])
    model = with_deviations(tmp_path, type="random_walk", sd=1e-9)
    assert_allclose(strengths(model, key=jax.random.key(0))[-3:], 1.5, rtol=1e-6)


def test_draws_that_replace_estimates_leave_the_earlier_years_alone(tmp_path):
    model = with_deviations(tmp_path, future={"type": "resample", "years": [2002, 2002], "first_year": 2004})
    assert_allclose(strengths(model, key=jax.random.key(0)), [1, 0.5, 1, *[0.5] * 6])


def test_results_give_the_strengths_that_were_used(tmp_path):
    yearly = {str(year): {"start": start} for year, start in zip((2002, 2003, 2004), WRITTEN, strict=True)}
    for model, expected in (
        (with_deviations(tmp_path), np.log(USED)),
        (model_with(tmp_path, {"by": "year", "value": 1, **yearly}), USED),
    ):
        column = as_used(model, model.start)["as_used"]
        assert_allclose(column[~np.isnan(column)], expected, atol=1e-12)
