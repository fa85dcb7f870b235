"""Deviations against dense multivariate normal algebra: their density, their variances and their draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from support.cases import RESULTS

import koura
from koura.framework.engine.binder import Binder

KEY = "process.recruitment.strength"
YEARS = np.array([2002, 2003, 2005, 2006, 2007])
APART, SINCE = np.abs(YEARS[:, None] - YEARS[None]), np.minimum(YEARS[:, None], YEARS[None]) - 2001
KINDS = ["independent", "ar1", "random_walk"]


def covariance(kind, sd, rho):
    return sd**2 * {"independent": APART == 0, "ar1": rho**APART, "random_walk": SINCE}[kind]


def declared(kind, **keys):
    written = {"type": kind, "years": [2002, 2007], "skip": [2004], "sd": 0.4, "estimated": True}
    written |= {"bias_correction": False} | ({"rho": 0.6} if kind == "ar1" else {}) | keys
    return koura.load(RESULTS / "bias_correction_random_walk", set={f"{KEY}.deviations": written})


def bound(model, values=None):
    return model.binder(values).bind(model.system.parameters[KEY].deviations)


def score(model, values):
    return float(bound(model, values).score(values, spread_is_known=False))


@pytest.mark.parametrize("kind", KINDS)
def test_a_zero_sum_has_the_density_of_the_free_series_given_that_sum(kind):
    plane = linalg.null_space(np.ones((1, 5)))
    deviations = plane @ [0.3, -0.2, 0.5, 0.1]
    gaps = []
    for sd, rho in ((0.4, 0.6), (0.9, -0.5), (0.2, 0.0)):
        free = covariance(kind, sd, rho)
        given = free - np.outer(free.sum(0), free.sum(0)) / free.sum()
        expected = -stats.multivariate_normal(cov=plane.T @ given @ plane).logpdf(plane.T @ deviations)
        model = declared(kind, sd=sd, sum_to_zero=True, **({"rho": rho} if kind == "ar1" else {}))
        gaps.append(score(model, deviations + 0.25) - expected)
    assert_allclose(gaps, gaps[0], atol=1e-12)


def test_bounds_truncate_the_density_and_the_draws():
    deviations = np.array([0.3, -0.2, 0.5, 0.1, 0])
    gaps = [
        score(declared("independent", sd=sd, bounds=[-0.5, 1]), deviations)
        + stats.truncnorm(-0.5 / sd, 1 / sd, scale=sd).logpdf(deviations).sum()
        for sd in (0.2, 2)
    ]
    assert gaps[0] == pytest.approx(gaps[1])
    drawing, random = bound(declared("independent", sd=2, bounds=[-0.5, 1])), np.random.default_rng(1)
    drawn = np.ravel([drawing.redrawn(np.zeros(5), random) for _ in range(100)])
    assert stats.kstest(drawn, stats.truncnorm(-0.25, 0.5, scale=2).cdf).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bounds", [[-1, 1], [-0.5, np.inf]])
def test_bounds_on_a_zero_sum_leave_a_density(kind, bounds):
    """Or an estimated sd would be drawn towards those that the bounds cut least."""
    for sd in (0.3, 1.2):
        free = covariance(kind, sd, 0.6)
        before_centring = free - np.outer(free.sum(0), free.sum(0)) / free.sum() + 1 / 5
        drawn = np.random.default_rng(0).multivariate_normal(np.zeros(5), before_centring, 400_000)
        mass = np.all((drawn > bounds[0]) & (drawn < bounds[1]), axis=1).mean()
        cut, whole = (
            score(declared(kind, sd=sd, sum_to_zero=True, **keys), np.zeros(5))
            for keys in ({"bounds": bounds}, {})
        )
        assert cut - whole == pytest.approx(np.log(mass), abs=0.05)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sum_to_zero", [False, True])
@pytest.mark.parametrize("after", ["last", "mean"])
def test_bias_correction_is_half_of_each_years_variance(kind, sum_to_zero, after):
    model = declared(kind, bias_correction=True, sum_to_zero=sum_to_zero, gaps="interpolate", after=after)
    variance = covariance(kind, 0.4, 0.6)
    if sum_to_zero:
        variance = variance - np.outer(variance.sum(0), variance.sum(0)) / variance.sum()
    own, later = np.eye(5), np.eye(5)[4] if after == "last" else np.full(5, 0.2)
    blends = np.array([np.zeros(5), *own[:2], (own[1] + own[2]) / 2, *own[2:], later, later, later])
    expected = np.exp(-np.diag(blends @ variance @ blends.T) / 2)
    assert_allclose(model.binder().value(KEY).ravel(), expected)


def test_draws_with_a_zero_sum_have_its_covariance():
    drawing, random = bound(declared("random_walk", sum_to_zero=True)), np.random.default_rng(2)
    free, drawn = covariance("random_walk", 0.4, 0), drawing.moments().centred
    noise = np.linalg.cholesky(free)
    given = np.hstack([drawn(column[:, None]) for column in noise.T])
    assert_allclose(given @ given.T, free - np.outer(free.sum(0), free.sum(0)) / free.sum(), atol=1e-12)
    assert drawing.redrawn(np.zeros(5), random).sum() == pytest.approx(0)


@pytest.mark.parametrize("keys", [{"estimated": False, "skip": []}, {}])
def test_a_bias_corrected_walk_keeps_its_mean_into_the_future(keys):
    model = declared("random_walk", sd=0.2, bias_correction=True, **keys)

    def future(key):
        return Binder(model.system, jnp.asarray(model.start), jnp, "ahead", key=key).value(KEY).ravel()

    drawn = np.asarray(jax.jit(jax.vmap(future))(jax.random.split(jax.random.key(0), 40_000)))
    assert_allclose(drawn[:, 10:].mean(axis=0), drawn[0, 9], rtol=0.02)


def test_deviations_that_sum_to_zero_are_reported_as_they_were_used():
    run = koura.fit(RESULTS / "sum_to_zero_reported_uncentred")
    assert run.parameters["value"].sum() == pytest.approx(0, abs=1e-12)
    assert_allclose(run.parameters["se"], (0.8 / (1 / 0.1**2 + 1 / 0.5**2)) ** 0.5, rtol=1e-5)


def test_they_are_centred_even_where_a_bound_holds_their_level():
    model = koura.load(
        RESULTS / "sum_to_zero_reported_uncentred", set={f"{KEY}.deviations.bounds": [-0.05, 2]}
    )
    run = koura.fit(model)
    assert run.parameters["value"].iloc[0] == pytest.approx(run.quantities["value"]["dev2002"])
    assert run.values.min() == -0.05


@pytest.mark.slow
def test_sampled_deviations_sum_to_zero_and_leave_the_prior_of_rho_alone():
    run = koura.sample(RESULTS / "sum_to_zero_shifts_rho_prior", prior_only=True, draws=2000)
    rho = run.parameters.loc[f"{KEY}.deviations.rho"]
    assert abs(rho["mean"]) < 4 * 0.52 / rho["ess"] ** 0.5
    assert run.parameters["mean"].drop(rho.name).sum() == pytest.approx(0, abs=1e-10)
