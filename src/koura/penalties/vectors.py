"""Penalties on the values of keys: their average and their smoothness."""

from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import AXES, Array, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, Range, choice, derived, number, setting
from koura.framework.components.penalty import Penalty
from koura.framework.components.resolver import Resolver
from koura.framework.components.results import Results


@component()
class OfVector(Penalty):
    """Where the key also varies along other axes, each of its series adds to the penalty."""

    of: Value = number("The address of a key that varies by year or by bin, or a formula of such keys.")
    along: str = choice("The axis that it runs along.", "year", "bin")
    range: tuple[float, float] | None = setting(
        "The first and last year or bin that count. Default: all of the model's.", float, None, pair=True
    )
    weight: Value = number("Multiplies the penalty.", 1.0, valid=NON_NEGATIVE, varies_by=())

    span: tuple[int, int] = derived((0, 0))
    year_count: int | None = derived()  # `of` may run on into projected years, which never count

    def resolve(self, resolver: Resolver) -> Self:
        grid = resolver.grid
        labels = list(grid.years[: grid.year_count] if self.along == "year" else grid.bin_starts)
        first, last = self.range or (labels[0], labels[-1])
        if first not in labels or last not in labels:
            cause = f"must be two of the model's {self.along}s, from {labels[0]:g} to {labels[-1]:g}"
            raise resolver.error(f"{self.address}.range", cause)
        return attrs.evolve(
            self, span=(labels.index(first), labels.index(last) + 1), year_count=grid.year_count
        )

    def vector(self) -> Array:
        """[..., year or bin]."""
        values = self.of[: self.year_count].swapaxes(AXES.index(self.along), -1)
        if values.shape[-1] == 1:
            return values.repeat(self.span[1] - self.span[0], axis=-1)
        return values[..., slice(*self.span)]

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        other = "bin" if self.along == "year" else "year"
        if self.of.shape[AXES.index(self.along)] == 1 and self.of.shape[AXES.index(other)] > 1:
            yield "along", f'is "{self.along}", but `of` varies by {other}'
        if getattr(self, "scale", "linear") != "linear" and np.any(self.vector() <= 0):
            yield "scale", "takes logarithms, but `of` is not above zero throughout"


@component("average")
class Average(OfVector):
    """Holds the average of a vector near a value, as for year-class strengths.

    weight x (average - at)^2

    Casal2 user manual, additional priors.
    """

    at: Value = number("The value at which the average is held.", varies_by=())
    scale: str = choice(
        "The average: the mean, the mean of the logarithms, or the logarithm of the mean.",
        "linear",
        "log",
        "log_of_mean",
    )

    def score(self, results: Results) -> Array:
        mean = jnp.mean(jnp.log(self.vector()) if self.scale == "log" else self.vector(), axis=-1)
        average = jnp.log(mean) if self.scale == "log_of_mean" else mean
        return self.weight.reshape(()) * jnp.sum((average - self.at.reshape(())) ** 2)


@component("smoothing")
class Smoothing(OfVector):
    """Draws a vector towards a polynomial of degree `order` - 1.

    weight x sum of (differences of that order)^2

    Casal2 user manual, additional priors.
    """

    order: int = setting("1 penalises steps, and 2 changes of slope.", int, 2, valid=Range(0))
    scale: str = choice("Whether the values or their logarithms are differenced.", "linear", "log")

    def score(self, results: Results) -> Array:
        values = jnp.log(self.vector()) if self.scale == "log" else self.vector()
        return self.weight.reshape(()) * jnp.sum(jnp.diff(values, n=self.order, axis=-1) ** 2)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if (count := self.span[1] - self.span[0]) <= self.order:
            yield "order", f"must be below the number of values, {count}"
