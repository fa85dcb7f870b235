"""Likelihoods of counts and the Dirichlet, against SciPy's densities."""

import attrs
import numpy as np
import pytest
from scipy import stats

from koura.framework.components.sample import Sample
from koura.likelihoods.counts import Binomial, NegativeBinomial, Poisson
from koura.likelihoods.dirichlet import Dirichlet

COUNTS, MEANS, TRIALS = np.array([0.0, 3, 20]), np.array([0.4, 5, 17]), np.array([10.0, 40, 20])
SHARES = np.array([[0.1, 0.3, 0.6]]), np.array([[0.2, 0.3, 0.5]])
CASES = {
    "poisson": (Poisson(), Sample(COUNTS, MEANS), stats.poisson.logpmf(COUNTS, MEANS)),
    "shape": (
        NegativeBinomial(shape=3),
        Sample(COUNTS, MEANS),
        stats.nbinom.logpmf(COUNTS, 3, 3 / (3 + MEANS)),
    ),
    "ratio": (
        NegativeBinomial(overdispersion=2),
        Sample(COUNTS, MEANS),
        stats.nbinom.logpmf(COUNTS, MEANS, 0.5),
    ),
    "shares": (
        Binomial(),
        Sample(COUNTS / TRIALS, MEANS / TRIALS, size=TRIALS),
        stats.binom.logpmf(COUNTS, TRIALS, MEANS / TRIALS),
    ),
    "successes": (
        Binomial(in_counts=True),
        Sample(COUNTS, MEANS, size=TRIALS),
        stats.binom.logpmf(COUNTS, TRIALS, MEANS / TRIALS),
    ),
    "dirichlet": (
        Dirichlet(data_weight=0.5),
        Sample(*SHARES, size=np.array([30.0])),
        stats.dirichlet.logpdf(SHARES[0][0], 15 * SHARES[1][0]),
    ),
}


@pytest.mark.parametrize(("likelihood", "sample", "density"), CASES.values(), ids=CASES)
def test_its_density_and_its_draws(likelihood, sample, density):
    sample = likelihood.settle(sample)
    np.testing.assert_allclose(likelihood.score(sample) + likelihood.constant(sample), -density, rtol=1e-10)
    many = sample.take(np.tile(np.arange(len(sample.observed)), 4000))
    residuals = likelihood.residuals(many.with_observed(likelihood.draw(many, np.random.default_rng(1))))
    assert (np.mean(residuals), np.std(residuals)) == pytest.approx((0, 1), abs=0.04)


@pytest.mark.parametrize(("likelihood", "sample", "density"), CASES.values(), ids=CASES)
def test_data_without_noise_are_fitted_best_by_their_prediction(likelihood, sample, density):
    sample = likelihood.settle(sample)
    exact = sample.with_observed(np.asarray(likelihood.without_noise(sample)))
    step = 1e-5 * np.array([1, -1, 0]) if likelihood.of_proportions else 1e-5 * sample.expected
    up, down = (
        likelihood.score(attrs.evolve(exact, expected=sample.expected + way * step)) for way in (1, -1)
    )
    np.testing.assert_allclose(up, down, atol=1e-10, rtol=0)
