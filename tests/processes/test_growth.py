import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.models import tiny_model

from koura.errors import InputError
from koura.framework.components.arrays import along
from koura.framework.components.grid import Grid
from koura.processes.curves.double_normal import DoubleNormal
from koura.processes.curves.inverse_logistic import InverseLogistic
from koura.processes.curves.logistic import Logistic
from koura.processes.curves.normal import NormalCurve
from koura.processes.curves.values import Values
from koura.processes.growth import Growth
from koura.processes.increments import InverseLogisticIncrement, LinearIncrement, SchnuteIncrement
from koura.processes.maturation import Maturation

GRID = Grid(sizes=(30, 40, 50, 60, 70))
STEADY = LinearIncrement(sizes=(35, 65), first=6, second=6)


def increments(increment, sizes, years=None):
    return np.ravel(increment.mean(along("bin", sizes), increment.coefficients(), years))


def matrix(growth, grid=GRID):
    return np.asarray(growth.prepare(grid)["transition"])[0, 0, 0, 0]


def test_schnute_passes_through_its_points_and_is_linear_in_a_power():
    schnute = SchnuteIncrement(sizes=(50, 80), first=4, drop=3, shape=2)
    # size'^2 = 54^2 + (81^2 - 54^2) (size^2 - 50^2) / (80^2 - 50^2)
    assert increments(schnute, [50, 80, 60]) == pytest.approx([4, 1, (2916 + 3645 * 1100 / 3900) ** 0.5 - 60])


def test_linear_growth_over_time_is_von_bertalanffy():
    k, sizes = 0.3, np.array([20.0, 70.0])
    first, second = (100 - sizes) * (1 - np.exp(-k))
    for increment in (
        LinearIncrement(sizes=(20, 70), first=first, second=second),
        SchnuteIncrement(sizes=(20, 70), first=first, second=second, shape=1),
    ):
        assert increments(increment, [40], 2.5) == pytest.approx(60 * (1 - np.exp(-2.5 * k)))


def test_two_half_years_make_a_year():
    schnute = SchnuteIncrement(sizes=(50, 80), first=4, drop=3, shape=5)
    half = increments(schnute, [50], 0.5)
    assert half + increments(schnute, 50 + half, 0.5) == pytest.approx(4)
    assert increments(STEADY, [44], 0.25) == pytest.approx(1.5)


def test_inverse_logistic_increment():
    found = increments(InverseLogisticIncrement(maximum=10, midpoint=60, to_95=15), [45, 60, 75], 2.0)
    assert found == pytest.approx([19, 10, 1])


def test_normal_rows_integrate_between_edges_from_midpoints():
    below = stats.norm(45 + 6, 3).cdf([40, 50, 60])
    shrinking = matrix(Growth(per="moult", increment=STEADY, cv=0.5, shrinkage=True))[1]
    assert shrinking == pytest.approx(np.diff([0, *below, 1]), abs=1e-14)
    assert matrix(Growth(per="moult", increment=STEADY, cv=0.5))[1] == pytest.approx(
        np.diff([0, 0, *below[1:], 1]), abs=1e-14
    )


def test_gamma_rows():
    below = stats.gamma(4, scale=1.5).cdf([5, 15])
    found = matrix(Growth(per="moult", increment=STEADY, cv=0.5, distribution="gamma"))[1]
    assert found == pytest.approx(np.diff([0, 0, *below, 1]), abs=1e-12)


def test_increments_stay_positive_and_the_sd_has_a_floor():
    growth = Growth(per="moult", increment=LinearIncrement(sizes=(30, 50), first=4, second=0), cv=1, min_sd=1)
    mean, sd = map(np.ravel, growth.moments(along("bin", [30.0, 100.0]), growth.coefficients()))
    assert mean == pytest.approx([4, 0.1**2 / 10.2])
    assert sd == pytest.approx([4, 1], abs=0.003)


def test_a_yearly_increment_is_shared_among_the_seasons_in_which_it_runs():
    seasons = {"seasons": ("a", "b", "c"), "season_lengths": (0.2, 0.2, 0.6)}
    grid = Grid(sizes=GRID.sizes, steps=(("g",), (), ("g",)), **seasons)
    found = Growth(address="process.g", increment=STEADY, per="year", cv=0.5).prepare(grid)["transition"]
    for season, increment in ((0, 1.5), (2, 4.5)):
        assert found[0, season, 0, 0, 0, 0] == pytest.approx(stats.norm(increment, increment / 2).cdf(5))


def test_moulting_by_year_does_not_put_a_matrix_for_each_year_in_the_loop():
    growth = Growth(per="moult", increment=STEADY, cv=0.5, moult=Values(values=along("year", [0.25, 1.0])))
    assert growth.prepare(GRID)["transition"].shape == (1, 1, 1, 1, 4, 4)
    moved = stats.norm(6, 3).sf(5)
    for same in (growth, Growth(per="moult", increment=STEADY, cv=0.5, moult=Values(values=0.25))):
        assert same.apply([100, 0, 0, 0], GRID)[0][0, 0, 0] == pytest.approx(100 - 25 * moved)


@settings(max_examples=30, deadline=None)
@given(
    first=st.floats(0.01, 30),
    drop=st.floats(-5, 25),
    shape=st.floats(0.1, 20),
    cv=st.floats(0.01, 2),
    form=st.sampled_from([{"shrinkage": True}, {}, {"distribution": "gamma"}]),
    numbers=st.lists(st.floats(0, 1e9), min_size=4, max_size=4),
)
def test_rows_sum_to_one_and_numbers_are_conserved(first, drop, shape, cv, form, numbers):
    growth = Growth(
        per="moult",
        increment=SchnuteIncrement(sizes=(50, 80), first=first, drop=drop, shape=shape),
        cv=cv,
        moult=InverseLogistic(midpoint=60, to_95=20),
        **form,
    )
    rows = matrix(growth)
    assert rows.min() > -1e-15
    assert rows.sum(axis=1) == pytest.approx(1, abs=1e-13)
    assert form.get("shrinkage") or not np.tril(rows, -1).any()
    assert float(growth.apply(numbers, GRID)[0].sum()) == pytest.approx(sum(numbers), rel=1e-12)


def test_maturation_moves_only_the_immature():
    grid = Grid(sizes=(30, 40, 50), categories=("male", "immature", "mature"))
    maturation = Maturation(
        immature=("immature",), mature=("mature",), probability=Logistic(midpoint=35, to_95=10)
    )
    after = maturation.apply([[1, 2], [100, 200], [10, 20]], grid)[0][0]
    assert after == pytest.approx(np.array([[1, 2], [50, 10], [60, 210]]))


def test_curves():
    assert np.ravel(DoubleNormal(peak=50, left=4, right=10)([42, 46, 50, 60])) == pytest.approx(
        [1 / 16, 0.5, 1, 0.5]
    )
    mixed = DoubleNormal(peak=50, left=2, right=4, mixing=np.log(3) / 4)([54])
    assert mixed.item() == pytest.approx(0.25 / 16 + 0.75 / 2)
    assert np.ravel(NormalCurve(mean=32, sd=2)([32, 36])) == pytest.approx([1, np.exp(-2)])
    assert np.ravel(InverseLogistic(midpoint=60, to_95=10)([60, 70])) == pytest.approx([0.5, 0.05])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cv": 0}, "need a spread"),
        ({"distribution": "gamma", "shrinkage": True}, "never negative"),
        ({"moult": {"type": "values", "values": 1.2}}, "is a probability"),
        ({"moult": {"type": "values"}, "per": "year"}, "needs `per"),
        ({"increment.drop": 1}, "either `second` or `drop`"),
        ({"increment.second": -40}, "no larger than"),
        ({"increment.sizes": [50, 50]}, "above the first"),
    ],
)
def test_bad_growth_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        tiny_model(tmp_path, "size", {f"process.growth.{key}": value for key, value in changes.items()})
