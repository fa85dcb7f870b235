from collections.abc import Iterator
from typing import Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.errors import nearest
from koura.framework.components.arrays import AXES, Array, Arrays, Value, varies
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Places, Sample
from koura.likelihoods.values import OfValues
from koura.observations.rows import cells_in
from koura.observations.tags import cells as tag_cells
from koura.observations.tags.declared import DeclaredTags, Growing, Paced

_EVENT_KEYS = tuple(
    f"{e}_{what}" for e in ("release", "recapture") for what in ("size", "time", "year", "season")
)
_FEW_CELLS = 8  # up to this many, a weighted sum is quicker than indexing


@component("tag_increments")
class TagIncrements(DeclaredTags):
    """The sizes of tagged animals at recapture. With no steps in the seasons, growth is fitted to them alone.

    The table has `release_size` and `recapture_size`, and a category, group or area where growth differs.
    Growth per year needs `years_at_liberty`, or `release_time` and `recapture_time` in years; if it changes
    over the years, that of `release_year` applies. Growth per moult needs `release_year`, `release_season`,
    `recapture_year` and `recapture_season`, or else a count of `moults`. Animals are released and
    recaptured during a season's fishing; in a season with none, before its growth.

    A tag keeps the growth of its category at release, and is refused if a change of shell, or maturation at a
    moult, could change that.

    Under `density_dependent_growth` each tag grows at the pace of its area while it is at liberty. It needs
    dates within the model's years: for growth per year, `release_time`, or the release's year and season.

    For each moult in turn, with probability f (interpolated between bins), increment d and its sd s:
    size' = size + f d; variance' = variance + f s^2 + f (1 - f) d^2
    sd = sqrt(variance + measurement_sd^2)

    Over several moults this variance is an approximation: it leaves out that an animal which has grown more
    then grows less, so it exceeds the population's. Growth per year is one increment over the whole time at
    liberty, so a population that shares a year among n steps has about 1 / sqrt(n) of the tags' sd. Tags
    ignore growth's `distribution` and `shrinkage`: where the sd is large against the mean, a population that
    cannot shrink grows faster than they do.

    Haist et al. (2005), appendix A.13; Francis (1988).
    """

    def resolve(self, resolver: Resolver) -> Self:
        source, rows, grid = self.data, self.data.rows, resolver.grid
        if not isinstance(self.growth, Growing):
            raise resolver.error(f"{self.address}.growth", "must name a process of type growth")
        if isinstance(self.growth, Paced) and not grid.seasons_of(self.growth.name):
            cause = "depends on density, so it must be among the seasons' steps"
            raise resolver.error(f"{self.address}.growth", cause)
        if not isinstance(self.likelihood, OfValues):
            raise resolver.error(f"{self.address}.likelihood", "must be one of single values, such as normal")
        if self.likelihood.sd is not None:
            cause = "replaces the sd that growth predicts; `measurement_sd` would add to it"
            resolver.warn(f"{self.address}.likelihood.sd", cause)
        elif self.likelihood.needs_positive or self.likelihood.sd_is == "cv":
            cause = (
                "would read the sd that growth predicts, a length, as a CV or a log sd; use normal or "
                'student_t without `sd_is = "cv"`, or give the likelihood an `sd` of its own'
            )
            raise resolver.error(f"{self.address}.likelihood", cause)
        known = (*_EVENT_KEYS, "years_at_liberty", "moults", "area", "category", *grid.groups)
        if stray := [key for key in source.columns or () if key not in known]:
            cause = f"is not a key column of tags. {nearest(stray[0], known)}"
            raise resolver.error(f"{source.address}.columns.{stray[0]}", cause)
        release = rows.numbers(source.column("release_size"), positive=True)
        recapture = rows.find(source.column("recapture_size"))
        places, described = tag_cells.place_tags(self, resolver)
        placed = attrs.evolve(
            self,
            observed=rows.numbers(recapture, minimum=0, positive=self.likelihood.needs_positive),
            used=np.ones(len(rows)),
            places=places,
            cells=cells_in(rows, recapture),
            release=release,
            described=described | {"release_size": release},
        )
        find_cells = tag_cells.by_time if self.growth.per == "year" else tag_cells.by_moults
        return attrs.evolve(placed, **attrs.asdict(find_cells(placed, resolver), recurse=False))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        faults = [*super().check(grid), *self.unplaced(self, names=("measurement_sd",))]
        yield from faults
        for at, axis in enumerate(AXES[:4]):
            for value in self.growth.coefficients().values():
                if axis not in self.axes and varies(value, axis) and np.ptp(value, axis=at).any():
                    yield "growth", f"varies by {axis}, which these tags cannot follow"
                    return
        if faults or self.likelihood.sd is not None:
            return
        pick, growth = self.places.pick, self.growth.coefficients()
        exact = (pick(self.measurement_sd) == 0) & (pick(self.likelihood.process_error) == 0)
        steady = not any(np.any(growth.get(key, 1)) for key in ("cv", "min_sd"))
        if np.any(exact & (steady | (self.described.get("moults", 1) == 0))):
            yield "measurement_sd", "must be above zero where a tag has no moult, or growth has no spread"

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        return super().labels(grid) | self.described

    def predict(self, history: History) -> Sample:
        pace = self.growth.pace_in(history) if isinstance(self.growth, Paced) else None
        increment, variance = self.increments(history.grid, pace)
        sd = jnp.sqrt(variance + self.places.pick(self.measurement_sd) ** 2 + 1e-100)
        return Sample(self.observed, self.release + increment, self.used, self.places, sd)

    def increments(self, grid: Grid, pace: Value | None = None) -> tuple[Array, Array]:
        """[tag]: the expected growth at liberty, and its variance."""
        growth, cells = self.growth, self.growth_cells
        known = {name: cells.pick(jnp.asarray(value)) for name, value in growth.coefficients().items()}
        if self.paths is None:
            known = _in_cells(known, self.cell)
            if pace is not None:
                by_year = pace[:, 0, cells.area, cells.category, 0].T  # [cell, year]
                known["pace"] = jnp.sum(self.in_years * by_year[self.cell], axis=1)
            mean, sd = growth.moments(self.release, known, self.years)
            return mean, sd**2
        if pace is not None:
            known["pace"] = cells.pick(pace)
        chances = None if self.certain else _rows(growth.moulting(grid), cells)

        def moult(size: Array, cell: Array) -> tuple[Array, Array]:
            mean, sd = growth.moments(size, _in_cells(known, cell))
            if chances is None:
                return mean, sd**2
            chance = jax.vmap(jnp.interp, (0, None, 0))(size, grid.bins.ravel(), jnp.asarray(chances)[cell])
            return chance * mean, chance * (sd**2 + (1 - chance) * mean**2)

        return self.paths.grow(moult)


def _in_cells(known: Arrays, cell: Array) -> Arrays:
    """From arrays [cell] or [1] to the value for each animal."""

    def spread(values: Array) -> Array:
        if len(values) > _FEW_CELLS:
            return values[cell]
        return values if len(values) == 1 else sum((cell == at) * values[at] for at in range(len(values)))

    return {name: spread(values) for name, values in known.items()}


def _rows(value: Value, cells: Places) -> Array:
    """[cell, bin]."""
    at = attrs.astuple(cells, recurse=False)[:4]
    return jnp.asarray(value)[
        tuple(index * (size > 1) for index, size in zip(at, value.shape[:4], strict=True))
    ]
