import attrs
import jax.numpy as jnp
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from koura.estimators.mode import find_mode
from koura.estimators.uncertainty import delta_se
from koura.framework.engine.target import Target
from koura.jobs.executor import run_jobs

INF = np.inf


def make(function, start, lower=-INF, upper=INF, phase=1, data=()):
    start = np.array(start, dtype=float)
    lower, upper, phase = (np.broadcast_to(item, start.shape) for item in (lower, upper, phase))
    return Target(function, data, tuple(f"p{i}" for i in range(len(start))), start, lower, upper, phase)


def normal(values, data):
    residual = values - data["mean"]
    return 1e4 + residual @ data["precision"] @ residual / 2


def normal_target(mean, covariance, start, **options):
    data = {"mean": np.array(mean, dtype=float), "precision": np.linalg.inv(covariance)}
    return make(normal, start, data=data, **options)


SD = np.array([500, 1e-7, 0.3])
COVARIANCE = np.array([[1, -0.99, 0.1], [-0.99, 1, -0.1], [0.1, -0.1, 1]]) * np.outer(SD, SD)
SCALED = normal_target([8000, 1e-6, 0], COVARIANCE, [3e4, 1e-4, 2], lower=[1, 0, -INF], upper=[1e5, 1, INF])
PAIRED = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 4]])


@pytest.mark.quick
def test_badly_scaled_normal_gives_its_mean_and_covariance():
    mode = find_mode(SCALED)
    assert mode.converged and mode.max_gradient < 1e-6 and mode.messages == ()
    np.testing.assert_allclose((mode.values - [8000, 1e-6, 0]) / SD, 0, atol=1e-7)
    np.testing.assert_allclose(mode.covariance, COVARIANCE, rtol=1e-6)
    np.testing.assert_allclose(mode.se, SD, rtol=1e-6)
    assert mode.correlation[0, 1] == pytest.approx(-0.99)


def test_mode_has_no_jacobian_and_never_leaves_the_bounds():
    # Gamma(3, rate 2) has mode 1 and curvature 2; Beta(3, 5) has mode 1/3 and curvature 18 + 9.
    def function(x, _):
        return -2 * jnp.log(x[0]) + 2 * x[0] - 2 * jnp.log(x[1]) - 4 * jnp.log1p(-x[1])

    mode = find_mode(make(function, [50, 0], lower=0, upper=[INF, 1]))
    np.testing.assert_allclose(mode.values, [1, 1 / 3], rtol=1e-8)
    np.testing.assert_allclose(mode.se, [2**-0.5, 27**-0.5], rtol=1e-6)


def test_parameters_land_exactly_on_their_bounds():
    target = normal_target([-1, 0, 9], PAIRED, [3, 3, 0], lower=[0.1, -INF, -INF], upper=[5, INF, 0.7])
    mode = find_mode(target)
    assert mode.converged and mode.at_bound.tolist() == [True, False, True]
    assert (mode.values[0], mode.values[2]) == (0.1, 0.7)
    assert mode.values[1] == pytest.approx(0.55)  # the conditional mean, 0.5 x 1.1
    np.testing.assert_allclose(mode.se, [np.nan, 0.75**0.5, np.nan])
    assert not mode.covariance[0].any() and "p0, p2" in mode.messages[0]


@pytest.mark.parametrize("start", [0, 1e-200, 1e-14, 5 - 1e-13, 5])
def test_a_start_where_the_transform_is_flat_is_released(start):
    mode = find_mode(normal_target([2, 0, 0], PAIRED, [start, 1, 1], lower=[0, -9, -9], upper=5))
    assert mode.converged and not mode.at_bound.any()
    np.testing.assert_allclose(mode.values, [2, 0, 0], atol=1e-7)


def test_held_parameters_stay_and_phases_reach_the_same_mode():
    mode = find_mode(normal_target([0, 0, 1], PAIRED, [2, 5, 5], phase=[0, 3, 1]))
    np.testing.assert_allclose(mode.values, [2, 1, 1])
    np.testing.assert_allclose(mode.se, [np.nan, 0.75**0.5, 2])
    nothing = find_mode(normal_target([0, 0, 1], PAIRED, [0, 0, 3], phase=0))
    assert nothing.converged and nothing.objective == 1e4 + 0.5


def test_an_early_phase_chooses_the_valley():
    def function(x, _):  # p1 starts on the side of the valley at -1; p0, once fitted, pulls it across
        return 50 * (x[0] - 1) ** 2 + (x[1] ** 2 - 1) ** 2 / 10 + (x[1] - x[0]) ** 2 / 20

    mode = find_mode(make(function, [-30, -0.05], phase=[1, 2]))
    np.testing.assert_allclose(mode.values, [1, 1], atol=1e-6)


def test_rosenbrock_with_a_region_of_nan():
    def function(x, _):
        valley = jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)
        return jnp.where(jnp.abs(x).max() > 1.3, jnp.nan, 1e4 + valley)

    mode = find_mode(make(function, np.zeros(30)))
    assert mode.converged
    np.testing.assert_allclose(mode.values, 1, atol=1e-7)


@pytest.fixture(scope="module")
def ridge():
    def function(x, _):  # only the product of p0 and p1 is determined, and p3 does nothing
        return ((x[0] * x[1] - 6) / 0.5) ** 2 / 2 + ((x[2] - x[0] * x[1]) / 2) ** 2 / 2

    return find_mode(make(function, [1, 300, 0, 4], lower=[0, 0, -INF, 0], upper=[10, INF, INF, 9]))


def test_a_singular_hessian_is_reported_by_name(ridge):
    assert ridge.converged and ridge.singular == ("p0", "p1", "p3")
    np.testing.assert_allclose(ridge.se, [np.nan, np.nan, 4.25**0.5, np.nan], rtol=1e-5)
    assert "p0, p1, p3" in ridge.messages[0]


def test_delta_se_is_nan_only_along_flat_directions(ridge):
    se = delta_se(lambda x: np.array([x[0] * x[1], x[0] + x[2], x[3], 7.0]), ridge)
    np.testing.assert_allclose(se, [0.5, np.nan, np.nan, 0], rtol=1e-5)


def test_delta_se_of_a_product():
    # var(log K + log q) = (1/16)^2 + 0.1^2 - 2 x 0.99 x 0.1 / 16
    se = delta_se(lambda x: np.array([np.log(x[0] * x[1]), np.exp(x[2])]), find_mode(SCALED))
    np.testing.assert_allclose(se, [(1 / 256 + 0.01 - 0.198 / 16) ** 0.5, 0.3], rtol=1e-6)


def test_delta_se_stays_inside_the_bounds():
    mode = find_mode(normal_target([1e-8, 0, 0], PAIRED, [1, 1, 1], lower=[0, -9, -9]))
    se = delta_se(lambda x: np.array([3 * x[0] if x[0] >= 0 else np.nan]), mode)
    assert se == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("lower", [-INF, 0])
def test_a_start_on_a_saddle_is_left(lower):
    mode = find_mode(make(lambda x, _: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [0, 0], lower=[-INF, lower]))
    assert mode.converged
    np.testing.assert_allclose(np.abs(mode.values), [0, 1], atol=1e-7)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, _: x[0] + x[1] ** 2, "did not converge"),
        (lambda x, _: jnp.abs(x[0] - np.pi) + x[0] / 2 + x[1] ** 2, "steepest for p0"),
        (lambda x, _: jnp.log(-x[0]), "objective is nan at the start"),
        (lambda x, _: jnp.sqrt(x[1] - 1), "gradient for p1 is not finite"),
    ],
)
def test_failure_is_never_called_convergence(function, words):
    mode = find_mode(make(function, [1, 1]))
    assert not mode.converged and words in mode.messages[0]


def test_refits_share_one_program_and_a_warm_start_saves_work():
    traced = []

    def function(values, data):
        traced.append(1)
        return normal(values, data)

    target = attrs.evolve(SCALED, function=function)
    first = find_mode(target)
    moved = attrs.evolve(target, data={**target.data, "mean": np.array([9000, 2e-6, 1])})
    warm = find_mode(moved, warm_start=first, covariance=False)
    np.testing.assert_allclose(warm.values, [9000, 2e-6, 1], rtol=1e-7)
    assert warm.converged and np.isnan(warm.se).all()
    assert warm.gradient_evaluations < first.gradient_evaluations / 3
    held = attrs.evolve(target, phase=np.array([0, 1, 1]), start=np.array([8500, 1e-4, 2]))
    np.testing.assert_allclose(find_mode(held, warm_start=first).values, [8500, 0.901e-6, 0.03], rtol=1e-7)
    assert len(traced) == 1


def test_concurrent_fits_leave_numpy_its_threads():
    def threads():
        return {library["filepath"]: library["num_threads"] for library in threadpool_info()}

    before = threads()
    outcomes = list(run_jobs(lambda target, _: find_mode(target).values, range(6), shared=SCALED, workers=3))
    for outcome in outcomes:
        np.testing.assert_array_equal(outcome.result, outcomes[0].result)
        assert outcome.result[0] == pytest.approx(8000)
    assert before.items() <= threads().items()
