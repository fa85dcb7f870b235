import math

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.component import Array, Value, component
from koura.framework.keys import NON_NEGATIVE, POSITIVE, number
from koura.framework.observation import Sample
from koura.observations.proportion_likelihoods import OfProportions


@component("lognormal_proportions")
class LognormalProportions(OfProportions):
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

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        sd = np.asarray(self._sd(sample))
        drawn = sample.expected * np.exp(random.normal(-(sd**2) / 2, sd)) * (sample.observed > 0)
        return drawn / drawn.sum(axis=1, keepdims=True)

    def _as_written(self, sample: Sample) -> Array:
        # These samples have no sizes, which leaves `size` as the sum of each one's proportions.
        assert sample.size is not None
        return jnp.where(sample.observed > 0, sample.observed * sample.size[:, None], 1.0)

    def _sd(self, sample: Sample) -> Array:
        """[row, class]."""
        assert sample.sd is not None
        error, sd_multiplier, weight = (
            sample.places.pick(key)[:, None]
            for key in (self.process_error, self.sd_multiplier, self.sd_divisor)
        )
        return jnp.sqrt(jnp.log1p((sample.sd**2 + error**2) * (sd_multiplier / weight) ** 2))

    def _normalised(self, sample: Sample) -> Array:
        sd, expected = self._sd(sample), jnp.where(sample.observed > 0, sample.expected, 1.0)
        return jnp.log(self._as_written(sample) / expected) / sd + sd / 2
