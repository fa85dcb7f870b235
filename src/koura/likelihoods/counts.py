"""Likelihoods of counts, such as tags recaptured, and of successes among trials."""

from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, xlogy
from scipy.optimize import brentq
from scipy.special import digamma

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import FRACTION, POSITIVE, Range, derived, number, setting
from koura.framework.components.likelihood import Likelihood
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Sample
from koura.likelihoods.proportions import FEWEST_ANIMALS, floored, multinomial, under_one_animal

_TINY = 1e-100


@component()
class OfCounts(Likelihood):
    """The spread is the sd of an observed value."""

    def residuals(self, sample: Sample) -> Array:
        empty = jnp.maximum(sample.observed, sample.expected) * self.animals_in_one(sample) < FEWEST_ANIMALS
        return jnp.where(empty, jnp.nan, (sample.observed - sample.expected) / sample.spread)

    def animals_in_one(self, sample: Sample) -> Array:
        return 1.0


@component("poisson")
class Poisson(OfCounts):
    """The Poisson, less its value at a perfect fit.

    expected - observed + observed ln(observed / expected)
    """

    def settle(self, sample: Sample) -> Sample:
        return attrs.evolve(sample, spread=jnp.sqrt(sample.expected + _TINY))

    def score(self, sample: Sample) -> Array:
        return sample.expected - sample.observed + _surprise(sample.observed, sample.expected + _TINY)

    def constant(self, sample: Sample) -> Array:
        return gammaln(sample.observed + 1) + sample.observed - xlogy(sample.observed, sample.observed)

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        return np.asarray(random.poisson(sample.expected), dtype=float)


@component("negative_binomial")
class NegativeBinomial(OfCounts):
    """Counts that vary more than a Poisson's, with a variance of expected x (1 + expected / k).

    ln Gamma(k) - ln Gamma(observed + k) + (k + observed) ln(1 + expected / k) - observed ln(expected / k)
    """

    resolves_alone = True

    shape: Value | None = number("k itself.", None, valid=POSITIVE)
    overdispersion: Value | None = number(
        "In place of `shape`: the variance over the mean, so that k = expected / (overdispersion - 1).",
        None,
        valid=Range(1, open_lower=True),
    )

    def resolve(self, resolver: Resolver) -> Self:
        if (self.shape is None) == (self.overdispersion is None):
            raise resolver.error(self.address, "needs either `shape` or `overdispersion`")
        return self

    def settle(self, sample: Sample) -> Sample:
        return attrs.evolve(sample, spread=jnp.sqrt((sample.expected + _TINY) * (1 + self._shape(sample)[1])))

    def score(self, sample: Sample) -> Array:
        count, (shape, excess) = sample.observed, self._shape(sample)
        shapes = jnp.where(count > 0, shape, 1.0)
        return (
            gammaln(shapes)
            - gammaln(count + shapes)
            + (shape + count) * jnp.log1p(excess)
            - count * jnp.log(excess)
        )

    def constant(self, sample: Sample) -> Array:
        return gammaln(sample.observed + 1)

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        return np.asarray(random.poisson(random.gamma(*self._shape(sample))), dtype=float)

    def without_noise(self, sample: Sample) -> np.ndarray:
        if self.shape is not None:
            return sample.expected

        def count_at(shape: float, excess: float) -> float:
            """Where the score is level. It is below the mean, since k grows with the prediction."""
            level = digamma(shape) + np.log1p(excess)
            return brentq(lambda share: digamma(shape * (1 + share)) - level, 0, 2 * excess) * shape

        return np.vectorize(count_at)(*self._shape(sample))

    def _shape(self, sample: Sample) -> tuple[Array, Array]:
        """k, and expected / k."""
        mean = sample.expected + _TINY
        if self.shape is not None:
            return (shape := sample.places.pick(self.shape)) + 0 * mean, mean / shape
        return mean / (excess := sample.places.pick(self.overdispersion) - 1), excess + 0 * mean


@component("binomial")
class Binomial(OfCounts):
    """The binomial, less its value at a perfect fit, with n = sample size x data_weight.

    n x (p ln(p / expected) + (1 - p) ln((1 - p) / (1 - expected))), where p is the share observed
    """

    needs_size = True

    data_weight: Value = number("Multiplies sample sizes: 1 over the dispersion.", 1.0, valid=POSITIVE)
    expected_floor: float = setting(
        "An expected share x below this floor f, of either outcome, counts as f / (2 - x / f).",
        float,
        1e-15,
        valid=attrs.evolve(FRACTION, open_lower=True),
    )

    in_counts: bool = derived(False)  # whether the data are the successes themselves, and not their share

    def known_keys(self) -> Iterator[tuple[Value, str]]:
        yield self.data_weight, "the binomial takes sample sizes as known"

    def animals_in_one(self, sample: Sample) -> Array:
        return 1.0 if self.in_counts else sample.size

    def settle(self, sample: Sample) -> Sample:
        _, yes, no = self._shares(sample)
        return attrs.evolve(sample, spread=self._whole(sample) * jnp.sqrt(yes * no / self._trials(sample)))

    def score(self, sample: Sample) -> Array:
        seen, yes, no = self._shares(sample)
        return self._trials(sample) * (_surprise(seen, yes) + _surprise(1 - seen, no))

    def constant(self, sample: Sample) -> Array:
        trials, seen = self._trials(sample), self._shares(sample)[0]
        each = (gammaln(trials * share + 1) - xlogy(trials * share, share) for share in (seen, 1 - seen))
        return sum(each) - gammaln(trials + 1)

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        shares = np.column_stack(self._shares(sample)[1:])
        return self._whole(sample) * multinomial(shares, self._trials(sample), random)[:, 0]

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        return under_one_animal(self._trials(sample))

    def _whole(self, sample: Sample) -> Array:
        return sample.size if self.in_counts else 1.0

    def _trials(self, sample: Sample) -> Array:
        return sample.size * sample.places.pick(self.data_weight)

    def _shares(self, sample: Sample) -> tuple[Array, Array, Array]:
        """Observed, and expected of each outcome."""
        expected = sample.expected / self._whole(sample)
        outcomes = floored(expected, self.expected_floor), floored(1 - expected, self.expected_floor)
        return sample.observed / self._whole(sample), *outcomes


def _surprise(observed: Array, expected: Array) -> Array:
    """observed ln(observed / expected), and 0 where nothing was observed."""
    seen = observed > 0
    return observed * jnp.log(jnp.where(seen, observed, 1.0) / jnp.where(seen, expected, 1.0))
