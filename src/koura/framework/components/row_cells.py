"""The animals that each row of a table speaks of: a time, and some areas, categories and ages or sizes."""

from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.errors import InputError, nearest
from koura.framework.components.arrays import Array, Value
from koura.framework.components.grid import Grid
from koura.framework.components.observation import refuse_rows
from koura.framework.components.profile import Profile
from koura.framework.components.sample import Places
from koura.framework.components.source import Source

BIN_COLUMNS = (
    "A row may name an `area`, a `category` or a group, and an `age` or `size`. That is one bin, all from it "
    "on if written `12+`, or a range if there is a column `to`: the last age, or the upper edge. A column "
    "that is left out covers all."
)


@attrs.frozen(eq=False)
class RowCells:
    """Each mask is [row, label], and 1 where the row covers that label."""

    year: np.ndarray  # [row]
    seasons: np.ndarray
    areas: np.ndarray
    categories: np.ndarray
    bins: np.ndarray  # the model's, or its lengths
    at_length: bool

    @classmethod
    def read(cls, source: Source, grid: Grid) -> Self:
        seasons, areas, categories = [
            row_labels(source, axis, grid) for axis in ("season", "area", "category")
        ]
        key = bin_key(source)
        at_length = key in ("size", "length") and grid.structure == "age"
        bins = _bins(source, key, grid) if key else np.ones((len(source.rows), grid.shape[2]))
        return cls(source.positions("year", grid), seasons, areas, categories, bins, at_length)

    def take(self, rows: np.ndarray) -> Self:
        names = ("year", "seasons", "areas", "categories", "bins")
        return attrs.evolve(self, **{name: getattr(self, name)[rows] for name in names})

    def places(self) -> Places:
        """On each axis along which every row has just one label."""
        masks = (self.seasons, self.areas, self.categories)
        return Places(self.year, *(m.argmax(axis=1) if np.all(m.sum(axis=1) == 1) else None for m in masks))

    def keys(self, source: Source, grid: Grid) -> dict[str, np.ndarray]:
        """By column, what tells the rows apart."""
        columns = {
            source.column("year"): self.year,
            source.key_for("season", grid): self.seasons.argmax(axis=1),
            source.key_for("area", grid): self.areas.argmax(axis=1),
            source.key_for("category", grid): self.categories.argmax(axis=1),
            bin_key(source): self.bins.argmax(axis=1),
        }
        return {name: values for name, values in columns.items() if name}

    def bin_labels(self, source: Source, grid: Grid) -> dict[str, np.ndarray]:
        if not (key := bin_key(source)):
            return {}
        starts = np.asarray(grid.lengths if self.at_length else grid.bin_starts)
        return {"age" if _holds_ages(key, grid) else "size": starts[self.bins.argmax(axis=1)]}

    def total(self, animals: Array) -> Array:
        """[row] from [row, area, category, bin or length]."""
        return jnp.sum(animals * self._within() * self.bins[:, None, None], axis=(1, 2, 3))

    def share_covered(self, profile: Profile, grid: Grid, season: int) -> Array:
        """[row, area, category, bin]: the share of each cell that a row covers and a profile counts."""
        if not self.at_length:
            return (
                self._within() * self.bins[:, None, None] * at_times(profile.at_bin(grid), self.year, season)
            )
        lengths = self.bins[:, None, None] * at_times(profile.by_length, self.year, season)
        spread = jnp.einsum("...al,...l->...a", at_times(grid.length_given_age, self.year, season), lengths)
        return self._within() * spread * at_times(profile.by_bin, self.year, season)

    def _within(self) -> Array:
        return self.areas[:, :, None, None] * self.categories[:, None, :, None]


def at_times(value: Value | None, years: Array, season: int) -> Array:
    """[year or 1, ...] from [year, season, ...], where either may be 1 long. None stands for 1."""
    if value is None:
        return 1.0
    in_season = value[:, season if value.shape[1] > 1 else 0]
    return jnp.asarray(in_season)[years] if len(in_season) > 1 else in_season


def bin_key(source: Source) -> str | None:
    return next((key for key in ("age", "size", "length", "bin") if source.has(key)), None)


def require_season(source: Source, cells: RowCells) -> None:
    if np.any(cells.seasons.sum(axis=1) > 1):
        raise InputError(source.rows.problem(None, None, "needs a column `season`, with one for each row"))


def row_labels(source: Source, axis: str, grid: Grid) -> np.ndarray:
    """[row, label]: 1 where the row covers that label."""
    labels, key = grid.labels(axis), source.key_for(axis, grid)
    if key is None:
        return np.ones((len(source.rows), len(labels)))
    levels = grid.groups[key][1].values() if key in grid.groups else [(label,) for label in labels]
    members = np.array([[float(label in level) for label in labels] for level in levels])
    return members[source.positions(key, grid)]


def _holds_ages(key: str, grid: Grid) -> bool:
    return key == "age" or (key == "bin" and grid.structure == "age")


def _bins(source: Source, key: str, grid: Grid) -> np.ndarray:
    rows, column, ages = source.rows, source.column(key), _holds_ages(key, grid)
    edges = np.array((*grid.ages, *np.add(grid.ages[-1:], 1)) if ages else grid.sizes or grid.lengths)
    if not len(edges):
        needed = "an age model" if ages else "size bins, or an age model with `population.lengths`"
        raise InputError(rows.problem(None, column, f"needs {needed}"))
    low, plus = rows.bins(column)
    hint = nearest("", (f"{edge:g}" for edge in edges[:-1]))
    starts = np.isclose(low[:, None], edges[None, :-1])
    refuse_rows(rows, ~starts.any(axis=1), f"is not an age or lower edge of the model's bins. {hint}", column)
    first = starts.argmax(axis=1)
    end = first + 1
    if source.has("to"):
        high = rows.numbers(source.column("to"), allow_missing=True) + ages
        ends = np.isclose(high[:, None], edges[None])
        end = np.where(np.isnan(high), end, ends.argmax(axis=1))
        cause = f"must be {'an age, from' if ages else 'an edge of the bins, above'} the row's {key}"
        refuse_rows(rows, end <= first, cause, source.column("to"))
    index = np.arange(len(edges) - 1)[None]
    return 1.0 * ((index >= first[:, None]) & ((index < end[:, None]) | plus[:, None]))
