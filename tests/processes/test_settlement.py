import numpy as np
import pytest
from support.examples.areas import EXAMPLES
from support.models import tiny_model

import koura
from koura.framework.components.arrays import along
from koura.framework.components.grid import Grid
from koura.measures.animals import Biomass
from koura.processes.settlement import Settlement
from koura.processes.stock_recruit import BevertonHolt

GRID = Grid(ages=(1, 2), areas=("otago", "stewart", "fiordland"))
TABLE_7 = {
    "stewart": {"otago": 0.5, "stewart": 0.5},
    "fiordland": {"otago": 0.3, "stewart": 0.3, "fiordland": 0.4},
}
UNFISHED_EGGS = np.array([100.0, 200, 1000])


def recruits(eggs, **keys):
    process = Settlement(
        R0=along("area", [20.0, 30, 50]),
        stock_recruit=BevertonHolt(steepness=0.75),
        spawners=Biomass(),
        **keys,
    )
    constants = process.calibrate({"spawners": UNFISHED_EGGS}, GRID)
    return process.apply(np.zeros(GRID.shape), GRID, spawners=eggs, **constants)[1]["recruits"]


def test_unfished_eggs_give_unfished_recruits():
    np.testing.assert_allclose(recruits(UNFISHED_EGGS, dispersal=TABLE_7), [20, 30, 50])


def test_larvae_disperse_before_they_settle():
    # Unfished larvae are 500, 400 and 400. These eggs give 100 + 40 + 60, 40 + 60 and 80: shares of
    # 0.4, 0.25 and 0.2. Each then gives 3 s / (0.25 + 2.75 s) of R0.
    expected = [20 * 1.2 / 1.35, 30 * 0.75 / 0.9375, 50 * 0.75]
    np.testing.assert_allclose(recruits([100, 80, 200], dispersal=TABLE_7), expected)


def test_without_dispersal_each_area_feeds_itself():
    np.testing.assert_allclose(recruits([0, 40, 1000]), [0, 30 * 0.75, 50])


def test_larvae_from_outside_come_whatever_the_stock():
    np.testing.assert_allclose(recruits([0, 0, 0], dispersal=TABLE_7, outside=1), [20, 30, 50])
    np.testing.assert_allclose(recruits([0, 0, 0], dispersal=TABLE_7, outside=0.2), [15, 22.5, 37.5])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"process.recruitment.dispersal.south.south": 0.7}, "add up to 1.1"),
        (
            {"process.recruitment.outside": 0, "remove": "process.recruitment.dispersal.south.south"},
            "no larvae reach south",
        ),
        ({"remove": "process.recruitment.stock_recruit"}, "needs `stock_recruit`"),
    ],
)
def test_bad_input(tmp_path, change, message):
    base, changes = EXAMPLES["process.settlement"]
    with pytest.raises(koura.InputError, match=message):
        tiny_model(tmp_path, base, changes | change)
