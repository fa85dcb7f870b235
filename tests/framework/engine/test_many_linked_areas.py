"""Equilibria that are found by iteration, against a long run of the same dynamics in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import koura
from koura.framework.compiling import linked
from koura.framework.compiling.settings import compile_function
from koura.framework.engine.evaluation import Evaluation

AREAS, AGES = [f"bank_{at}" for at in range(8)], np.arange(1, 41)
M, R0 = np.linspace(0.04, 0.3, 8), np.array([900.0, 3, 50, 1e-3, 200, 10, 70, 400])
ONWARD, BACK, RATE = 0.6, 0.1, 0.07


def model():
    routes = {area: {AREAS[(at + 1) % 8]: ONWARD, AREAS[at - 2]: BACK} for at, area in enumerate(AREAS)}
    return koura.load(
        {
            "format": 1,
            "population": {
                "structure": "age",
                "bins": {"from": 1, "to": 40},
                "years": [2001, 2003],
                "areas": AREAS,
            },
            "season": [
                {"name": "year", "steps": ["recruitment", "fishing", "natural", "migration", "ageing"]}
            ],
            "initial": {"fleet": {"pots": {"harvest_rate": RATE}}},
            "parameter": {"scale": {"start": 1.0, "bounds": [0.5, 2]}},
            "process": {
                "recruitment": {
                    "type": "recruitment",
                    "R0": {"by": "area", **dict(zip(AREAS, R0.tolist(), strict=True))},
                    "spawners": "old",
                    "lag": 1,
                    "stock_recruit": {"type": "beverton_holt", "steepness": 0.7},
                },
                "natural": {
                    "type": "natural_mortality",
                    "M": {
                        "by": "area",
                        **{area: f"{m} * parameter.scale" for area, m in zip(AREAS, M, strict=True)},
                    },
                },
                "fishing": {"type": "fishing", "fleets": ["pots"]},
                "migration": {
                    "type": "migration",
                    "rate": routes,
                    "selectivity": {"type": "logistic", "midpoint": 6, "to_95": 3},
                },
                "ageing": {"type": "ageing"},
            },
            "fleet": {"pots": {"harvest_rate": RATE, "counted_in": "numbers"}},
            "measure": {
                "old": {"type": "numbers", "selectivity": {"type": "logistic", "midpoint": 9, "to_95": 2}}
            },
        }
    )


def by_running_on(scale):
    eligible, mature = (1 / (1 + 19.0 ** ((midpoint - AGES) / width)) for midpoint, width in ((6, 3), (9, 2)))

    def settled(rate, recruits):
        numbers = np.ones((8, 40))
        for _ in range(1500):
            numbers = numbers.copy()
            numbers[:, 0] += recruits(numbers @ mature)
            numbers = numbers * (1 - rate) * np.exp(-M * scale)[:, None]
            moving = numbers * eligible
            numbers += (
                ONWARD * np.roll(moving, 1, 0) + BACK * np.roll(moving, -2, 0) - (ONWARD + BACK) * moving
            )
            numbers = np.column_stack([np.zeros(8), numbers[:, :-2], numbers[:, -2:].sum(axis=1)])
        return numbers

    unfished = settled(0, lambda _: R0)
    spawners = unfished @ mature
    return np.stack([unfished, settled(RATE, lambda now: R0 * 2.8 * now / (0.3 * spawners + 2.5 * now))])


@pytest.mark.slow
def test_the_unfished_and_a_fished_state_and_their_derivatives():
    assert linked.is_worth_iterating(len(AREAS), len(AGES))
    system, weights = model().system, np.random.default_rng(0).uniform(size=(2, 8, 40))

    def states(values):
        evaluation = Evaluation(system, values)
        both = jnp.stack([evaluation.unfished[0].numbers, evaluation.initial[1].numbers])[:, :, 0]
        return jnp.sum(both * weights), both

    slope, found = compile_function(jax.grad(states, has_aux=True))(np.ones(1))
    np.testing.assert_allclose(found, by_running_on(1.0), rtol=1e-8, atol=1e-9)
    difference = np.sum((by_running_on(1 + 1e-5) - by_running_on(1 - 1e-5)) * weights) / 2e-5
    assert slope[0] == pytest.approx(difference, rel=1e-7)
