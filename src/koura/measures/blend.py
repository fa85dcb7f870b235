from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.errors import InputError, Problem
from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import choice, derived, part
from koura.framework.components.measure import OfAnimals
from koura.framework.components.observation import refuse_rows
from koura.framework.components.profile import Profile
from koura.framework.components.resolver import Resolver
from koura.framework.components.source import Source

_TINY = 1e-100


@component("blend")
class Blend(OfAnimals):
    """Another measure, averaged over several times, for an index or a composition that pools their samples.

    Each row of the table adds one `year` and `season`, with a `weight`, to the mean that stands at
    `into_year` and `into_season`. Any other time keeps its own value.
    """

    of: OfAnimals = part("The animals.", "measure")
    data: Source = part("The table.", "data")
    mean_is: str = choice(
        'Of the numbers; of their logarithms; or, for "shares", of each time\'s proportions '
        "among all areas, categories and bins. An index has no shares, and takes the mean of the numbers.",
        "arithmetic",
        "geometric",
        "shares",
    )

    taken: np.ndarray = derived()  # [2, row]: the year and season that each row adds
    into: np.ndarray = derived()  # [2, row]
    shares: np.ndarray = derived()  # [row]

    def resolve(self, resolver: Resolver) -> Self:
        grid, source, rows = resolver.grid, self.data, self.data.rows
        if not isinstance(self.of, OfAnimals):
            raise resolver.error(f"{self.address}.of", "must be a measure of numbers, biomass or catch")
        for key in ("categories", "selectivity", "weight", "growth_elapsed", "seasons"):
            if getattr(self, key) is not None:
                raise resolver.error(f"{self.address}.{key}", "belongs to the measure in `of`")
        seasons = [grid.seasons.index(name) for name in self.of.when(grid)]

        def season(key: str) -> np.ndarray:
            if len(seasons) == 1 and not source.has(key):
                return np.full(len(rows), seasons[0])
            found = source.label_indices(key, grid.seasons)
            refuse_rows(rows, ~np.isin(found, seasons), "is a season that `of` lacks", source.column(key))
            return found

        taken = np.array([source.positions("year", grid), season("season")])
        into = np.array([rows.years(source.column("into_year")) - grid.first_year, season("into_season")])
        refuse_rows(rows, into[0] < 0, f"comes before {grid.first_year}", source.column("into_year"))
        weights = rows.numbers(source.column("weight"), minimum=0, positive=True)
        blend = np.unique(into, axis=1, return_inverse=True)[1].ravel()
        kept = into[0] < grid.year_count  # a peel may have cut away the others' own year
        return attrs.evolve(
            self,
            seasons=self.of.seasons,
            taken=taken[:, kept],
            into=into[:, kept],
            shares=(weights / np.bincount(blend, weights)[blend])[kept],
        )

    @property
    def weighed(self) -> bool:
        return self.of.weighed

    def own_unit(self, weight_unit: str) -> str:
        return self.of.unit_in(weight_unit)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        return iter(())

    def amounts(self, history: History) -> tuple[Array, None]:
        mean = "arithmetic" if self.mean_is == "shares" else self.mean_is
        return self._blended(self.of.amounts(history)[0], history.grid, mean), None

    def animals(self, history: History, at_length: bool) -> Array:
        return self._blended(self.of.animals(history, at_length), history.grid, self.mean_is)

    def sources(self, history: History) -> Iterator[tuple[Array, Profile, Grid]]:
        cause = "serves an index, or proportions at age or at size, and no other observation"
        raise InputError(Problem("", self.address, cause))

    def _blended(self, array: Array, grid: Grid, mean: str) -> Array:
        """[year, season, area, ...]."""
        if len(array) < grid.year_count:  # an equilibrium
            return array
        array, into = jnp.asarray(array), tuple(self.into)
        parts = array[tuple(self.taken)]
        if mean == "shares":
            parts = parts / (parts.sum(axis=tuple(range(2, parts.ndim)), keepdims=True) + _TINY)
        shares = self.shares.reshape((-1,) + (1,) * (parts.ndim - 1))
        if mean != "geometric":
            return array.at[into].set(0.0).at[into].add(shares * parts)
        logs = jnp.zeros_like(array).at[into].add(shares * jnp.log(parts + _TINY))
        return array.at[into].set(0.0).at[into].add(shares * jnp.exp(logs[into]))
