import math

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import two_reefs
from support.two_reefs import CATCH, DENSE, WEIGHT, PlainReef

import koura
from koura.framework.components.grid import Grid
from koura.framework.engine.evaluation import Evaluation
from koura.measures.animals import Biomass
from koura.processes.density_dependent_growth import DensityDependentGrowth
from koura.processes.increments import LinearIncrement

MOULTS = pd.DataFrame(
    {
        "area": ["inner", "outer"],
        "category": ["male", "female"],
        "release_year": [1999, 2003],
        "release_season": ["dry", "wet"],
        "recapture_year": [2000, 2003],
        "recapture_season": "dry",
        "release_size": [30.0, 44.0],
        "recapture_size": [41.0, 47.0],
    }
)
TIMES = MOULTS[["area", "category", "release_size", "recapture_size"]].assign(
    release_time=[1999.75, 2003.1], recapture_time=[2001.5, 2003.6]
)


def tags(table):
    return {"observation.tags": {"type": "tag_increments", "growth": "growth", "data": table}}


def history(system, values):
    evaluation = Evaluation(system, values)
    stock = evaluation.projected(None).series(system.measures["stock"])[:, 0]
    return stock, evaluation.sample("tags").expected


def slowed(**keys):
    increment = LinearIncrement(sizes=(45, 55), first=10, second=5)
    return DensityDependentGrowth(increment=increment, density=Biomass(), min_sd=2, **keys)


@pytest.mark.parametrize(
    ("per", "density", "grown"),
    [
        ("moult", 0, 10),
        ("moult", 100, 10 * 0.75),
        ("moult", 200, 10 * 0.5),
        ("moult", 800, 0.045**2 / (0.09 - 10 * 0.01**2 / 1.02)),  # a pace of -1 meets both floors
        ("year", 200, 20 * (1 - math.sqrt(0.5))),  # half a year of halving the gap to 65 mm
    ],
)
def test_the_increment_slows_with_the_share_of_the_unfished_density(per, density, grown):
    growth = slowed(per=per, slowing=0.5)
    numbers, _ = growth.apply([100, 0], Grid(sizes=(40, 50, 60)), density=density, unfished=200)
    staying = stats.norm.cdf(50, 45 + grown, 2)
    assert_allclose(numbers.ravel(), [100 * staying, 100 * (1 - staying)], rtol=1e-9)


def test_only_those_that_moult_are_moved():
    growth = slowed(per="moult", slowing=0.5, moult=koura.processes.Values(values=[0.4, 1]))
    numbers, _ = growth.apply([100, 0], Grid(sizes=(40, 50, 60)), density=200, unfished=200)
    assert_allclose(numbers.ravel(), [80, 20])


@pytest.mark.slow
@pytest.mark.parametrize("lag", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_fished_start_the_history_a_projection_and_tags_match_a_plain_loop(lag):
    changes = {"process.growth.lag": lag, "initial.fleet.pots.harvest_rate": 0.05}
    model = two_reefs.load(DENSE | changes | tags(MOULTS))
    stock, recaptured = jax.device_get(model.compiled(history)(model.start))
    reefs = [PlainReef(area, lag=lag) for area in range(2)]
    catches = np.concatenate([CATCH, CATCH[[-1] * 4]])
    plain = [reef.biomass(own, reef.settled(0.05)[0]) for reef, own in zip(reefs, catches.T, strict=True)]
    assert_allclose(stock.T, plain, rtol=1e-8)
    expected = [30.0, 44.0]
    for at, years in enumerate([(1999, 2000), (2003,)]):  # a moult ends each season
        for year in years:
            pace = 1 - 0.4 * plain[at][year - 1991 - lag] / reefs[at].B0
            expected[at] += pace * two_reefs.increment(expected[at], at)
    assert_allclose(recaptured, expected, rtol=1e-8)


@pytest.mark.slow
def test_a_yearly_increment_acts_for_the_paced_time_at_liberty():
    changes = {"process.growth.per": "year", "process.growth.discretisation": "keep_mean"}
    model = two_reefs.load(DENSE | changes | tags(TIMES))
    stock, recaptured = jax.device_get(model.compiled(history)(model.start))
    assert_allclose(stock[0], two_reefs.B0)
    pace = 1 - 0.4 * stock / two_reefs.B0
    times = np.array([pace[8:11, 0] @ [0.25, 1, 0.5], 0.5 * pace[12, 1]])
    fall = (two_reefs.FIRST - 3) / 45
    largest = 25 + two_reefs.FIRST / fall
    assert_allclose(recaptured, largest - (largest - [30, 44]) * (1 - fall) ** times, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("per", ["moult", "year"])
def test_a_steady_stock_grows_as_its_pace_says_under_any_discretisation(per):
    """Where increments are alike at all sizes, a pace of 0.6 is plain growth with 0.6 of each."""
    shared = {"process.growth.per": per, "process.growth.discretisation": "keep_mean"}
    found = []
    for changes, size in ((DENSE, 8), ({}, 4.8)):
        increment = {f"process.growth.increment.{key}": size for key in ("first", "second")}
        model = two_reefs.load(shared | changes | increment)
        found.append(model.compiled(lambda s, v: Evaluation(s, v).equilibrium("unfished").final)(model.start))
    assert_allclose(found[0].numbers, found[1].numbers, rtol=1e-9)


@pytest.mark.slow
def test_reference_points_and_steady_recruitment_let_growth_follow_the_density():
    """The areas are alike but for their scale, and are fished at one rate."""
    changes = {
        "remove": "fleet.pots.catch",
        "fleet.pots.harvest_rate": 0.2,
        "initial": {"recruitment": "unfished", "fleet": {"pots": {"harvest_rate": 0.1}}},
        "reference.F40": {"type": "spr", "ratio": 0.4},
        "measure.spr.type": "spr",
        "indicator": {
            "MSY": {"measure": "catch", "at": "msy"},
            "F40": {"measure": "pots_rate", "at": "F40"},
            "B40": {"measure": "stock", "at": "F40"},
            "start": {"measure": "stock", "at": "first"},
            "spr": {"measure": "spr", "at": "last"},
        },
    }
    found = koura.fit(two_reefs.load(DENSE | changes)).quantities["value"]
    reef = PlainReef(0)

    def left(rate, steady):
        return (reef.settled(rate, steady)[0] * WEIGHT).sum() / 900

    best = optimize.minimize_scalar(lambda rate: -reef.settled(rate)[1], bounds=(0.05, 0.85))
    F40 = optimize.brentq(lambda rate: left(rate, True) - 0.4, 0.01, 0.85)
    expected = [-best.fun * 4 / 3, F40, 1200 * left(F40, False), 1200 * left(0.1, True), left(0.2, True)]
    assert_allclose(found[["MSY", "F40", "B40", "start", "spr"]], expected, rtol=1e-6)


@pytest.mark.slow
def test_each_rule_of_a_strategy_evaluation_has_its_own_growth():
    changes = {
        "region.all": {"measure": "stock", "level": 1, "cv": 0.1},
        "strategy.fixed.tac.all": {"rule": {"type": "constant_catch", "catch": [0, 150]}, "region": "all"},
        "mse": {"draws": 2, "measures": ["stock"]},
    }
    runs = koura.mse_runs(koura.mse(two_reefs.load(DENSE | changes), workers=1))
    for situation, tac in enumerate([0, 150]):
        catches = np.concatenate([CATCH, np.tile([0.8 * tac, 0.2 * tac], (4, 1))])
        ahead = sum(PlainReef(area).biomass(catches[:, area])[-4:] for area in range(2)) / 1200
        assert_allclose(runs["stock_lowest"][:, situation], ahead.min(), rtol=1e-6)
        assert_allclose(runs["stock_final"][:, situation], ahead[-1], rtol=1e-6)


@pytest.mark.slow
def test_tags_and_an_index_give_back_the_slowing():
    released = pd.concat([two_reefs.rows(range(1991, 2010), release_size=size) for size in range(24, 60, 3)])
    table = released.rename(columns={"year": "release_year"}).assign(
        category="male",
        release_season="wet",
        recapture_season="wet",
        recapture_year=released["year"].to_numpy() + 1,
        recapture_size=70.0,
    )
    index = {"type": "index", "measure": "stock", "likelihood": {"type": "lognormal", "sd": 0.05}}
    changes = {
        "process.growth.slowing": {"start": 0.1, "bounds": [0, 0.9]},
        "process.growth.increment.first.male": {"start": 7, "bounds": [4, 15]},
        "process.recruitment.B0.inner": {"start": 1500, "bounds": [500, 5000]},
        "observation.cpue": index | {"data": two_reefs.rows(cpue=1.0)},
    }
    truth = {
        "process.growth.slowing": 0.4,
        "process.growth.increment.first.male": 9,
        "process.recruitment.B0.inner": 900,
    }
    two_reefs.recovered(two_reefs.load(DENSE | changes | tags(table.reset_index(drop=True))), truth)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (tags(MOULTS.drop(columns="area")), "needs a column of area"),
        (tags(MOULTS.assign(moults=1)), "need dates in place of a count"),
        (tags(MOULTS.assign(release_year=1985)), "outside the model's years"),
        (tags(TIMES.assign(recapture_time=2011.5)) | {"process.growth.per": "year"}, "outside the model's"),
        (
            tags(TIMES.iloc[:, :4].assign(years_at_liberty=1)) | {"process.growth.per": "year"},
            "needs a column release_time",
        ),
        ({"process.growth.density": {"type": "biomass"}}, "exists in several seasons"),
        ({"process.growth.density": {"type": "biomass", "seasons": ["dry"]}}, "give a `lag`"),
        ({"process.growth.slowing": 1.2}, "at most 1"),
    ],
)
def test_what_cannot_follow_the_density_is_refused(changes, message):
    with pytest.raises(koura.InputError, match=message):
        two_reefs.load(DENSE | changes)


def test_shells_change_with_a_slowed_moult():
    shells = {"new_shell": ("new",), "old_shell": ("old",), "moult": koura.processes.Values(values=[0.4, 1])}
    grid = Grid(sizes=(40, 50, 60), categories=("new", "old"))
    numbers, _ = slowed(per="moult", slowing=0.5, **shells).apply(
        [[100, 0], [0, 0]], grid, density=5, unfished=5
    )
    assert_allclose(numbers[0], [[20, 20], [60, 0]])
