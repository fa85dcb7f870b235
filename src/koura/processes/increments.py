"""Expected growth increments, as functions of size."""

import math
from collections.abc import Iterator
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.alone import alone
from koura.framework.components.arrays import NOT_BY_BIN, Array, Arrays, Value
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, as_cells, number, numbers_of, setting
from koura.framework.components.resolver import Resolver

_TINY = 1e-12


@component(family="increment")
class Increment(Component):
    """A new increment declares its keys, which must not vary by bin, and defines `mean`."""

    def __call__(self, size: Array, years: float | None = None) -> Array:
        """The increment at these sizes over a time, or over one moult."""
        own = alone(self, Grid())
        return own.mean(as_cells(size), own.coefficients(), years)

    def coefficients(self) -> Arrays:
        """What `mean` needs that does not depend on size. By default, the numeric keys."""
        return numbers_of(self)

    def mean(self, size: Array, known: Arrays, years: Array | None) -> Array:
        """The increment over a time, or over one moult if `years` is None. `known` is from `coefficients`."""
        raise NotImplementedError


@component()
class ThroughTwoSizes(Increment):
    resolves_alone = True

    sizes: tuple[float, float] = setting("Two reference sizes.", float, pair=True, valid=POSITIVE)
    first: Value = number(
        "The increment at the first size.", unit="length", valid=POSITIVE, varies_by=NOT_BY_BIN
    )
    second: Value | None = number(
        "The increment at the second size.", None, unit="length", varies_by=NOT_BY_BIN
    )
    drop: Value | None = number(
        "In place of `second`: how much less it is than `first`.", None, unit="length", varies_by=NOT_BY_BIN
    )

    def resolve(self, resolver: Resolver) -> Self:
        if (self.second is None) == (self.drop is None):
            raise resolver.error(self.address, "needs either `second` or `drop`")
        if self.sizes[0] >= self.sizes[1]:
            raise resolver.error(f"{self.address}.sizes", "the second size must be above the first")
        return self

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        small, large = self.grown()
        if np.any(large <= small):
            key = "second" if self.drop is None else "drop"
            yield key, f"leaves an animal of {self.sizes[1]:g} no larger than one of {self.sizes[0]:g}"

    def grown(self) -> tuple[Value, Value]:
        """What the two reference sizes grow to."""
        second = self.first - self.drop if self.second is None else self.second
        return self.sizes[0] + self.first, self.sizes[1] + second


@component("linear")
class LinearIncrement(ThroughTwoSizes):
    """A straight line through the increments at two sizes: von Bertalanffy growth.

    size' = a + b size, and over t years, size' = a (1 - b^t) / (1 - b) + b^t size

    Francis (1988).
    """

    def coefficients(self) -> Arrays:
        return _line(*self.sizes, *self.grown())

    def mean(self, size: Array, known: Arrays, years: Array | None) -> Array:
        return _along_line(size, known, years) - size


@component("schnute")
class SchnuteIncrement(ThroughTwoSizes):
    """A curve through the increments at two sizes. With a shape of 1 it is `linear`.

    size'^shape = a + b size^shape, and over t years, a (1 - b^t) / (1 - b) + b^t size^shape

    Francis (1995), after Schnute (1981).
    """

    shape: Value = number(
        "Above 1, the increment falls fastest at small sizes.", valid=POSITIVE, varies_by=NOT_BY_BIN
    )

    def coefficients(self) -> Arrays:
        unit = self.sizes[0]  # keeps the powers near 1
        points = ((size / unit) ** self.shape for size in (*self.sizes, *self.grown()))
        return _line(*points) | {"shape": self.shape}

    def mean(self, size: Array, known: Arrays, years: Array | None) -> Array:
        unit, shape = self.sizes[0], known["shape"]
        # exp and log, since the derivative of a power would repeat both
        raised = _along_line(jnp.exp(shape * jnp.log(size / unit)), known, years)
        return unit * jnp.exp(jnp.log(jnp.maximum(raised, _TINY)) / shape) - size


@component("inverse_logistic")
class InverseLogisticIncrement(Increment):
    """Steady growth at small sizes, falling towards none. Over t years it is t times as much.

    maximum / (1 + 19^((size - midpoint) / to_95))

    Haddon, Mundy & Tarbath (2008).
    """

    maximum: Value = number(
        "The increment of the smallest animals.", unit="length", valid=POSITIVE, varies_by=NOT_BY_BIN
    )
    midpoint: Value = number("The size at which it has halved.", unit="length", varies_by=NOT_BY_BIN)
    to_95: Value = number(
        "How much further on it has fallen by 95%.", unit="length", valid=POSITIVE, varies_by=NOT_BY_BIN
    )

    def mean(self, size: Array, known: Arrays, years: Array | None) -> Array:
        share = jax.nn.sigmoid(math.log(19) * (known["midpoint"] - size) / known["to_95"])
        return known["maximum"] * share * (1.0 if years is None else years)


def _line(small: Array, large: Array, small_after: Array, large_after: Array) -> Arrays:
    slope = jnp.maximum((large_after - small_after) / (large - small), _TINY)
    return {"slope": slope, "log_slope": jnp.log(slope), "intercept": small_after - slope * small}


def _along_line(x: Array, known: Arrays, years: Array | None) -> Array:
    """x' = intercept + slope x, applied once or for any number of years."""
    if years is None:
        return known["intercept"] + known["slope"] * x
    change, yearly = jnp.expm1(known["log_slope"] * years), known["slope"] - 1
    level = jnp.abs(yearly) < 1e-7
    repeats = jnp.where(level, years * (1 + (years - 1) * yearly / 2), change / jnp.where(level, 1.0, yearly))
    return known["intercept"] * repeats + (1 + change) * x
