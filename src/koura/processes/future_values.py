"""Future deviations that are drawn from another key's past values, such as strengths estimated one by one."""

from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.futures import Future
from koura.framework.components.grid import Grid
from koura.framework.components.keys import derived, number, setting
from koura.framework.components.resolver import Resolver


@component()
class FromValues(Future):
    of: Value = number("The address of the key, which must be above zero.", varies_by=("year",))
    years: tuple[Any, Any] = setting("The first and last year whose values are used.", object, pair=True)

    rows: tuple[int, int] = derived((0, 0))

    def resolve(self, resolver: Resolver) -> Self:
        first, last = resolver.years(f"{self.address}.years", self.years)
        if first == last:
            raise resolver.error(f"{self.address}.years", "needs at least two years")
        start = resolver.grid.first_year
        return attrs.evolve(super().resolve(resolver), rows=(first - start, last - start + 1))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if np.any(self.past() <= 0):
            yield "of", "must be above zero in all of those years"

    def past(self) -> Array:
        values = self.of.reshape(-1)
        return values.repeat(2) if len(values) == 1 else values[slice(*self.rows)]


@component("resample_values")
class ResampleValues(FromValues):
    """The logarithms of a key's past values, drawn with replacement."""

    def draw(self, key: Array, past: Array, count: int, from_prior: Callable[[Array], Array]) -> Array:
        return jnp.broadcast_to(
            jax.random.choice(key, jnp.log(self.past()), (count, 1)), (count, past.shape[1])
        )


@component("vary_like")
class VaryLike(FromValues):
    """Normal draws with the sd of the logarithms of a key's past values, and a multiplier of mean 1."""

    def draw(self, key: Array, past: Array, count: int, from_prior: Callable[[Array], Array]) -> Array:
        sd = jnp.std(jnp.log(self.past()), ddof=1)
        return sd * jax.random.normal(key, (count, past.shape[1])) - sd**2 / 2
