import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import fsolve
from support.models import tiny_model

from koura.framework.components.arrays import along
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.processes.curves.values import Values
from koura.processes.fishing import Fishing
from koura.processes.natural_mortality import NaturalMortality
from koura.runs.fitting import evaluate

GRID = Grid(sizes=(40, 50, 60, 70), weight=Values(values=[1, 2, 4]))
NUMBERS = np.array([100.0, 100, 50])
DOME = Values(values=[0.5, 1, 0.25])
QUARTERING = NaturalMortality(M=math.log(4))


def fish(*fleets, grid=GRID, numbers=NUMBERS, **keys):
    left, outputs = Fishing(fleets=fleets, **keys).apply(numbers, grid)
    return np.squeeze(left), {name: np.squeeze(value) for name, value in outputs.items()}


@pytest.mark.quick
def test_pope_takes_the_catch_between_two_halves_of_natural_mortality():
    # Half survive to mid-year, so 25 + 100 + 25 t are vulnerable and 30 t is a rate of 0.2.
    left, outputs = fish(Fleet(catch=30, selectivity=DOME), natural_mortality=QUARTERING)
    assert_allclose(outputs["rate"], 0.2)
    assert_allclose(outputs["taken"], 30)
    assert_allclose(outputs["middle"], [47.5, 45, 24.375])
    assert_allclose(left, [22.5, 20, 11.875])


def test_catch_in_numbers():
    assert_allclose(fish(Fleet(catch=25, counted_in="numbers"))[0], [90, 90, 45])


def test_two_fleets_with_a_size_limit_and_handling_mortality():
    # Legal biomass is 400 t and all of it 500 t, so the rates are 0.5 and 0.1.
    legal = Fleet(catch=200, size_limit=50, discard_mortality=0.1)
    left, outputs = fish(legal, Fleet(catch=50))
    assert_allclose(outputs["rate"], [0.5, 0.1])
    assert_allclose(left, [85, 40, 20])


@pytest.mark.parametrize(("rule", "legal"), [("split", 250), ("midpoint", 200)])
def test_a_size_limit_inside_a_bin(rule, legal):
    assert_allclose(fish(Fleet(catch=1, size_limit=57.5, limit_within_bin=rule))[1]["vulnerable"], legal)


def test_berried_females_are_handled_but_not_kept():
    grid = Grid(sizes=(40, 50), categories=("male", "female"), weight=Values(values=1))
    fleet = Fleet(catch=40, may_keep=[[1], [0]], vulnerability=[[1], [0.5]], discard_mortality=0.1)
    assert_allclose(fish(fleet, grid=grid, numbers=[100, 100])[0], [60, 98])


def test_halves_find_the_second_rate_from_what_the_first_left():
    # First 60 of 300 t, a rate of 0.2, leaving 90, 80 and 47.5; then 60 of 45 + 160 + 47.5 t.
    left, outputs = fish(Fleet(catch=120, selectivity=DOME), two_passes=True)
    rate = 60 / 252.5
    assert_allclose(outputs["middle"], [90, 80, 47.5])
    assert_allclose(left, [90 * (1 - rate / 2), 80 * (1 - rate), 47.5 * (1 - rate / 4)])
    assert_allclose(np.dot(NUMBERS - left, [1, 2, 4]), 120)


def test_baranov_solves_for_the_rate():
    # With F = M = ln 2, three quarters die and half of those are caught: 187.5 of 500 t.
    natural = NaturalMortality(M=math.log(2))
    left, outputs = fish(Fleet(catch=187.5), method="baranov", natural_mortality=natural)
    assert_allclose(outputs["rate"], math.log(2))
    assert_allclose(left, NUMBERS / 4)


def test_baranov_with_two_fleets_matches_a_root_finder():
    chosen, weight = np.array([[0.5, 1, 0.25], [0, 1, 1]]), np.array([1, 2, 4])

    def caught(rates):
        total = 0.3 + rates @ chosen
        return rates * (chosen @ (weight * NUMBERS * (1 - np.exp(-total)) / total))

    expected = fsolve(lambda rates: caught(rates) - [110, 190], [0.5, 0.5], xtol=1e-13)
    fleets = Fleet(catch=110, selectivity=DOME), Fleet(catch=190, size_limit=50)
    left, outputs = fish(*fleets, method="baranov", natural_mortality=NaturalMortality(M=0.3))
    assert_allclose(outputs["rate"], expected, rtol=1e-10)
    assert_allclose(left, NUMBERS * np.exp(-0.3 - expected @ chosen), rtol=1e-10)


@pytest.mark.parametrize("keys", [{}, {"cap_on": "fleets"}, {"method": "baranov"}], ids=str)
def test_the_catch_is_exact_below_the_cap_and_levels_off_above_it(keys):
    def taken(catch):
        process = Fishing(fleets=(Fleet(catch=catch),), max_exploitation=0.8, **keys)
        return process.apply(NUMBERS, GRID)[1]["taken"].sum()

    asked = np.array([0, 1, 399, 400, 401, 404, 500, 1e9])
    amounts, slopes = jax.jit(jax.vmap(jax.value_and_grad(taken)))(asked)
    assert_allclose(amounts[:4], asked[:4], rtol=1e-12)
    assert np.all(amounts[4:] < asked[4:]) and np.all(np.diff(amounts) >= -1e-9)
    assert_allclose(amounts[-1], 0.81 * 500)
    assert_allclose(slopes[:4], 1, rtol=1e-8)
    assert np.all((slopes > -1e-9) & (slopes < 1 + 1e-9))


def test_fleets_on_different_bins_are_not_capped_by_their_sum():
    fleets = [Fleet(harvest_rate=0.7, selectivity=Values(values=v)) for v in ([1, 0, 0], [0, 1, 1])]
    assert_allclose(fish(*fleets)[0], 0.3 * NUMBERS)
    assert_allclose(fish(*fleets, cap_on="fleets")[1]["rate"], [0.455, 0.455])


def test_each_area_has_its_own_rate_and_cap():
    grid = Grid(areas=("north", "south"))
    left, _ = fish(Fleet(catch=along("area", [10.0, 1e6])), grid=grid, numbers=[100, 100])
    assert_allclose(left, [90, 9])


@pytest.mark.parametrize("method", ["pope", "baranov"])
@pytest.mark.parametrize("catch", [0, 10])
def test_an_empty_stock_stays_empty_and_finite(method, catch):
    left, outputs = fish(Fleet(catch=catch), numbers=np.zeros(3), method=method)
    assert_allclose(left, 0)
    assert all(np.isfinite(value).all() for value in outputs.values())


def test_a_fleets_rate_leaves_out_the_areas_that_it_does_not_fish(tmp_path):
    changes = {
        "population.areas": ["n", "s"],
        "process.production.K": {"by": "area", "value": [400, 1000]},
        "fleet.pots.areas": "n",
        "observation.cpue.areas": "n",
        "indicator.rate": {"measure": "pots_rate", "at": 2001},
    }
    model = tiny_model(tmp_path, "biomass", changes)
    rate = evaluate(model, model.start)["indicators"][list(model.system.indicators).index("rate")]
    assert rate == pytest.approx(40 / 400)
