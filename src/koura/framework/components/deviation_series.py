"""Which years and cells have a deviation of their own, and where those lie in the estimated vector."""

import itertools
import math
from typing import Any, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.bin_ranges import bins_between, require_bins
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, choice, derived, setting
from koura.framework.components.resolver import Resolver


@component()
class DeviationSeries(Component):
    years: tuple[Any, Any] | None = setting(
        "The first and last year estimated. Default: all. Without `years`, `estimated = false` leaves only "
        "the draws of projections.",
        object,
        None,
        pair=True,
    )
    estimated: bool = setting("Whether there are any to estimate.", bool, True)
    integrate: bool = setting(
        "Treat them as random effects: a fit integrates them out, so that their sd can be estimated.",
        bool,
        False,
    )
    skip: tuple[int, ...] = setting("Years within `years` that have no estimate.", int, (), many=True)
    by: tuple[str, ...] = setting("Axes or groups that each have a series of their own.", str, (), many=True)
    shared_from: float | None = setting(
        'With `by = "bin"`: the age or lower edge from which all bins share one series.', float, None
    )
    bounds: tuple[float, float] = setting(
        "Limits on each one, which truncate its distribution.", float, (-math.inf, math.inf), pair=True
    )
    phase: int = setting(
        "The phase from which they are estimated; 0 holds them at their start.", int, 1, valid=NON_NEGATIVE
    )
    start: tuple[float, ...] = setting(
        "Start values: one, or one for each year of each series in turn.", float, (0.0,), many=True
    )
    sum_to_zero: bool = setting("Centre each series exactly. Results give the centred values.", bool, False)
    gaps: str = choice("What skipped years take.", "zero", "interpolate")
    after: str = choice(
        "What later years take. It holds for reference points too, except for the `last` recruitment "
        "strength.",
        "zero",
        "last",
        "mean",
    )

    first: int = derived(0)  # where they begin in the parameter vector
    series_of_cell: np.ndarray = derived()  # [1, season, area, category, bin]
    cell_of_series: np.ndarray = derived()  # [series, 4]
    rows: np.ndarray = derived()  # [estimate] the year of each, from the model's first
    used: np.ndarray = derived()  # [estimate] 0 for one that takes no part
    # Each year's deviation is a weighted sum of two estimates and their mean.
    picks: np.ndarray = derived()  # [year, 2]
    weights: np.ndarray = derived()  # [year, 3]

    def resolve(self, resolver: Resolver) -> Self:
        grid = resolver.grid
        first, last = self.span(resolver)
        if outside := [year for year in self.skip if not first < year < last]:
            raise resolver.error(f"{self.address}.skip", f"{outside[0]} is not between {first} and {last}")
        if self.gaps == "interpolate" and any(year <= grid.first_year for year in self.skip):
            raise resolver.error(f"{self.address}.skip", f"cannot interpolate until after {grid.first_year}")
        if self.shared_from is not None and "bin" not in self.by:
            raise resolver.error(f"{self.address}.shared_from", 'needs "bin" in the deviations\' `by`')
        years = [year for year in range(first, last + 1) if self.estimated and year not in self.skip]
        levels = [self._levels(resolver, name).items() for name in self.by]
        series, cells, names = np.zeros((1,) * 5, dtype=int), [], []
        for index, combination in enumerate(itertools.product(*levels)):
            mask = math.prod((mask for _, mask in combination), start=np.ones((1,) * 5)) > 0
            if mask.shape[0] > 1 or not mask.any():
                raise resolver.error(
                    f"{self.address}.by", "needs different axes, and cannot be by year or epoch"
                )
            series = np.where(mask, index, series)
            cells.append(np.argwhere(mask)[0, 1:])
            names += [
                ".".join((self.address, *(level for level, _ in combination), str(year))) for year in years
            ]
        if len(self.start) not in (1, len(names)):
            raise resolver.error(
                f"{self.address}.start", f"needs 1 value or {len(names)}, not {len(self.start)}"
            )
        position = len(resolver.estimates)
        for name, start in zip(names, itertools.cycle(self.start)):
            resolver.estimate(name, self.address, start, self.bounds, self.phase, None)
        if self.integrate:
            resolver.integrate(self.address)
        laid_out = attrs.evolve(
            self,
            first=position,
            series_of_cell=series,
            cell_of_series=np.array(cells),
            rows=np.array(years, dtype=int) - grid.first_year,
            start=(0.0,),  # kept out of the structure, so that new start values compile nothing
        )
        return laid_out.up_to(grid.last_year, grid)

    def span(self, resolver: Resolver) -> tuple[int, int]:
        """The first and last year. For the cohorts alive at the start, they may come before the model's."""
        address, grid = f"{self.address}.years", resolver.grid
        process = resolver.section("initial").get("cohort_strengths")
        if self.address != f"process.{process}.strength.deviations":
            return resolver.years(address, self.years or ("first", "last"))
        first, last = (
            year for year, _ in resolver.pair(address, self.years or ("first", "last"), resolver.time)
        )
        earliest = grid.first_year - len(grid.bin_starts)
        if first < earliest or last > grid.last_year:
            raise resolver.error(
                address, f"must lie from {earliest}, the oldest cohort's year, to {grid.last_year}"
            )
        return first, last

    @property
    def in_sum(self) -> Array:
        """[estimate]: 1 for those that `sum_to_zero` centres."""
        return self.used

    def up_to(self, last_year: int, grid: Grid) -> Self:
        """The same deviations, with those after a year taking no part."""
        used = self.rows <= last_year - grid.first_year
        rows = self.rows[used]
        picks, weights = np.zeros((len(grid.years), 2), dtype=int), np.zeros((len(grid.years), 3))
        inside = np.flatnonzero((rows >= 0) & (rows < len(grid.years)))
        picks[rows[inside], 0], weights[rows[inside], 0] = inside, 1
        if self.gaps == "interpolate":
            for index, (earlier, later) in enumerate(itertools.pairwise(rows)):
                share = np.arange(1, later - earlier) / (later - earlier)
                picks[earlier + 1 : later] = index, index + 1
                weights[earlier + 1 : later, :2] = np.column_stack([1 - share, share])
        if len(rows) and self.after != "zero":
            later = max(rows[-1] + 1, 0)
            picks[later:, 0] = len(rows) - 1
            weights[later:, 0 if self.after == "last" else 2] = 1
        return attrs.evolve(self, used=used.astype(float), picks=picks, weights=weights)

    def _levels(self, resolver: Resolver, name: str) -> dict[str, np.ndarray]:
        levels = resolver.levels(f"{self.address}.by", name)
        if name != "bin" or self.shared_from is None:
            return levels
        require_bins(resolver, f"{self.address}.shared_from", [self.shared_from])
        shared = bins_between(resolver.grid, (self.shared_from, math.inf)) > 0
        own = {label: mask for label, mask in levels.items() if not (mask & shared).any()}
        return own | {f"{self.shared_from:g}+": shared}

    def _series_below(self) -> Array:
        """[series]: that of the bin before its own, or itself in the first bin."""
        cells = self.cell_of_series
        # The series are in the order of `by`, so one bin lies a fixed number of series from the next.
        stride = jnp.argmax(cells[:, 3] > 0)
        return jnp.arange(len(cells)) - stride * (cells[:, 3] > 0)

    def _raw(self, values: Array) -> Array:
        shape = len(self.cell_of_series), len(self.rows)
        return values[self.first : self.first + math.prod(shape)].reshape(shape).T

    def _mean(self, raw: Array) -> Array:
        count = self.in_sum.sum()
        return (raw * self.in_sum[:, None]).sum(axis=0, keepdims=True) / (count + (count == 0))

    def _estimates(self, values: Array, xp: Any) -> tuple[Array, Array]:
        """[estimate, series], and their means [1, series]."""
        raw = self._raw(values)
        mean = self._mean(raw)
        return (raw - mean, xp.zeros_like(mean)) if self.sum_to_zero else (raw, mean)

    def _each_series(self, value: Value, xp: Any) -> Array:
        """[1, series]."""
        if value.size == 1:
            return value.reshape(1, 1) * xp.ones((1, len(self.cell_of_series)))
        at = tuple(self.cell_of_series[:, axis] * (size > 1) for axis, size in enumerate(value.shape[1:]))
        return xp.asarray(value)[0][at][None]

    def _per_series(self, value: Value, like: Array) -> Array:
        """[..., series], with as many axes as `like`."""
        return self._each_series(value, jnp).reshape((1,) * (like.ndim - 1) + (-1,))

    def _as_cells(self, yearly: Array) -> Value:
        if yearly.shape[1] == 1:
            return yearly.reshape(-1, 1, 1, 1, 1)
        return yearly[:, self.series_of_cell[0]]
