import math

import pytest
from numpy.testing import assert_allclose

from koura.framework.components.grid import Grid
from koura.processes.curves.knife_edge import KnifeEdge
from koura.processes.curves.logistic import Logistic
from koura.processes.curves.piecewise import Piecewise
from koura.processes.curves.power import Power
from koura.processes.curves.product import Product
from koura.processes.curves.saturation import Saturation
from koura.processes.length_at_age import VonBertalanffy

RAMP = {"points": {6: 0.4, 9: 1}}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("curve", "x", "expected"),
    [
        (Logistic(midpoint=10, to_95=2), [8, 10, 12], [0.05, 0.5, 0.95]),
        (Logistic(midpoint=10, to_95=2, scale=2), [10], [1]),
        (Logistic(midpoint=10, to_95=2, peak_at_one=True), [8, 10], [0.1, 1]),
        (Logistic(midpoint=10, to_95=2, mean_one_over=(8, 10)), [8, 10, 12], [2 / 11, 20 / 11, 38 / 11]),
        (KnifeEdge(edge=10), [9, 10, 11], [0, 1, 1]),
        (Piecewise(**RAMP), [0, 6, 7, 9, 20], [0.4, 0.4, 0.6, 1, 1]),
        (Product(of=(Piecewise(**RAMP), KnifeEdge(edge=7))), [6, 7, 9], [0, 0.6, 1]),
        (Power(a=2, b=3), [0, 1, 2], [0, 2, 16]),
        (Saturation(threshold=10, half=20, power=2), [5, 10, 20, 30], [1, 1, 0.5, 0.2]),
    ],
    ids=lambda value: getattr(value, "type_name", ""),
)
def test_curve_by_hand(curve, x, expected):
    assert_allclose(curve(x).ravel(), expected)


def test_weight_at_age_follows_mean_length_at_the_time_of_year():
    growth = VonBertalanffy(Linf=8, k=math.log(4))
    grid = Grid(ages=(0, 1), length_at_age=growth, weight=Power(a=1, b=2))
    assert_allclose(grid.weights().at_bin(grid).ravel(), [0, 36])
    assert_allclose(grid.later(0.5).weights().at_bin(grid).ravel(), [16, 49])
