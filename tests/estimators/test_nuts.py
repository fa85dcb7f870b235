import attrs
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from koura.errors import InputError
from koura.estimators import straightening
from koura.estimators.mode import find_mode
from koura.estimators.nuts import draw_posterior
from koura.framework.engine.target import Target

INF = np.inf


def function(x, data):
    beta = -2 * jnp.log(x[0] - 10) - 4 * jnp.log(12 - x[0])
    gamma = -2 * jnp.log(x[1]) + 2e6 * x[1]
    exponential = -x[2] / 3  # its mode is on the upper bound
    pair = ((x[3] - data["mean"]) / 500) ** 2 / 2 + ((x[4] - x[3] / 1000) / 0.01) ** 2 / 2
    held = jnp.sqrt(x[6])  # no derivative at its value; x[5] is flat, which makes the Hessian singular
    return beta + gamma + exponential + pair + held + jnp.where(x[3] > data["wall"], jnp.nan, 0.0)


TARGET = Target(
    function,
    {"mean": np.array(8000.0), "wall": np.array(INF)},
    ("beta", "gamma", "exponential", "large", "tied", "flat", "held"),
    start=np.array([11, 1e-5, 0, 5000, 0, 3, 0]),
    lower=np.array([10, 0, -INF, -INF, -INF, 2, 0]),
    upper=np.array([12, INF, 5, INF, INF, 7, 1]),
    phase=np.array([1, 1, 1, 1, 1, 1, 0]),
)
EXACT = [
    stats.beta(3, 5, loc=10, scale=2),
    stats.gamma(3, scale=5e-7),
    stats.weibull_max(1, loc=5, scale=3),
    stats.norm(8000, 500),
    stats.norm(8, np.hypot(0.5, 0.01)),
    stats.uniform(2, 5),
]


@pytest.fixture(scope="module")
def mode():
    return find_mode(TARGET)


@pytest.fixture(scope="module")
def chains(mode):
    return draw_posterior(TARGET, mode, seed=1)


@pytest.mark.quick
@pytest.mark.parametrize("index", range(6))
def test_known_posteriors_are_recovered(chains, index):
    # Under its exact distribution function a margin is uniform; allow four Monte Carlo errors.
    uniform = EXACT[index].cdf(chains.values[:, :, index])
    ess = min(chains.summary.ess_bulk[index], chains.summary.ess_tail[index])
    assert ess > 1000
    for level in (0.05, 0.25, 0.5, 0.75, 0.95):
        assert abs((uniform < level).mean() - level) < 4 * np.sqrt(level * (1 - level) / ess)


def test_a_mode_on_a_bound_and_a_singular_hessian_need_no_tuning(mode, chains):
    assert mode.at_bound[2] and mode.singular == ("flat",)
    assert chains.verdict.converged and chains.values.shape == (4, 1000, 7)
    assert not chains.values[:, :, 6].any()
    assert np.std(chains.values[:, :, 4] - chains.values[:, :, 3] / 1000) == pytest.approx(0.01, rel=0.1)
    assert chains.stats["n_steps"].sum() < chains.gradient_evaluations < 60_000


def test_the_density_is_the_target_with_the_jacobian(chains):
    x = chains.values[2, 17]
    jacobian = (x[0] - 10) * (12 - x[0]) / 2 * x[1] * (5 - x[2]) * (x[5] - 2) * (7 - x[5]) / 5
    assert chains.stats["lp"][2, 17] == pytest.approx(np.log(jacobian) - float(function(x, TARGET.data)))


def interrupt_at(transitions):
    def progress(label, done, total):
        if label == "Sampling" and done >= transitions:
            raise KeyboardInterrupt

    return progress


def test_an_interrupted_run_gives_the_same_draws(mode, chains, tmp_path):
    options = {"seed": 1, "checkpoint": tmp_path / "chains.npz", "fingerprint": "a"}
    for transitions in (10, 150, 500):
        with pytest.raises(KeyboardInterrupt):
            draw_posterior(TARGET, mode, progress=interrupt_at(transitions), **options)
    resumed = draw_posterior(TARGET, mode, workers=1, **options)
    assert "Resumed from a checkpoint after 500" in resumed.notes[0]
    np.testing.assert_array_equal(resumed.values, chains.values)
    np.testing.assert_equal(resumed.stats, chains.stats)
    assert resumed.gradient_evaluations == chains.gradient_evaluations


@pytest.mark.parametrize("change", ["fingerprint", "seed", "data", "bounds", "damage"])
def test_a_stale_checkpoint_is_not_used(mode, tmp_path, change):
    path, target = tmp_path / "chains.npz", TARGET
    options = {"seed": 1, "fingerprint": "a"}
    with pytest.raises(KeyboardInterrupt):
        draw_posterior(target, mode, checkpoint=path, progress=interrupt_at(50), **options)
    if change == "data":
        target = attrs.evolve(target, data={**target.data, "wall": np.array(1e9)})
    elif change == "bounds":
        target = attrs.evolve(target, upper=np.array([12, INF, 5, INF, INF, 8, 1]))
    elif change == "damage":
        path.write_bytes(path.read_bytes()[:500])
    else:
        options[change] *= 2
    result = draw_posterior(target, mode, checkpoint=path, **options)
    assert "not used" in result.notes[0]
    np.testing.assert_array_equal(result.values, draw_posterior(target, mode, **options).values)


def test_the_run_is_extended_until_monitored_quantities_converge(mode, chains):
    def monitor(values):  # the chains disagree on this for as long as the run is short
        return {"status": values[:, :, 4] + np.arange(4)[:, None] * (values.shape[1] < 2000)}

    longer = draw_posterior(TARGET, mode, seed=1, monitor=monitor)
    assert longer.verdict.converged and longer.values.shape[1] == 2000
    fixed = draw_posterior(TARGET, mode, seed=1, monitor=monitor, draws=1000)
    assert not fixed.verdict.converged and "status" in fixed.verdict.messages[0]
    np.testing.assert_array_equal(fixed.values, chains.values)


def test_divergences_raise_the_acceptance_and_fail_the_verdict(mode):
    walled = attrs.evolve(TARGET, data={**TARGET.data, "wall": np.array(8700.0)})
    result = draw_posterior(walled, mode, draws=1000)
    assert result.target_acceptance == 0.99 and result.warmup > 200
    assert not result.verdict.converged and "diverged" in " ".join(result.verdict.messages)
    assert result.values[:, :, 3].max() <= 8700


def test_bad_settings_are_reported_together(mode):
    with pytest.raises(InputError, match=r"chains: must be at least 1(.|\n)*warmup: must be at least 20"):
        draw_posterior(TARGET, mode, chains=0, warmup=3)
    with pytest.raises(InputError, match="nothing to sample"):
        draw_posterior(attrs.evolve(TARGET, phase=np.zeros(7, dtype=int)), mode)


def ridge(x, data):
    """The sum of exp(x) is closely known, and the shares of that sum are Dirichlet."""
    total = jnp.exp(x[:6]).sum()
    shares = -data["shape"] * (x[:6] - jnp.log(total)).sum()
    near_bound = (x[6] / 0.01) ** 2 / 2
    wall = data["steepness"] * jnp.maximum(x[0] - x[1], 0) ** 2
    return shares + wall + ((jnp.log(total) - np.log(6)) / 0.01) ** 2 / 2 + near_bound + jnp.sqrt(x[7])


RIDGE = Target(
    ridge,
    {"shape": np.array(5.0), "steepness": np.array(0.0)},
    (*(f"year_{at}" for at in range(6)), "near_bound", "held"),
    start=np.array([0.0] * 6 + [0.01, 0]),
    lower=np.array([-0.9] * 6 + [0, 0]),
    upper=np.array([0.6] * 6 + [20, 1]),
    phase=np.array([1] * 7 + [0]),
)


@pytest.fixture(scope="module")
def on_ridge():
    return draw_posterior(RIDGE, find_mode(RIDGE), seed=1)


@pytest.mark.parametrize("steepness", [0.0, pytest.param(500.0, marks=pytest.mark.slow)])
def test_a_warp_keeps_the_posterior_where_bounds_and_walls_bind(on_ridge, steepness):
    if steepness:
        walled = attrs.evolve(RIDGE, data=RIDGE.data | {"steepness": np.array(steepness)})
        on_ridge = draw_posterior(walled, find_mode(RIDGE), seed=1)
    random = np.random.default_rng(0)
    exact = np.log(6 * random.dirichlet([5] * 6, 400_000)) + random.normal(0, 0.01, (400_000, 1))
    inside = ((exact > -0.9) & (exact < 0.6)).all(axis=1)
    assert 0.4 < inside.mean() < 0.8 and on_ridge.verdict.converged
    inside &= random.exponential(size=len(exact)) > steepness * np.maximum(exact[:, 0] - exact[:, 1], 0) ** 2
    assert "warped" in on_ridge.notes[0] and not on_ridge.values[:, :, 7].any()
    levels, values = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]), on_ridge.values.reshape(-1, 8)
    ess = np.minimum(on_ridge.summary.ess_bulk, on_ridge.summary.ess_tail)
    margins = [*np.quantile(exact[inside], levels, axis=0).T, stats.halfnorm(scale=0.01).ppf(levels)]
    for at, quantiles in enumerate(margins):
        below = (values[:, at, None] < quantiles).mean(axis=0)
        assert (np.abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / ess[at])).all()
    assert np.log(np.exp(values[:, :6]).sum(axis=1)).std() == pytest.approx(0.01, rel=0.08)


def test_a_warped_run_stops_early_unless_its_draws_are_given(on_ridge):
    length = on_ridge.values.shape[1]
    assert 500 <= length < 1000 and f"stopped at {length}" in on_ridge.notes[-1]
    full = draw_posterior(RIDGE, find_mode(RIDGE), seed=1, draws=1000)
    assert full.values.shape[1] == 1000
    np.testing.assert_array_equal(full.values[:, :length], on_ridge.values)


def test_a_warp_is_no_part_of_the_reported_density(on_ridge):
    x, lower, upper = on_ridge.values[1, 40], RIDGE.lower, RIDGE.upper
    jacobian = np.log(((x - lower) * (upper - x) / (upper - lower))[:7]).sum()
    assert on_ridge.stats["lp"][1, 40] == pytest.approx(jacobian - float(ridge(x, RIDGE.data)))


def test_a_warp_saves_gradients_on_a_curved_ridge(on_ridge, monkeypatch):
    monkeypatch.setattr(straightening, "WORTHWHILE", 0.0)
    plain = draw_posterior(RIDGE, find_mode(RIDGE), seed=1, draws=1000)
    assert not any("warped" in note for note in plain.notes)
    assert on_ridge.gradient_evaluations < 0.85 * plain.gradient_evaluations


def test_a_warped_run_resumes_to_the_same_draws(on_ridge, tmp_path):
    mode, options = find_mode(RIDGE), {"seed": 1, "checkpoint": tmp_path / "chains.npz"}
    for transitions in (10, 30, 100, 160, 500):
        with pytest.raises(KeyboardInterrupt):
            draw_posterior(RIDGE, mode, progress=interrupt_at(transitions), **options)
    resumed = draw_posterior(RIDGE, mode, workers=1, **options)
    assert "Resumed from a checkpoint after 500" in resumed.notes[0]
    np.testing.assert_array_equal(resumed.values, on_ridge.values)


def test_a_checkpoint_without_a_warp_is_set_aside(mode, chains, tmp_path):
    path = tmp_path / "chains.npz"
    with pytest.raises(KeyboardInterrupt):
        draw_posterior(TARGET, mode, seed=1, checkpoint=path, progress=interrupt_at(50))
    with np.load(path) as saved:
        released = {name: saved[name] for name in saved if name not in ("warp", "earlier", "widened")}
    np.savez(path, **released)
    result = draw_posterior(TARGET, mode, seed=1, checkpoint=path)
    assert "not used" in result.notes[0]
    np.testing.assert_array_equal(result.values, chains.values)
