import math
from collections.abc import Iterator

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc, gammaln, ndtri

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, number
from koura.framework.components.prior import Prior
from koura.framework.components.sample import Sample
from koura.likelihoods.values import Lognormal, OfValues

_REWEIGHTINGS = 60


@component("student_t")
class StudentT(OfValues):
    """Student's t errors, which tolerate outliers. The scale s is what `normal` takes as its sd.

    ln s + (df + 1) / 2 ln(1 + ((observed - expected) / s)^2 / df)
    + ln Gamma(df / 2) - ln Gamma((df + 1) / 2) + ln(df) / 2

    Residuals are the normal deviates of the same probability.
    """

    df: Value = number("Degrees of freedom: the fewer, the heavier the tails.", 4.0, valid=POSITIVE)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.sd_is == "cv":
            yield "sd_is", "a Student-t takes an sd; a table's CVs can be given with `error_is`"
        if self.sd_in_closed_form:
            yield "sd", "has no closed form under Student's t; estimate it instead"

    def score(self, sample: Sample) -> Array:
        df = sample.places.pick(self.df)
        level = gammaln(df / 2) - gammaln((df + 1) / 2) + jnp.log(df) / 2
        return jnp.log(sample.spread) + (df + 1) / 2 * jnp.log1p(self._squares(sample) / df) + level

    def constant(self, sample: Sample) -> Array:
        return jnp.full(sample.observed.shape, 0.5 * math.log(math.pi))

    def residuals(self, sample: Sample) -> Array:
        df = sample.places.pick(self.df)
        tail = betainc(df / 2, 0.5, df / (df + self._squares(sample))) / 2
        return -jnp.sign(self.errors(sample)) * ndtri(jnp.maximum(tail, 1e-300))  # which may underflow

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        errors = random.standard_t(sample.places.pick(self.df), sample.expected.shape)
        return sample.expected + sample.spread * errors

    def best_scale(self, sample: Sample, weights: Array, prior: Prior | None = None) -> Array:
        """By iteratively reweighted least squares."""
        df, least_squares = sample.places.pick(self.df)[None], super().best_scale

        def reweighted(_: int, scale: Array) -> Array:
            errors = (sample.observed[None] - scale[:, None] * sample.expected[None]) / sample.spread[None]
            return least_squares(sample, weights * (df + 1) / (df + errors**2))

        return jax.lax.fori_loop(0, _REWEIGHTINGS, reweighted, least_squares(sample, weights))

    def _squares(self, sample: Sample) -> Array:
        return (self.errors(sample) / sample.spread) ** 2


@component("log_student_t")
class LogStudentT(StudentT):
    """Like `student_t`, on the log scale: a lognormal that tolerates outliers.

    error = ln observed - ln expected
    """

    needs_positive = True

    def errors(self, sample: Sample) -> Array:
        return jnp.log(sample.observed / sample.expected)

    def sd_from(self, kind: str, given: np.ndarray, observed: np.ndarray) -> np.ndarray:
        return Lognormal().sd_from(kind, given, observed)

    def constant(self, sample: Sample) -> Array:
        return super().constant(sample) + jnp.log(sample.observed)

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        errors = random.standard_t(sample.places.pick(self.df), sample.expected.shape)
        return sample.expected * np.exp(sample.spread * errors)

    def best_scale(self, sample: Sample, weights: Array, prior: Prior | None = None) -> Array:
        errors = jnp.where(sample.used > 0, self.errors(sample), 0.0)
        level = attrs.evolve(sample, observed=errors, expected=np.ones(errors.shape))
        return jnp.exp(super().best_scale(level, weights))
