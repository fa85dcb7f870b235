import math

import jax
import numpy as np
import pytest
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.components.arrays import along
from koura.framework.components.grid import Grid
from koura.processes.production import Production


def grown(biomass, **keys):
    return Production(**({"r": 0.4, "K": 100.0} | keys)).apply(biomass, Grid())[0].reshape(())


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (1.0, 25 + 0.4 * 25 * 0.75),
        (2.0, 25 + 0.2 * 25 * (1 - 1 / 16)),
        (0.5, 25 + 0.8 * 25 * 0.5),
        (0.0, 25 + 0.4 * 25 * math.log(4)),
        (1e-12, 25 + 0.4 * 25 * math.log(4)),
    ],
)
def test_a_year_by_hand(shape, expected):
    assert grown(25.0, shape=shape) == pytest.approx(expected, rel=1e-11)


def test_the_slope_in_shape_is_right_at_the_fox_limit():
    slope = jax.grad(lambda shape: grown(25.0, shape=shape))(0.0)
    assert slope == pytest.approx(-0.4 * 25 * math.log(4) ** 2 / 2)


def test_biomass_is_never_negative():
    assert grown(0.0, shape=0.0) == 0
    assert grown(100.0) == 100
    assert grown(300.0) == pytest.approx(60)
    assert 0 < grown(1000.0) < 10  # the plain equation gives -2600


def test_each_area_has_its_own_capacity():
    process = Production(r=0.4, K=along("area", [100.0, 50.0]))
    numbers, outputs = process.apply([50.0, 50.0], Grid(areas=("north", "south")))
    np.testing.assert_allclose(numbers.ravel(), [60, 50])
    np.testing.assert_allclose(outputs["production"], [10, 0])


@pytest.mark.parametrize(("steps", "expected"), [((("p",), ("p",)), 52.5), ((("p",), ()), 60)])
def test_r_is_shared_among_the_seasons_in_which_it_runs(steps, expected):
    grid = Grid(seasons=("a", "b"), season_lengths=(0.25, 0.75), steps=steps)
    assert Production(address="process.p", r=0.4, K=100.0).apply(50.0, grid)[0].item() == pytest.approx(
        expected
    )


def test_one_capacity_for_several_areas_is_refused(tmp_path):
    changes = {"population.areas": ["a", "b"], "fleet.pots.areas": ["a"], "observation.cpue.areas": ["a"]}
    with pytest.raises(InputError, match=r"process\.production\.K: is for each area"):
        tiny_model(tmp_path, "biomass", changes)
