"""The engine, its equilibria and its projections, against closed forms and a plain loop."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from support.models import tiny_model

from koura.framework.engine.evaluation import Evaluation
from koura.runs.fitting import evaluate

AGES = np.arange(1, 6)
WEIGHT = 1e-5 * (100 * (1 - np.exp(-0.3 * AGES))) ** 2.8
SELECTED = 1 / (1 + 19 ** ((2 - AGES) / 1.5))
MATURE = WEIGHT * (AGES >= 3)
CATCH = [40, 0, 60, 80, 50, 30]
STOCK_RECRUIT = {
    "measure.spawning": {"type": "biomass", "selectivity": {"type": "knife_edge", "edge": 3}},
    "process.recruitment": {
        "spawners": "spawning",
        "lag": 2,
        "stock_recruit": {"type": "beverton_holt", "steepness": 0.6},
    },
}


def per_recruit(rate):
    survival = np.exp(-0.3) * (1 - rate * SELECTED)
    numbers = np.cumprod([1, *survival[:-1]])
    numbers[-1] /= 1 - survival[-1]
    return numbers


UNFISHED = 1000 * per_recruit(0) @ MATURE


def recruits(spawners):
    return 1000 * 2.4 * spawners / (0.4 * UNFISHED + 2 * spawners)


def at_equilibrium(rate):
    spawners = per_recruit(rate) @ MATURE
    return per_recruit(rate) * (2400 * spawners - 0.4 * UNFISHED) / (2 * spawners)


def plain_loop(numbers, catches, rate_after=None):
    """Numbers at age just after recruitment, in each year."""
    spawners, history = [numbers @ MATURE] * 2, []
    for catch in catches:
        numbers = np.array([recruits(spawners[-2]), *numbers[1:]])
        spawners.append(numbers @ MATURE)
        history.append(numbers)
        rate = rate_after if catch is None else catch / (numbers @ (SELECTED * WEIGHT))
        left = numbers * (1 - rate * SELECTED) * np.exp(-0.3)
        numbers = np.array([0, *left[:3], left[3] + left[4]])
    return np.array(history)


def _numbers(system, values, projection):
    return Evaluation(system, values, projection=projection).projected().record.numbers[0, 1]


def numbers_of(model, projection=0):
    return np.asarray(model.compiled(_numbers)(model.start, np.int32(projection)))


@pytest.mark.quick
def test_history_and_projections_match_a_plain_loop(tmp_path):
    projections = {
        "projection.same": {},
        "projection.phased.fleet.pots.catch": {"by": "year", "2007": 10, "2008+": 90},
        "projection.rate.fleet.pots.harvest_rate": 0.2,
    }
    model = tiny_model(tmp_path, changes=STOCK_RECRUIT | projections)
    for index, future in enumerate(([30, 30, 30], [10, 90, 90], [None] * 3)):
        expected = plain_loop(1000 * per_recruit(0), CATCH + future, rate_after=0.2)
        assert_allclose(numbers_of(model, index)[:, 0, 0], expected, rtol=1e-11)


def test_one_projection_does_not_change_another(tmp_path):
    changes = {
        "process.fishing.fleets": ["pots", "illegal"],
        "fleet.illegal.catch": "0.1 * fleet.pots.catch",
        "projection.a.fleet.pots.catch": 100,
        "projection.b.fleet": {"pots": {"catch": 100}, "illegal": {"catch": 0}},
    }
    model = tiny_model(tmp_path, changes=changes)
    catch = list(model.system.measures).index("catch")
    assert_allclose([evaluate(model, model.start, at)["series"][catch, -1] for at in (0, 1)], [110, 100])


@pytest.mark.parametrize("base", ["age", "size", "biomass"])
def test_an_unfished_stock_stays_at_equilibrium(tmp_path, base):
    changes = {"fleet.pots.catch.table": "none.csv", **({} if base == "biomass" else STOCK_RECRUIT)}
    numbers = numbers_of(tiny_model(tmp_path, base, changes, tables={"none.csv": "catch\n0\n"}))
    assert numbers.sum() > 0
    assert_allclose(numbers, np.broadcast_to(numbers[0], numbers.shape), rtol=1e-11)


def test_a_fished_start_stays_put_under_the_same_rate(tmp_path):
    changes = {
        "remove": "fleet.pots.catch",
        "fleet.pots.harvest_rate": 0.25,
        "initial.fleet.pots.harvest_rate": 0.25,
    }
    numbers = numbers_of(tiny_model(tmp_path, changes=STOCK_RECRUIT | changes))
    assert_allclose(numbers[:, 0, 0], np.tile(at_equilibrium(0.25), (9, 1)), rtol=1e-10)


def test_b0_and_r0_are_two_ways_to_declare_one_model(tmp_path):
    changes = {"remove": "process.recruitment.R0", "process.recruitment.B0": float(UNFISHED)}
    numbers = numbers_of(tiny_model(tmp_path, changes=STOCK_RECRUIT | changes))
    assert_allclose(numbers[:6, 0, 0], plain_loop(1000 * per_recruit(0), CATCH), rtol=1e-11)


def test_unlinked_areas_behave_as_separate_models(tmp_path):
    rows = "".join(f"{2001 + n},a,{catch}\n{2001 + n},b,0\n" for n, catch in enumerate(CATCH))
    changes = {
        "population.areas": ["a", "b"],
        "process.recruitment.R0": {"by": "area", "b": 300},
        "observation.cpue.areas": ["a", "b"],
    }
    model = tiny_model(
        tmp_path, changes=STOCK_RECRUIT | changes, tables={"catch.csv": "year,area,catch\n" + rows}
    )
    numbers = numbers_of(model)
    assert_allclose(numbers[:6, 0, 0], plain_loop(1000 * per_recruit(0), CATCH), rtol=1e-11)
    assert_allclose(numbers[:, 1, 0], np.tile(300 * per_recruit(0), (9, 1)), rtol=1e-11)


def _gradient_of_bmsy(system, values):
    return jax.grad(lambda at: Evaluation(system, at).indicator(system.indicators["BMSY"]))(values)


def test_msy_matches_a_per_recruit_search_and_has_the_right_gradient(tmp_path):
    at_msy = {"MSY": "catch", "BMSY": "spawning", "UMSY": "pots_rate"}
    indicators = {f"indicator.{name}": {"measure": measure, "at": "msy"} for name, measure in at_msy.items()}
    model = tiny_model(tmp_path, changes=STOCK_RECRUIT | indicators)
    best = minimize_scalar(
        lambda rate: -rate * at_equilibrium(rate) @ (SELECTED * WEIGHT),
        bounds=(0, 0.6),
        options={"xatol": 1e-10},
    )
    found = evaluate(model, model.start)["indicators"][-3:]
    assert_allclose(found, [-best.fun, at_equilibrium(best.x) @ MATURE, best.x], rtol=2e-6)
    steps = np.diag(1e-4 * model.start)
    bmsy = [
        [evaluate(model, model.start + sign * step)["indicators"][-2] for step in steps] for sign in (1, -1)
    ]
    slopes = np.subtract(*bmsy) / (2 * np.diag(steps))
    assert_allclose(model.compiled(_gradient_of_bmsy)(model.start), slopes, rtol=1e-4)


def test_a_catch_that_the_stock_cannot_supply_is_penalised_and_reported(tmp_path):
    model = tiny_model(tmp_path, changes={"fleet.pots.catch": {"by": "year", "2006": 1e5}})
    found = evaluate(model, model.start)
    constant_recruits = 1000 * per_recruit(0)
    for catch in CATCH[:5]:
        left = (
            constant_recruits
            * (1 - catch / (constant_recruits @ (SELECTED * WEIGHT)) * SELECTED)
            * np.exp(-0.3)
        )
        constant_recruits = np.array([1000, *left[:3], left[3] + left[4]])
    taken = 0.91 / SELECTED[-1] * constant_recruits @ (SELECTED * WEIGHT)
    assert_allclose(found["terms"]["shortfall.fishing"], 1000 * np.log(1e5 / taken) ** 2)
    missed = found["series"][list(model.system.measures).index("catch_not_taken")]
    assert_allclose(missed[:6], [0, 0, 0, 0, 0, 1e5 - taken])
