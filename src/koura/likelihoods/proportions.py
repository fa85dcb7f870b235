"""Likelihoods of proportions. Samples are [row, class], and each row sums to one."""

from collections.abc import Iterator

import attrs
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, xlogy

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import POSITIVE, number
from koura.framework.components.likelihood import Likelihood
from koura.framework.components.sample import Sample

FEWEST_ANIMALS = 0.01  # a cell with fewer, both observed and expected, is empty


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

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        return under_one_animal(sample.spread)


def log_ratios(sample: Sample) -> Array:
    """ln(observed / expected), and 0 where nothing was observed."""
    seen = sample.observed > 0
    return jnp.log(jnp.where(seen, sample.observed, 1.0) / jnp.where(seen, sample.expected, 1.0))


def unless_empty(sample: Sample, residuals: Array, least: Array) -> Array:
    """NaN where both proportions are under `least`. Such cells would swamp any statistic of residuals.

    However little a sample counts for, the classes that hold most of its animals are never empty.
    """
    least = jnp.minimum(least, jnp.sum(sample.expected**2, axis=1, keepdims=True) / 2)
    return jnp.where(jnp.maximum(sample.observed, sample.expected) < least, jnp.nan, residuals)


def pearson(sample: Sample, effective_size: Array) -> Array:
    size = effective_size[:, None]
    residuals = (sample.observed - sample.expected) / jnp.sqrt(sample.expected * (1 - sample.expected) / size)
    return unless_empty(sample, residuals, FEWEST_ANIMALS / size)


def multinomial(shares: np.ndarray, size: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Proportions [row, class] in samples of a size [row].

    A size that is not whole is rounded up or down at random, with the chances that keep its variance.
    """
    size = np.clip(size, 1, 1e15)
    count = np.rint(size)
    if not np.allclose(count, size, rtol=1e-9, atol=0):
        count = np.floor(size)
        count += random.uniform(size=count.shape) < (size - count) * (count + 1) / size
    drawn = random.multinomial(count.astype(np.int64), shares / shares.sum(axis=1, keepdims=True))
    return drawn / count[:, None]


def under_one_animal(size: np.ndarray) -> Iterator[str]:
    if count := np.count_nonzero(size < 1 - 1e-9):
        yield f"each size under 1 ({count} here) is drawn as one animal, which varies less than is scored"


def floored(expected: Array, floor: float) -> Array:
    """Levels off smoothly below the floor, to half of it at zero."""
    return jnp.where(expected < floor, floor / (2 - jnp.minimum(expected, floor) / floor), expected)
