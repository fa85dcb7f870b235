"""Likelihoods of single values: indices, ratios, increments."""

import math
from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.declarations import refuse_scaled_closed_form
from koura.framework.components.grid import Grid
from koura.framework.components.keys import CLOSED_FORM, NON_NEGATIVE, POSITIVE, choice, number, setting
from koura.framework.components.likelihood import Likelihood
from koura.framework.components.prior import Lognormal as LognormalPrior
from koura.framework.components.prior import LogUniform, Prior
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Sample


@component()
class OfValues(Likelihood):
    """spread = sqrt((sd + added_sd)^2 + process_error^2) x sd_multiplier / sd_divisor"""

    sd: Value | None = number(
        'The standard deviation, where the data bring none. "closed_form" is the root mean square error.',
        None,
        valid=POSITIVE,
        closed_form=True,
    )
    added_sd: Value | None = number("Added to the sd as it stands, before any of the rest.", None)
    process_error: Value = number(
        "Added to the sd in quadrature, so also a floor on it.", 0.0, valid=NON_NEGATIVE
    )
    sd_multiplier: Value = number("Multiplies the sd; several data sets may share it.", 1.0, valid=POSITIVE)
    sd_divisor: Value = number("Divides the sd.", 1.0, valid=POSITIVE)
    sd_is: str = choice(
        '"cv": `sd`, `process_error` and what they come to are CVs about the prediction.', "sd", "cv"
    )

    def resolve(self, resolver: Resolver) -> Self:
        refuse_scaled_closed_form(resolver, self, "sd_multiplier", "sd_divisor")
        if self.added_sd is not None and self.sd_in_closed_form:
            raise resolver.error(f"{self.address}.added_sd", 'cannot add to an sd that is "closed_form"')
        return self

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.sd_is == "cv" and self.sd_in_closed_form:
            yield "sd_is", "a CV has no closed form; estimate it instead"

    @property
    def sd_in_closed_form(self) -> bool:
        return isinstance(self.sd, str) and self.sd == CLOSED_FORM

    def errors(self, sample: Sample) -> Array:
        """Observed less expected, on the scale of the sd."""
        return sample.observed - sample.expected

    def sd_from(self, kind: str, given: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """The sd that a table's errors stand for; `kind` is "sd", "cv" or "natural_sd"."""
        if self.sd_is == "cv":
            return given / np.abs(observed) if kind == "natural_sd" else given
        return given * np.abs(observed) if kind == "cv" else given

    def spread_of(self, cv: Array, sample: Sample) -> Array:
        """The spread that a CV stands for."""
        return cv * sample.expected

    def takes_prior_on_scale(self, prior: Prior) -> bool:
        """Whether `best_scale` has a closed form under this prior."""
        return self.sd_is == "cv" and isinstance(prior, LogUniform)

    def best_scale(self, sample: Sample, weights: Array, prior: Prior | None = None) -> Array:
        """The multiplier of `expected` that fits best, for each set of weights [set, row]."""
        products = weights @ (sample.observed * sample.expected)
        if self.sd_is == "sd":
            return products / (weights @ sample.expected**2)
        # The spread grows with the multiplier, which is then the root of a quadratic.
        count, squares = weights @ sample.spread**2 + (prior is not None), weights @ sample.observed**2
        return 2 * squares / (products + jnp.sqrt(products**2 + 4 * count * squares))

    def settle(self, sample: Sample) -> Sample:
        pick, derived = sample.places.pick, sample.derived
        sd = sample.sd if self.sd is None else self.sd if self.sd_in_closed_form else pick(self.sd)
        if self.sd_in_closed_form:
            squares = jnp.where(sample.used > 0, self.errors(sample), 0.0) ** 2
            sd = jnp.sqrt(squares.sum() / sample.used.sum())
            derived = derived | {"sd": sd}
        if self.added_sd is not None:
            sd = sd + pick(self.added_sd)
        spread = (
            jnp.sqrt(sd**2 + pick(self.process_error) ** 2) * pick(self.sd_multiplier) / pick(self.sd_divisor)
        )
        if self.sd_is == "cv":
            spread = self.spread_of(spread, sample)
        return attrs.evolve(sample, spread=jnp.broadcast_to(spread, sample.observed.shape), derived=derived)

    def residuals(self, sample: Sample) -> Array:
        return self.errors(sample) / sample.spread

    def score(self, sample: Sample) -> Array:
        return jnp.log(sample.spread) + 0.5 * self.residuals(sample) ** 2

    def constant(self, sample: Sample) -> Array:
        return jnp.full(sample.observed.shape, 0.5 * math.log(2 * math.pi))


@component("normal")
class Normal(OfValues):
    """Normal errors, with s = sqrt(sd^2 + process_error^2) x sd_multiplier / sd_divisor.

    ln s + (observed - expected)^2 / (2 s^2)

    With `sd_is = "cv"`, s is that times the expected value.
    """

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        return np.asarray(random.normal(sample.expected, sample.spread))

    def without_noise(self, sample: Sample) -> np.ndarray:
        if self.sd_is == "sd":
            return sample.expected
        # A smaller prediction has a smaller sd, so exact data would pull it down.
        return sample.expected / 2 + np.sqrt(sample.expected**2 / 4 + sample.spread**2)


@component("lognormal")
class Lognormal(OfValues):
    """Lognormal errors, with s = sqrt(sd^2 + process_error^2) x sd_multiplier / sd_divisor on the log scale.

    ln s + (ln observed - ln expected + bias)^2 / (2 s^2)

    With `sd_is = "cv"`, that sum is a CV, c, and s = sqrt(ln(1 + c^2)).
    """

    needs_positive = True

    bias_correction: bool = setting(
        "Make the prediction the mean and not the median: bias = s^2 / 2.", bool, False
    )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if self.bias_correction and self.sd_in_closed_form:
            yield "bias_correction", "has no closed-form sd; estimate the sd instead"

    def errors(self, sample: Sample) -> Array:
        return jnp.log(sample.observed / sample.expected) + self._bias(sample)

    def sd_from(self, kind: str, given: np.ndarray, observed: np.ndarray) -> np.ndarray:
        if self.sd_is == "cv" or kind == "sd":
            return super().sd_from(kind, given, observed)
        return np.sqrt(np.log1p((given if kind == "cv" else given / observed) ** 2))

    def spread_of(self, cv: Array, sample: Sample) -> Array:
        return jnp.sqrt(jnp.log1p(cv**2))

    def takes_prior_on_scale(self, prior: Prior) -> bool:
        return isinstance(prior, LogUniform | LognormalPrior) and not self.sd_in_closed_form

    def best_scale(self, sample: Sample, weights: Array, prior: Prior | None = None) -> Array:
        total = weights @ jnp.where(sample.used > 0, self.errors(sample), 0.0) - (prior is not None)
        precision = weights.sum(axis=1)
        if isinstance(prior, LognormalPrior):
            total, precision = total + math.log(prior.median) / prior.sd**2, precision + 1 / prior.sd**2
        return jnp.exp(total / precision)

    def constant(self, sample: Sample) -> Array:
        return super().constant(sample) + jnp.log(sample.observed)

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        return sample.expected * np.exp(random.normal(-self._bias(sample), sample.spread))

    def without_noise(self, sample: Sample) -> np.ndarray:
        return sample.expected * np.exp(-self._bias(sample))

    def _bias(self, sample: Sample) -> Array:
        return sample.spread**2 / 2 if self.bias_correction and sample.spread is not None else 0.0
