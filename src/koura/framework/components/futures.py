"""How yearly deviations are drawn in a stochastic projection."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.components.component import Component, component
from koura.framework.components.keys import derived, setting
from koura.framework.components.resolver import Resolver


@component(family="future")
class Future(Component):
    first_year: Any = setting(
        "The first year that is drawn; an earlier year replaces estimates. Default: the year after the last.",
        object,
        "last+1",
    )

    first_row: int = derived(0)

    def resolve(self, resolver: Resolver) -> Self:
        grid = resolver.grid
        year = resolver.year(f"{self.address}.first_year", self.first_year, grid.last_year + 1)
        return attrs.evolve(self, first_row=year - grid.first_year)

    def draw(self, key: Array, past: Array, count: int, from_prior: Callable[[Array], Array]) -> Array:
        """[count, series] new values, given those of the model's years, `past` [year, series].

        `from_prior` turns standard normal draws into deviations that follow their own distribution.
        """
        raise NotImplementedError

    def among(self, resolver: Resolver, estimated: range, empty: Sequence[int] = ()) -> Self:
        """For errors that are estimated in a span of years, of which the `empty` ones have none."""
        return self


@component("prior")
class FromPrior(Future):
    """Fresh draws from the distribution that the estimates were given."""

    def draw(self, key: Array, past: Array, count: int, from_prior: Callable[[Array], Array]) -> Array:
        return from_prior(jax.random.normal(key, (count, past.shape[1])))


@component("none")
class NotDrawn(Future):
    """No variation: the same values as in a projection from the mode."""


@component()
class FromEstimates(Future):
    years: tuple[Any, Any] = setting("The first and last year whose estimates are used.", object, pair=True)

    rows: tuple[int, ...] = derived(())

    def among(self, resolver: Resolver, estimated: range, empty: Sequence[int] = ()) -> Self:
        address = f"{self.address}.years"
        first, last = resolver.years(address, self.years)
        years = [year for year in range(first, last + 1) if year not in empty]
        if unknown := [year for year in years if year not in estimated] if years else [first]:
            raise resolver.error(address, f"{unknown[0]} has no estimated deviation")
        return attrs.evolve(self, rows=tuple(year - resolver.grid.first_year for year in years))


@component("resample")
class Resample(FromEstimates):
    """Whole years of estimates, drawn with replacement."""

    def draw(self, key: Array, past: Array, count: int, from_prior: Callable[[Array], Array]) -> Array:
        return jnp.asarray(past)[np.array(self.rows)][jax.random.randint(key, (count,), 0, len(self.rows))]


@component("recent")
class LikeRecent(FromEstimates):
    """Normal draws with the mean and standard deviation of a range of estimates."""

    def among(self, resolver: Resolver, estimated: range, empty: Sequence[int] = ()) -> Self:
        resolved = super().among(resolver, estimated, empty)
        if len(resolved.rows) < 2:
            raise resolver.error(f"{self.address}.years", "a standard deviation needs at least two years")
        return resolved

    def draw(self, key: Array, past: Array, count: int, from_prior: Callable[[Array], Array]) -> Array:
        recent = past[np.array(self.rows)]
        normal = jax.random.normal(key, (count, past.shape[1]))
        return recent.mean(axis=0, keepdims=True) + jnp.std(recent, axis=0, ddof=1, keepdims=True) * normal
