"""Normal likelihoods of proportions."""

import math

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import POSITIVE, choice, number, setting
from koura.framework.components.sample import Sample
from koura.likelihoods.proportions import OfProportions, multinomial

_OUTLIERS = 0.01  # the robust likelihood's floor on each cell's density
_LEAST_VARIANCE = 0.1  # shared among the classes


@component()
class NormalCells(OfProportions):
    def cell_sd(self, sample: Sample) -> Array:
        """[row, class]."""
        raise NotImplementedError

    def residuals(self, sample: Sample) -> Array:
        return (sample.observed - sample.expected) / self.cell_sd(sample)

    def constant(self, sample: Sample) -> Array:
        return jnp.full(len(sample.observed), 0.5 * math.log(2 * math.pi) * sample.observed.shape[1])


@component("weighted_normal")
class WeightedNormal(NormalCells):
    """Normal errors that give most weight to the largest proportions, as in New Zealand lobster assessments.

    sum of ln s + (observed - expected)^2 / (2 s^2)
    s = sd_multiplier / (sample size x sd_divisor x sqrt(observed + offset))

    Normal draws would be negative in sparse classes, so simulated samples are multinomial, with this
    variance for the average animal's class.

    Haist et al. (2005), equations 41 and 46.
    """

    sd_multiplier: Value = number("Multiplies the sd; several data sets may share it.", 1.0, valid=POSITIVE)
    sd_divisor: Value = number("Divides the sd.", 1.0, valid=POSITIVE)
    offset: float = setting("Keeps the sd of an empty class finite.", float, 0.1, valid=POSITIVE)

    def settle(self, sample: Sample) -> Sample:
        pick = sample.places.pick
        return attrs.evolve(sample, spread=pick(self.sd_multiplier) / (sample.size * pick(self.sd_divisor)))

    def cell_sd(self, sample: Sample) -> Array:
        return sample.spread[:, None] / jnp.sqrt(sample.observed + self.offset)

    def cell_variance(self, sample: Sample) -> Array:
        return sample.spread[:, None] ** 2 / (sample.observed + self.offset)

    def score(self, sample: Sample) -> Array:
        weights = sample.observed + self.offset  # gathered so that no class needs a root or a division
        squares = jnp.sum(weights * (sample.observed - sample.expected) ** 2, axis=1) / sample.spread**2
        return weights.shape[1] * jnp.log(sample.spread) + (squares - jnp.log(weights).sum(axis=1)) / 2

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        share = sample.expected
        size = np.sum(share**2 * (1 - share) * (share + self.offset), axis=1) / sample.spread**2
        return multinomial(share, size, random)


@component("robust_normal")
class RobustNormal(NormalCells):
    """Normal errors with the multinomial's variance, and a floor under the density that tolerates outliers.

    sum of ln s - ln(exp(-(observed - expected)^2 / (2 s^2)) + 0.01)
    s^2 = (p (1 - p) + 0.1 / classes) / n, with n = sample size x data_weight

    Simulated samples are multinomial.

    Fournier et al. (1990), with the expected p; Starr et al. (1999), with the observed.
    """

    needs_size = True

    data_weight: Value = number("Multiplies sample sizes.", 1.0, valid=POSITIVE)
    variance_from: str = choice("Which proportion is p.", "observed", "expected")

    def settle(self, sample: Sample) -> Sample:
        return attrs.evolve(sample, spread=sample.size * sample.places.pick(self.data_weight))

    def cell_sd(self, sample: Sample) -> Array:
        share = getattr(sample, self.variance_from)
        return jnp.sqrt((share * (1 - share) + _LEAST_VARIANCE / share.shape[1]) / sample.spread[:, None])

    def score(self, sample: Sample) -> Array:
        density = jnp.exp(-0.5 * self.residuals(sample) ** 2) + _OUTLIERS
        return jnp.sum(jnp.log(self.cell_sd(sample) / density), axis=1)

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        return multinomial(sample.expected, sample.spread, random)
