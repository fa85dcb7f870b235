"""Lognormal likelihoods of proportions."""

import math
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.declarations import refuse_scaled_closed_form
from koura.framework.components.keys import CLOSED_FORM, NON_NEGATIVE, POSITIVE, number
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Sample
from koura.likelihoods.matched import Matched, gamma_shares
from koura.likelihoods.proportions import FEWEST_ANIMALS, log_ratios, unless_empty

_NEWTON_STEPS = 30


@component("adjusted_lognormal")
class AdjustedLognormal(Matched):
    """Lognormal, with a variance inversely proportional to the observed proportion. Zero cells are left out.

    sum of ln(sd / sqrt(observed)) + observed (ln observed - ln expected)^2 / (2 sd^2)

    Punt & Kennedy (1997); Johnston & Butterworth (2007), equations 17 and 19.
    """

    sd: Value = number(
        '"closed_form" is the value that fits best.', CLOSED_FORM, valid=POSITIVE, closed_form=True
    )
    data_weight: Value = number("Divides the variance, unless `sd` is in closed form.", 1.0, valid=POSITIVE)

    def resolve(self, resolver: Resolver) -> Self:
        refuse_scaled_closed_form(resolver, self, "data_weight")
        return self

    def settle(self, sample: Sample) -> Sample:
        derived = sample.derived
        if isinstance(self.sd, str):
            counted = sample.used[:, None] * (sample.observed > 0)
            sd = jnp.sqrt(jnp.sum(counted * sample.observed * log_ratios(sample) ** 2) / counted.sum())
            derived = derived | {"sd": sd}
        else:
            sd = sample.places.pick(self.sd)
        spread = jnp.broadcast_to(sd / jnp.sqrt(sample.places.pick(self.data_weight)), sample.used.shape)
        return attrs.evolve(sample, spread=spread, derived=derived)

    def score(self, sample: Sample) -> Array:
        seen = sample.observed > 0
        sd = sample.spread[:, None] / jnp.sqrt(jnp.where(seen, sample.observed, 1.0))
        return jnp.sum(seen * (jnp.log(sd) + 0.5 * (log_ratios(sample) / sd) ** 2), axis=1)

    def constant(self, sample: Sample) -> Array:
        seen = sample.observed > 0
        return jnp.sum(
            seen * (0.5 * math.log(2 * math.pi) + jnp.log(jnp.where(seen, sample.observed, 1.0))), axis=1
        )

    def residuals(self, sample: Sample) -> Array:
        scaled = log_ratios(sample) * jnp.sqrt(sample.observed) / sample.spread[:, None]
        scored = jnp.where(sample.observed > 0, scaled, jnp.nan)
        return unless_empty(sample, scored, FEWEST_ANIMALS * sample.spread[:, None] ** 2)

    def cell_variance(self, sample: Sample) -> Array:
        """That of a sample of 1 / sd^2 animals."""
        return sample.expected * sample.spread[:, None] ** 2

    def scatter(self, sample: Sample, inflation: float, random: np.random.Generator) -> np.ndarray:
        """Gamma draws have its mean and, for large cells, its variance, and stay bounded where a lognormal
        would let one tiny cell swamp the sample. A trace is zero, or it would shrink a closed-form sd.
        """
        animal = sample.spread[:, None] ** 2
        shapes = sample.expected / (animal * inflation)
        return gamma_shares(sample.expected, shapes, FEWEST_ANIMALS * animal, random)


@component("lognormal_proportions")
class LognormalProportions(Matched):
    """Each proportion is lognormal, with its prediction as its mean and a CV from `error_column`.

    sum of ln s + (ln observed - ln expected + s^2 / 2)^2 / (2 s^2)
    s^2 = ln(1 + c^2), c = sqrt(cv^2 + process_error^2) x sd_multiplier / sd_divisor

    With `rescale = false` the proportions count as written. Zero cells are left out.
    Casal2 user manual, likelihoods.
    """

    needs_errors = True

    process_error: Value = number("Added to each CV in quadrature.", 0.0, valid=NON_NEGATIVE)
    sd_multiplier: Value = number("Multiplies the CVs; several data sets may share it.", 1.0, valid=POSITIVE)
    sd_divisor: Value = number("Divides the CVs.", 1.0, valid=POSITIVE)

    def settle(self, sample: Sample) -> Sample:
        """The spread that is reported is that of the average animal's class."""
        return attrs.evolve(sample, spread=jnp.sum(sample.observed * self._sd(sample), axis=1))

    def residuals(self, sample: Sample) -> Array:
        return jnp.where(sample.observed > 0, self._normalised(sample), jnp.nan)

    def score(self, sample: Sample) -> Array:
        cells = jnp.log(self._sd(sample)) + 0.5 * self._normalised(sample) ** 2
        return jnp.sum(jnp.where(sample.observed > 0, cells, 0.0), axis=1)

    def constant(self, sample: Sample) -> Array:
        cells = 0.5 * math.log(2 * math.pi) + jnp.log(self._as_written(sample))
        return jnp.sum(jnp.where(sample.observed > 0, cells, 0.0), axis=1)

    def draw_as_written(
        self, sample: Sample, random: np.random.Generator | None, inflation: float = 1.0
    ) -> np.ndarray:
        """Exactly what it scores, so rows do not sum to 1. A zero cell has no CV, and stays zero."""
        sd = np.asarray(self._sd(sample))
        noise = sd * math.sqrt(inflation) * random.standard_normal(sd.shape) if random else 0.0
        return sample.expected * np.exp(noise - sd**2 / 2) * (sample.observed > 0)

    def scatter(self, sample: Sample, inflation: float, random: np.random.Generator) -> np.ndarray:
        drawn = self.draw_as_written(sample, random, inflation)
        return drawn / drawn.sum(axis=1, keepdims=True)

    def without_noise(self, sample: Sample) -> np.ndarray:
        """The medians sum to under 1. The rest is shared so that the score has one slope in every class."""
        medians = self.draw_as_written(sample, None)
        give, slope = sample.expected * np.asarray(self._sd(sample)) ** 2, np.zeros((len(medians), 1))
        for _ in range(_NEWTON_STEPS):
            total = (shares := medians * np.exp(slope * give)).sum(axis=1, keepdims=True)
            slope -= np.log(total) * total / (shares * give).sum(axis=1, keepdims=True)
        return shares / total

    def cell_variance(self, sample: Sample) -> Array:
        return (sample.observed > 0) * sample.expected**2 * np.expm1(np.asarray(self._sd(sample)) ** 2)

    def _as_written(self, sample: Sample) -> Array:
        # These samples have no sizes, which leaves `size` as the sum of each one's proportions.
        assert sample.size is not None
        return jnp.where(sample.observed > 0, sample.observed * sample.size[:, None], 1.0)

    def _sd(self, sample: Sample) -> Array:
        """[row, class]."""
        assert sample.sd is not None
        error, multiplier, divisor = (
            sample.places.pick(key)[:, None]
            for key in (self.process_error, self.sd_multiplier, self.sd_divisor)
        )
        return jnp.sqrt(jnp.log1p((sample.sd**2 + error**2) * (multiplier / divisor) ** 2))

    def _normalised(self, sample: Sample) -> Array:
        sd, expected = self._sd(sample), jnp.where(sample.observed > 0, sample.expected, 1.0)
        return jnp.log(self._as_written(sample) / expected) / sd + sd / 2
