"""Normal likelihoods of proportions."""

import math

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import POSITIVE, choice, number, setting
from koura.framework.components.sample import Sample
from koura.likelihoods.matched import Matched, gamma_shares
from koura.likelihoods.proportions import unless_empty

_OUTLIERS = 0.01  # the robust likelihood's floor on each cell's density
_LEAST_VARIANCE = 0.1  # shared among the classes
_TRACE = 1e-3  # of its sd: a smaller draw is written as zero
_STEPS = 200


@component()
class NormalCells(Matched):
    def cell_sd(self, sample: Sample) -> Array:
        """[row, class]."""
        raise NotImplementedError

    def residuals(self, sample: Sample) -> Array:
        """A cell is empty if both proportions are within one sd of zero."""
        sd = self.cell_sd(sample)
        return unless_empty(sample, (sample.observed - sample.expected) / sd, sd)

    def scatter(self, sample: Sample, inflation: float, random: np.random.Generator) -> np.ndarray:
        """Gamma draws, which are nearly normal in large classes. In the others the sd is held to the mean."""
        sd = np.asarray(self.cell_sd(sample.with_observed(sample.expected)))
        shapes = np.maximum((sample.expected / sd) ** 2, 1) / inflation
        return gamma_shares(sample.expected, shapes, _TRACE * sd, random)

    def constant(self, sample: Sample) -> Array:
        return jnp.full(len(sample.observed), 0.5 * math.log(2 * math.pi) * sample.observed.shape[1])


@component("weighted_normal")
class WeightedNormal(NormalCells):
    """Normal errors that give most weight to the largest proportions, as in New Zealand lobster assessments.

    sum of ln s + (observed - expected)^2 / (2 s^2)
    s = sd_multiplier / (sample size x sd_divisor x sqrt(observed + offset))

    Normal draws would be negative in sparse classes, so simulated samples only approximate it.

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
        return jnp.where(jnp.isnan(self.residuals(sample)), 0.0, self.cell_sd(sample) ** 2)

    def score(self, sample: Sample) -> Array:
        weights = sample.observed + self.offset  # gathered so that no class needs a root or a division
        squares = jnp.sum(weights * (sample.observed - sample.expected) ** 2, axis=1) / sample.spread**2
        return weights.shape[1] * jnp.log(sample.spread) + (squares - jnp.log(weights).sum(axis=1)) / 2


@component("robust_normal")
class RobustNormal(NormalCells):
    """Normal errors with the multinomial's variance, and a floor under the density that tolerates outliers.

    sum of ln s - ln(exp(-(observed - expected)^2 / (2 s^2)) + 0.01)
    s^2 = (p (1 - p) + 0.1 / classes) / n, with n = sample size x data_weight

    It is not a density, so simulated samples only approximate it.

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
        sd = self.cell_sd(sample)
        density = jnp.exp(-0.5 * ((sample.observed - sample.expected) / sd) ** 2) + _OUTLIERS
        return jnp.sum(jnp.log(sd / density), axis=1)

    def without_noise(self, sample: Sample) -> np.ndarray:
        """Where the variance follows the prediction, exact data would pull it towards the extremes.

        These data give the score one slope in every class, so that no shift between classes gains.
        """
        expected = sample.expected
        if self.variance_from == "observed":
            return expected
        variance, errors = np.asarray(self.cell_sd(sample)) ** 2, np.zeros_like(expected)
        rise = (0.5 - expected) / sample.spread[:, None]  # half the slope of the variance
        for _ in range(_STEPS):
            squares = errors**2 / variance
            trust = 1 / (1 + _OUTLIERS * np.exp(np.minimum(squares, 50) / 2))
            excess = trust * errors - rise * (1 - trust * squares)
            slope = np.maximum(trust * (1 + 2 * rise * errors / variance), 0.5)
            # A class with none observed stays so while it is pushed downwards.
            wanted, give = errors - excess / slope, variance / slope
            free = np.ones_like(expected, dtype=bool)
            for _ in range(3):
                level = np.where(free, wanted, -expected).sum(axis=1) / (give * free).sum(axis=1)
                free &= wanted - level[:, None] * give > -expected
            errors = (errors + np.where(free, wanted - level[:, None] * give, -expected)) / 2
        observed = np.maximum(expected + errors, 0)
        return observed / observed.sum(axis=1, keepdims=True)
