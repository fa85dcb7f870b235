"""Growth that keeps its mean, and the warnings where growth is lost: in a matrix, or in a plus group."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.cases import RESULTS
from support.models import tiny_model

import koura
from koura.framework.components.grid import Grid
from koura.processes.growth import Growth
from koura.processes.increments import InverseLogisticIncrement, LinearIncrement
from koura.runs.fitting import evaluate

EDGES = {"even": np.arange(0, 401, 5.0), "uneven": np.cumsum([0, *np.tile([1, 7, 3, 12], 18)])}


def indicators(model):
    return dict(zip(model.system.indicators, evaluate(model, model.start)["indicators"], strict=True))


@pytest.mark.parametrize("edges", EDGES)
@pytest.mark.parametrize("seasons", [1, 52])
@pytest.mark.parametrize("keys", [{}, {"shrinkage": True}, {"distribution": "gamma"}])
def test_the_mean_increment_is_kept(edges, seasons, keys):
    grid = Grid(sizes=EDGES[edges], seasons=map(str, range(seasons)), season_lengths=[1 / seasons] * seasons)
    steady = InverseLogisticIncrement(maximum=3, midpoint=1e4, to_95=1)
    growth = Growth(increment=steady, per="year", cv=0.5, min_sd=2, discretisation="keep_mean", **keys)
    matrix, size = np.asarray(growth.transition(grid))[0, 0, 0, 0], grid.bins.ravel()
    assert matrix.min() >= 0 and (keys.get("shrinkage") or not np.tril(matrix, -1).any())
    assert_allclose(matrix.sum(axis=1), 1)
    assert_allclose((matrix @ size - size)[20:45], 3 / seasons, rtol=1e-9)


def test_an_animal_is_shared_between_the_two_nearest_midpoints():
    increment = InverseLogisticIncrement(maximum=13, midpoint=1e4, to_95=1)
    growth = Growth(increment=increment, per="moult", min_sd=0.01, discretisation="keep_mean")
    assert_allclose(
        growth.apply([10, 0, 0, 0], Grid(sizes=(0, 10, 20, 30, 40)))[0].ravel(), [0, 7, 3, 0], atol=1e-12
    )


def in_seasons(count, changes):
    steps = ["natural", "growth"]
    seasons = [
        {"name": f"s{at + 1}", "length": 1 / count, "steps": ["recruitment"] * (at == 0) + steps}
        for at in range(count)
    ]
    return koura.load(RESULTS / "growth_lost_in_short_seasons", set={"season": seasons} | changes)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 4, 12])
def test_the_stock_is_the_same_however_many_seasons_share_the_year(count):
    """The expected values are those of sizes with no bins."""
    model = in_seasons(count, {"process.growth.discretisation": "keep_mean"})
    found = indicators(model)
    assert (found["B0"], found["mean_size"]) == (
        pytest.approx(3558, rel=0.015),
        pytest.approx(71.2, rel=0.004),
    )
    assert not model.warnings


def test_matrices_that_lose_or_gain_growth_are_named():
    (warning,) = in_seasons(12, {}).warnings
    assert (
        "process.growth.discretisation" in warning.place and "lose 100% of a year's growth" in warning.cause
    )
    (warning,) = in_seasons(12, {"process.growth.min_sd": 3}).warnings
    assert "gain" in warning.cause
    assert not in_seasons(1, {"population.bins.width": 1}).warnings


def test_with_no_cv_the_sd_is_min_sd():
    growth = Growth(per="year", increment=LinearIncrement(sizes=(50, 80), first=10, second=5), min_sd=2)
    assert growth.moments(50.0, growth.coefficients())[1].item() == 2
    nearly = attrs.evolve(growth, cv=1e-9)
    assert nearly.moments(50.0, nearly.coefficients())[1].item() == pytest.approx(2, rel=1e-12)
    fitted = koura.fit(RESULTS / "min_sd_not_the_sd")
    assert fitted.parameters["value"].item() == pytest.approx(1, rel=1e-8)  # every residual is 1 or -1


SLOW_GROWER = {
    "population.length_at_age.k": 0.1,
    "remove": ["observation", "indicator.depletion", "population.length_at_age.plus_group_stops_growing"],
}
CORRECTED = {"population.length_at_age.plus_group_mortality": "process.natural.M"}


def test_a_plus_group_that_would_still_grow_is_named(tmp_path):
    (warning,) = tiny_model(tmp_path, "age", SLOW_GROWER).warnings
    assert "population.length_at_age.plus_group_mortality" in warning.cause
    quiet = (
        CORRECTED,
        {"population.bins.to": 30},
        {"population.length_at_age.plus_group_stops_growing": True},
    )
    for changes in (*quiet, {"process.ageing.plus_group": False}):
        assert not tiny_model(tmp_path, "age", SLOW_GROWER | changes).warnings


@pytest.mark.parametrize("lengths", [False, True])
def test_the_corrected_plus_group_weighs_what_all_the_older_ages_would(tmp_path, lengths):
    changes = SLOW_GROWER | ({"population.lengths": {"from": 0, "to": 150, "width": 10}} if lengths else {})
    short, long = (
        indicators(tiny_model(tmp_path, "age", changes | more))["B0"]
        for more in (CORRECTED, {"population.bins.to": 105})
    )
    assert short == pytest.approx(long, rel=1e-10)
