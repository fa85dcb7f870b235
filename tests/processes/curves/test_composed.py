"""Curves that are made from others, and the simple ones that make a dome."""

import math

import jax
import numpy as np
import pytest
from scipy.stats import norm
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.compiling.rough import roughly
from koura.framework.components.arrays import along
from koura.framework.components.grid import Grid
from koura.processes.curves.binned import BinnedNormal
from koura.processes.curves.exponential import Exponential
from koura.processes.curves.logistic import Logistic
from koura.processes.curves.lorenzen import Lorenzen
from koura.processes.curves.over_lengths import MeanOverLengths, MeanPower
from koura.processes.curves.piecewise import Piecewise
from koura.processes.curves.power import Power
from koura.processes.curves.product import Product
from koura.processes.curves.splice import Splice
from koura.processes.curves.switch import Switch
from koura.processes.given_lengths import GivenLengths
from koura.processes.length_at_age import VonBertalanffy

LENGTHS = np.arange(1.5, 181)
LINE = Power(a=0.01, b=1)


def dome(decline, delta=0.2, midpoint=80.0, smooth=True):
    curves = Logistic(midpoint=midpoint, to_95=math.log(19) / delta), Exponential(decline=decline)
    return Product(of=curves, peak_at_one=True, smooth_peak=smooth)(LENGTHS).ravel()


def test_exponential_halves_over_ln_2_by_its_rate():
    np.testing.assert_allclose(Exponential(decline=math.log(2) / 10)([0, 10, 30]).ravel(), [1, 0.5, 0.125])
    np.testing.assert_allclose(Exponential(decline=-math.log(2))([3]).ravel(), [8])


def test_piecewise_makes_a_notch():
    notch = Piecewise(points={60: 1, 70: 0.4, 80: 1})
    np.testing.assert_allclose(notch([50, 60, 65, 70, 77.5, 80, 99]).ravel(), [1, 1, 0.7, 0.4, 0.85, 1, 1])


@pytest.mark.parametrize("decline", [0.01, 0.033, 0.09])
def test_a_smooth_peak_is_that_of_the_continuous_dome(decline):
    top = 80 + math.log(0.2 / decline - 1) / 0.2  # where the derivative is zero
    height = math.exp(-decline * top) * (1 - decline / 0.2)
    expected = np.exp(-decline * LENGTHS) / (1 + np.exp(-0.2 * (LENGTHS - 80))) / height
    np.testing.assert_allclose(dome(decline), expected, rtol=2e-5)  # the spline only approximates it


def test_a_smooth_peak_in_an_end_bin_is_that_bin():
    assert dome(-0.01)[-1] == pytest.approx(1, abs=1e-12)
    assert dome(0.3)[0] == pytest.approx(1, abs=1e-12)


def test_a_smooth_peak_has_no_kink_where_the_largest_bin_changes():
    tie = math.log((1 + math.exp(-0.2 * 5.5)) / (1 + math.exp(-0.2 * 6.5)))  # 85.5 and 86.5 mm are level

    def jump(smooth):
        slope = jax.grad(lambda decline: jax.numpy.log(dome(decline, smooth=smooth)[100]))
        return abs(slope(tie + 1e-9) - slope(tie - 1e-9))

    assert jump(False) == pytest.approx(1)  # the peak moves by 1 mm
    assert jump(True) < 1e-5


def test_splice_runs_through_its_points_and_on_to_the_curve():
    splice = Splice(onto=LINE, points={40: 0, 60: 0.1}, joins_at=80)
    np.testing.assert_allclose(splice([30, 50, 60, 70, 80, 90]).ravel(), [0, 0.05, 0.1, 0.45, 0.8, 0.9])
    # No bin lies at 80, so the line ends at 85: 0.1 + (0.85 - 0.1) x 15 / 25.
    np.testing.assert_allclose(splice([55, 75, 85]).ravel(), [0.075, 0.55, 0.85])


def test_splice_follows_a_curve_that_varies_and_spares_other_categories():
    doubling = Power(a=along("year", [0.01, 0.02]), b=1)
    splice = Splice(onto=doubling, points={60: 0.1}, joins_at=80, categories="male")
    found = splice.on(Grid(categories=("female", "male")))([50, 70, 80])[:, 0, 0]
    np.testing.assert_allclose(found[:, 0], [[0.5, 0.7, 0.8], [1, 1.4, 1.6]])
    np.testing.assert_allclose(found[:, 1], [[0.1, 0.45, 0.8], [0.1, 0.85, 1.6]])


def test_composed_curves_are_over_what_their_parts_are_over():
    grid = Grid(ages=(1, 2), lengths=(40, 60, 80), length_at_age=VonBertalanffy(Linf=100, k=0.5, cv=0.1))
    splice = Splice(onto=LINE, points={50: 0.2}, joins_at=70)
    profile = Product(of=(splice, Exponential(decline=math.log(2))), scale=3).profile(grid)
    np.testing.assert_allclose(profile.by_length.ravel(), [0.2, 0.7])
    np.testing.assert_allclose(profile.by_bin.ravel(), [1.5, 0.75])


def test_a_size_model_can_rescale_any_product():
    grid, product = Grid(sizes=(40, 60, 80)), Product(of=(LINE, Exponential(decline=0)), peak_at_one=True)
    assert not list(product.check(grid))
    np.testing.assert_allclose(product.profile(grid).by_bin.ravel(), [5 / 7, 1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"points": {"1": 0, "3": 0.1}, "joins_at": 3}, "after the last point, 3"),
        ({"points": {"small": 0}, "joins_at": 3}, "different ages or lengths"),
        ({"points": {"40": 0}, "joins_at": 75}, "beyond the last bin, at 5"),
        ({"points": {"1": 0}, "joins_at": 3, "over": "length"}, "age alone or length alone"),
    ],
)
def test_bad_splices_are_refused(tmp_path, keys, message):
    onto = {"type": "exponential", "decline": 0.1, "over": "age"}
    with pytest.raises(InputError, match=message):
        tiny_model(tmp_path, "age", {"measure.stock.selectivity": {"type": "splice", "onto": onto, **keys}})


@pytest.mark.parametrize("inside", [False, True])
def test_a_curve_over_length_cannot_vary_by_age(tmp_path, inside):
    curve = {"type": "exponential", "decline": {"by": "bin", "value": 0.1}}
    curve = {"type": "product", "of": {"fall": curve}} if inside else curve
    changes = {"population.lengths": [0, 50, 100], "measure.stock.selectivity": curve | {"over": "length"}}
    with pytest.raises(InputError, match="values by bin are by age"):
        tiny_model(tmp_path, "age", changes)


SPREAD = Grid(ages=(1, 2), length_at_age=GivenLengths(lengths=[10, 30], cv=0.5))
QUARTILE = 0.5 * norm.ppf(0.75)


@pytest.mark.parametrize(
    ("inner", "grid", "expected"),
    [
        (MeanPower(a=1, b=2), SPREAD, [125, 1125]),
        (MeanOverLengths(of=Power(a=1, b=2), points=2), SPREAD, np.array([100, 900]) * (1 + QUARTILE**2)),
        (Lorenzen(gain=30, reference_ages=(2, 2)), SPREAD, [2, 1]),
        (BinnedNormal(mean=20, cv=0.2), Grid(sizes=(10, 20, 60)), [0.5, 0.5]),
    ],
)
def test_a_curve_that_needs_the_grid_is_the_same_inside_a_product(inner, grid, expected):
    switch = Switch(of={"all": inner}).on(grid)
    products = [
        Product(of=(held, Exponential(decline=0)), over="length", scale=2) for held in (inner, switch)
    ]
    for found in roughly(lambda: [product.profile(grid).by_bin for product in products]):
        np.testing.assert_allclose(found.ravel(), 2 * np.array(expected))


@pytest.mark.parametrize(
    "outer",
    [
        {"type": "product", "of": ["inner"], "peak_at_one": True},
        {"type": "shared_peak", "of": ["inner"]},
        {"type": "projected_as_mean", "of": "inner", "years": [2001, 2002]},
        {"type": "splice", "onto": "inner", "points": {"1": 0}, "joins_at": 30},
        {"type": "mean_over_lengths", "of": "inner"},
    ],
)
def test_such_a_curve_is_refused_where_only_its_shape_would_be_read(tmp_path, outer):
    changes = {"curve.inner": {"type": "mean_power", "a": 1, "b": 3}, "measure.stock.weight": outer}
    with pytest.raises(InputError, match="cannot hold a curve of type mean_power"):
        tiny_model(tmp_path, "age", changes)
