"""Likelihoods of proportions. Samples are [row, class], and each row sums to one."""

import attrs
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, xlogy

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import POSITIVE, number
from koura.framework.components.likelihood import Likelihood
from koura.framework.components.sample import Sample


@component()
class OfProportions(Likelihood):
    of_proportions = True


@component("multinomial")
class Multinomial(OfProportions):
    """The multinomial, less its value at a perfect fit, with n = sample size x data_weight.

    n x sum of observed ln(observed / expected)
    """

    of_counts = needs_size = True

    data_weight: Value = number("Multiplies sample sizes.", 1.0, valid=POSITIVE)

    def settle(self, sample: Sample) -> Sample:
        return attrs.evolve(sample, spread=sample.size * sample.places.pick(self.data_weight))

    def score(self, sample: Sample) -> Array:
        return sample.spread * jnp.sum(sample.observed * log_ratios(sample), axis=1)

    def constant(self, sample: Sample) -> Array:
        counts = sample.spread[:, None] * sample.observed
        return jnp.sum(gammaln(counts + 1) - xlogy(counts, sample.observed), axis=1) - gammaln(
            sample.spread + 1
        )

    def residuals(self, sample: Sample) -> Array:
        return pearson(sample, sample.spread)

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        return multinomial(sample.expected, sample.spread, random)


def log_ratios(sample: Sample) -> Array:
    """ln(observed / expected), and 0 where nothing was observed."""
    seen = sample.observed > 0
    return jnp.log(jnp.where(seen, sample.observed, 1.0) / jnp.where(seen, sample.expected, 1.0))


def pearson(sample: Sample, effective_size: Array) -> Array:
    variance = sample.expected * (1 - sample.expected) / effective_size[:, None]
    return (sample.observed - sample.expected) / jnp.sqrt(variance)


def multinomial(shares: np.ndarray, size: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Proportions [row, class] in samples of the nearest whole size [row]."""
    count = np.clip(np.rint(size), 1, 1e15).astype(np.int64)
    return random.multinomial(count, shares / shares.sum(axis=1, keepdims=True)) / count[:, None]
