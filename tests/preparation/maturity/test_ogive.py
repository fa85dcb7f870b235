import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.against_r import ANIMALS, R

from koura import InputError, ogive
from koura.processes.curves.logistic import Logistic

OPTIONS = {"x": "width", "y": "stage", "mature": ["Berried", "setae"], "by": "area"}


@pytest.fixture(scope="module")
def fitted():
    return ogive(ANIMALS, **OPTIONS)


def test_it_is_rs_binomial_glm(fitted):
    assert fitted.converged and fitted.stages == {"bare": False, "berried": True, "setae": True}
    for area, expected in R["ogive"].items():
        assert_allclose(fitted.parameters.loc[area]["value"], expected["value"], rtol=1e-6)
        assert_allclose(fitted.parameters.loc[area]["se"], expected["se"], rtol=1e-4)
        at_90 = fitted.predict(90, area)[["value", "lower", "upper"]].iloc[0]
        assert_allclose(at_90, expected["at_90"], rtol=1e-4)
    assert fitted.log_likelihood == pytest.approx(sum(one["log_likelihood"] for one in R["ogive"].values()))


def test_the_parameters_are_the_keys_of_a_logistic_curve(fitted):
    curve = Logistic(**fitted.parameters.loc["south"]["value"])
    assert_allclose(np.ravel(curve(np.array([80.0, 100]))), fitted.predict([80, 100], "south")["value"])


def test_counts_at_two_ages_are_met_exactly():
    """Shares of 1/2 and 19/20 are the midpoint and the 95% point themselves."""
    rows = pd.DataFrame({"age": [3, 3, 5, 5, 6], "ripe": [0, 1, 0, 1, 1], "fish": [10, 10, 2, 38, 0]})
    result = ogive(rows, "age", "ripe", count="fish")
    assert_allclose(result.parameters["value"], [3, 2], rtol=1e-6)
    # The logit at age 3 has the variance 1/10 + 1/10, and the slope is ln(19) / 2.
    assert result.parameters["se"].iloc[0] == pytest.approx(math.sqrt(0.2) * 2 / math.log(19), rel=1e-4)
    assert_allclose(result.proportions, [[0.5, 0.5, 20], [0.95, 0.95, 40]], rtol=1e-6)


def test_a_plateau_is_where_r_finds_it():
    result = ogive(ANIMALS, "width", "stage", mature="berried", estimate_scale=True)
    assert_allclose(result.parameters["value"], R["plateau"]["value"], rtol=1e-5)
    assert_allclose(result.parameters["se"], R["plateau"]["se"], rtol=1e-3)
    far = result.predict(1e4).iloc[0]
    assert_allclose(far[["value", "se"]], [R["plateau"]["value"][2], R["plateau"]["se"][2]], rtol=1e-3)


@pytest.mark.slow
def test_nuts_agrees_with_the_mode_and_the_report_is_saved(fitted, tmp_path):
    sampled = ogive(ANIMALS, **OPTIONS, sample=True)
    assert sampled.converged
    for found, mode in (
        (sampled.parameters, fitted.parameters),
        (r.predict(90, "south") for r in (sampled, fitted)),
    ):
        assert (abs(found["value"] - mode["value"]) < 0.5 * mode["se"]).all()
        assert_allclose(found["se"], mode["se"], rtol=0.25)
    for result in (fitted, sampled):
        result.save(tmp_path)
        assert "As immature: bare" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("stages", "options", "message"),
    [
        ([0, 0, 1, 1], {}, "no immature animal is above 2 and no mature one below 3"),
        ([1, 0, 1, 0], {}, "no larger than the rest"),
        ([1, 1, 1, 1], {}, "no animal is immature"),
        ([1, 2, 1, 3], {}, "say which stages are `mature`"),
        (["bare", "egg", "bare", "egg"], {"mature": "eggs"}, "Did you mean 'egg'"),
        ([0, 1, 0, 1], {"count": "share"}, "whole number of animals"),
        ([0, 1, None, 1], {}, "row 2, column stage"),
    ],
)
def test_faults_are_named(stages, options, message):
    with pytest.raises(InputError, match=message):
        ogive(pd.DataFrame({"size": [1, 2, 3, 4], "stage": stages, "share": 0.5}), "size", "stage", **options)


def test_a_numbered_group_is_headed_with_its_column():
    rows = pd.read_csv(ANIMALS, comment="#")
    result = ogive(rows.assign(area=np.where(rows["area"] == "south", 2, 1)), **OPTIONS)
    panels = result.report().figure("fit").axes
    assert [axes.get_title("left") for axes in panels] == ["area 1", "area 2"]
