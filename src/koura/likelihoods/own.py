"""The base of a user's own likelihood, which `koura.plugin` publishes."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np

from koura.errors import InputError, Problem
from koura.framework.components.arrays import Array
from koura.framework.components.component import component, require_shape
from koura.framework.components.grid import Grid
from koura.framework.components.keys import numbers_of, with_numbers
from koura.framework.components.prior import Prior
from koura.framework.components.sample import Sample
from koura.likelihoods.values import OfValues


@component()
class Likelihood(OfValues):
    """A distribution of single values. Its methods take and return arrays [row], as its numeric keys are.

    Set `needs_positive = True` if it has no density at zero.
    """

    @abstractmethod
    def log_density(self, observed: Array, expected: Array, sd: Array) -> Array:
        """The logarithm of the density, with its constants."""

    @abstractmethod
    def residual(self, observed: Array, expected: Array, sd: Array) -> Array:
        """Errors on a scale on which they are about standard normal."""

    @abstractmethod
    def simulate(self, expected: Array, sd: Array, random: np.random.Generator) -> Array:
        """New data, drawn with numpy."""

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.sd_in_closed_form:
            yield "sd", f"has no closed form under {self.type_name}; estimate it instead"

    def best_scale(self, sample: Sample, weights: Array, prior: Prior | None = None) -> Array:
        cause = f"{self.type_name} gives q no closed form; fix the observation's `q`, or give it a `start`"
        raise InputError(Problem("", self.address, cause))

    def score(self, sample: Sample) -> Array:
        found = self._at_rows(sample).log_density(sample.observed, sample.expected, sample.spread)
        return -require_shape(self, "log_density", found, row=len(sample.observed))

    def constant(self, sample: Sample) -> Array:
        return jnp.zeros(sample.observed.shape)

    def residuals(self, sample: Sample) -> Array:
        found = self._at_rows(sample).residual(sample.observed, sample.expected, sample.spread)
        return require_shape(self, "residual", found, row=len(sample.observed))

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        found = self._at_rows(sample).simulate(np.asarray(sample.expected), np.asarray(sample.spread), random)
        return np.asarray(require_shape(self, "simulate", found, row=len(sample.observed)), dtype=float)

    def _at_rows(self, sample: Sample) -> Self:
        rows = np.ones(len(sample.observed))
        return with_numbers(
            self, {key: sample.places.pick(one) * rows for key, one in numbers_of(self).items()}
        )
