"""Recaptures of the groups that a [tags] table releases."""

from collections.abc import Iterator
from typing import ClassVar, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.fleet import PARTS, Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History, Record
from koura.framework.components.keys import FRACTION, NON_NEGATIVE, derived, number, part, setting
from koura.framework.components.likelihood import Likelihood
from koura.framework.components.measure import Standing
from koura.framework.components.observation import Observation, refuse_rows
from koura.framework.components.resolver import Resolver
from koura.framework.components.row_cells import BIN_COLUMNS, RowCells, at_times
from koura.framework.components.sample import Sample
from koura.framework.components.source import Source
from koura.likelihoods.counts import Binomial, OfCounts
from koura.observations.animals import is_in_numbers
from koura.observations.rows import cells_in, when_measured
from koura.observations.tags.groups import Tags, per_animal, season_starts

_ROUNDING = 1e-9  # of a time in years


@component()
class OfTags(Observation):
    tags: Tags = part("The releases.", "tags")
    fleets: tuple[Fleet, ...] | None = part(
        "The fleets that return tags. Default: all.", "fleet", None, many=True
    )
    part: str = setting("Which of a fleet's animals are looked at.", str, PARTS[0], choices=PARTS)
    added_to_expected: float = setting(
        "Added to each expected number, so that no recapture is impossible.", float, 0.0, valid=NON_NEGATIVE
    )

    covered: RowCells = derived()
    group: np.ndarray = derived()  # [row]

    def placed(self, resolver: Resolver, covered: RowCells) -> Self:
        """With all but its data."""
        source, names = self.data, self.tags.names
        group = np.zeros(len(source.rows), dtype=int)
        if len(names) > 1 or source.has("group"):
            group = source.label_indices("group", names)
        times = covered.year[:, None] + season_starts(resolver.grid)[None] - self.tags.began[group, None]
        first = times.min(axis=1, where=covered.seasons > 0, initial=np.inf)
        last = times.max(axis=1, where=covered.seasons > 0, initial=-np.inf)
        refuse_rows(source.rows, last < -_ROUNDING, "comes before its group's first release")
        used = np.maximum(first, 0) > self.tags.mixing_years - _ROUNDING
        if not used.any():
            raise resolver.error(self.address, f"every row lies within {self.tags.address}.mixing_years")
        fleets = self.fleets or tuple(resolver.named("fleet", name) for name in resolver.section("fleet"))
        return attrs.evolve(
            self, covered=covered, group=group, used=1.0 * used, places=covered.places(), fleets=fleets
        )

    def row_keys(self, grid: Grid) -> dict[str, np.ndarray]:
        return self.covered.keys(self.data, grid) | {self.data.column("group"): self.group}

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        columns = {"group": np.asarray(self.tags.names)[self.group]} | self.covered.bin_labels(
            self.data, grid
        )
        repeats = self.observed.size // len(self.observed)
        return super().labels(grid) | {name: np.repeat(column, repeats) for name, column in columns.items()}

    def reported(self, history: History, fleet: Fleet, rows: np.ndarray) -> Array:
        """The tags that a fleet returns, for some of the rows."""
        grid, tags, covered = history.grid, self.tags, self.covered.take(rows)
        sizes, year, group = grid.later(fleet.growth_elapsed), covered.year, self.group[rows]
        profile = fleet.profile(sizes, self.part) * (tags.reporting or {}).get(fleet.name, 1.0)
        total: Array = 0.0
        for season in map(grid.seasons.index, fleet.seasons or ()):
            at = grid.steps[season].index(fleet.process)
            met = history.record.outputs[season, fleet.process]["met"][:, fleet.position]
            survival = per_animal(history.record.numbers[season, at + 1], history, season, at)
            deaths = -jnp.log(jnp.maximum(survival, 1e-100))
            lost = at_times(tags.lost(grid), np.arange(len(deaths)), season)
            chance = per_animal(met, history, season, at) * _mean_left(deaths + lost) / _mean_left(deaths)
            caught = tags.follow(history)[season, at][year, group] * chance[year]
            found = jnp.sum(caught * covered.share_covered(profile, sizes, season), axis=(1, 2, 3))
            if (decay := (tags.reporting_decay or {}).get(fleet.name)) is not None:
                at_liberty = year + season_starts(grid)[season] - tags.began[group]
                found = found * jnp.exp(-decay.reshape(()) * jnp.maximum(at_liberty, 0))
            total += found * covered.seasons[:, season]
        return total


@component("tag_recaptures")
class TagRecaptures(OfTags):
    """The tags recaptured from each group, in the fleets' catches or among animals that were scanned.

    expected = detection x tagged animals caught x their chance of being reported

    With `measure`:
    expected = detection x scanned x tagged animals / all animals

    List every period in which tags were sought, with a zero where none was found.
    """

    data: Source = part(
        "Columns `group`, `year`, `recaptured`, and perhaps `season` and `fleet`; `scanned` with `measure`. "
        + BIN_COLUMNS,
        "data",
    )
    likelihood: Likelihood = part(
        "`poisson`, `negative_binomial`, or with `measure`, `binomial`.", "likelihood", {"type": "poisson"}
    )
    measure: Standing | None = part(
        "In place of `fleets`: the numbers from which scanned animals are drawn. Half of that season's tag "
        "loss has happened.",
        "measure",
        None,
    )
    detection: Value = number("The chance that a tag is seen.", 1.0, valid=FRACTION)

    scanned: np.ndarray | None = derived()
    rows_of: tuple[np.ndarray, ...] = derived(())  # for each fleet

    def resolve(self, resolver: Resolver) -> Self:
        source, rows, grid = self.data, self.data.rows, resolver.grid
        self._check_parts(resolver)
        covered = RowCells.read(source, grid)
        read = self.placed(
            resolver, when_measured(covered, rows, [self.measure], grid) if self.measure else covered
        )
        column, keys = source.column("recaptured"), read.row_keys(grid)
        observed = rows.numbers(column, minimum=0)
        if self.measure:
            scanned = rows.numbers(source.column("scanned"), positive=True)
            refuse_rows(rows, observed > scanned, "is more than were scanned", column)
            read = attrs.evolve(read, scanned=scanned, fleets=None)
        else:
            read = read._by_fleet(resolver, keys)
        rows.require_unique(keys)
        if observed.all() and len(observed) > 9 and observed.min() < 3:
            cause = (
                "has no zeros. A period in which no tag came back needs a row too, or abundance is too low"
            )
            resolver.warn(f"{self.address}.data", cause)
        likelihood = self.likelihood
        return attrs.evolve(
            read,
            observed=observed,
            cells=cells_in(rows, column),
            likelihood=attrs.evolve(likelihood, in_counts=True)
            if isinstance(likelihood, Binomial)
            else likelihood,
        )

    @classmethod
    def can_be_scored_by(cls, kind: type[Likelihood]) -> bool:
        return issubclass(kind, OfCounts)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from self.unplaced(self, names=("detection",))

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        if self.measure or not self.data.has("fleet"):
            return super().labels(grid)
        names = np.empty(len(self.observed), dtype=object)
        for fleet, rows in zip(self.fleets or (), self.rows_of, strict=True):
            names[rows] = fleet.name
        return super().labels(grid) | {"fleet": names}

    def predict(self, history: History) -> Sample:
        if self.measure:
            expected = self.scanned * self._share_tagged(history, self.measure)
        else:
            expected = jnp.zeros(len(self.observed))
            for fleet, rows in zip(self.fleets or (), self.rows_of, strict=True):
                expected = expected.at[rows].add(self.reported(history, fleet, rows))
        expected = expected * self.places.pick(self.detection) + self.added_to_expected
        return Sample(self.observed, expected, self.used, self.places, size=self.scanned)

    def with_observed(self, observed: np.ndarray) -> Self:
        return super().with_observed(observed if self.scanned is None else np.minimum(observed, self.scanned))

    def _share_tagged(self, history: History, measure: Standing) -> Array:
        (profile, sizes), year = measure.counted(history.grid, measure.fleet, measure.part), self.covered.year
        tagged = self.tags.follow(history)
        total: Array = 0.0
        for season, at in measure.positions.items():
            during = {}
            if measure.during and "middle" in (outputs := history.record.outputs[season, measure.during]):
                during["middle"] = (
                    tagged[season, at] * per_animal(outputs["middle"], history, season, at)[:, None]
                )
            some = measure.population(Record(tagged, {(season, measure.during or ""): during}), season, None)
            some = some[year, self.group] * jnp.exp(-at_times(self.tags.lost(history.grid), year, season) / 2)
            counted = self.covered.share_covered(profile, sizes, season)
            animals = jnp.sum(
                measure.population(history.record, season, None)[year] * counted, axis=(1, 2, 3)
            )
            share = jnp.sum(some * counted, axis=(1, 2, 3)) / jnp.where(animals > 1e-100, animals, 1.0)
            total += share * self.covered.seasons[:, season]
        return total

    def _check_parts(self, resolver: Resolver) -> None:
        measure, likelihood = self.measure, self.likelihood
        if not self.can_be_scored_by(type(likelihood)) or (isinstance(likelihood, Binomial) and not measure):
            cause = "must be poisson or negative_binomial; with `measure`, it may be binomial"
            raise resolver.error(f"{self.address}.likelihood", cause)
        if not measure:
            if self.data.has("scanned"):
                raise resolver.error(self.address, "needs `measure`, the animals that were scanned")
        elif self.fleets or self.part != PARTS[0]:
            raise resolver.error(self.address, "with `measure`, give `fleet` and `part` to that")
        elif not (
            is_in_numbers(measure) and isinstance(measure, Standing) and measure.interpolation == "linear"
        ):
            raise resolver.error(
                f"{self.address}.measure", "must be of type numbers, and interpolate linearly"
            )

    def _by_fleet(self, resolver: Resolver, keys: dict[str, np.ndarray]) -> Self:
        """Adds the fleet to `keys`, if the table has one."""
        grid, source, fleets = resolver.grid, self.data, self.fleets or ()
        if not fleets:
            raise resolver.error(self.address, "needs a fleet, or a `measure`")
        takes = np.ones((len(fleets), len(source.rows)), dtype=bool)
        if source.has("fleet"):
            named = keys[source.column("fleet")] = source.label_indices("fleet", [one.name for one in fleets])
            takes = named[None] == np.arange(len(fleets))[:, None]
        shape = len(grid.seasons), len(grid.areas)
        active = np.array([np.broadcast_to(fleet.active(grid)[0, :, :, 0, 0], shape) for fleet in fleets])
        fished = np.einsum("fr,fsa,rs,ra->r", takes, active, self.covered.seasons, self.covered.areas)
        refuse_rows(source.rows, fished == 0, "none of its fleets fishes in that season and area")
        return attrs.evolve(self, rows_of=tuple(map(np.flatnonzero, takes)))


@component("recapture_shares")
class RecaptureShares(OfTags):
    """How a group's recaptures in one period divide among the fleets, given their total.

    The sample size is that total. Fit the totals with `tag_recaptures`, from a table with no column `fleet`.
    """

    of_proportions = True
    sample_size_is: ClassVar[str] = "total"  # so a simulated table keeps each row's

    data: Source = part(
        "Columns `group`, `year`, perhaps `season`, and the recaptures of each fleet under its name.", "data"
    )
    likelihood: Likelihood = part("How it is scored.", "likelihood", {"type": "multinomial"})

    totals: np.ndarray = derived()

    def resolve(self, resolver: Resolver) -> Self:
        read, rows = self.placed(resolver, RowCells.read(self.data, resolver.grid)), self.data.rows
        rows.require_unique(read.row_keys(resolver.grid))
        if len(names := [fleet.name for fleet in read.fleets or ()]) < 2:
            raise resolver.error(self.address, "needs at least two fleets")
        counts = np.column_stack([rows.numbers(self.data.column(name), minimum=0) for name in names])
        totals = counts.sum(axis=1)
        return attrs.evolve(
            read,
            observed=np.where(
                totals[:, None] > 0, counts / np.maximum(totals[:, None], 1e-300), 1 / len(names)
            ),
            used=read.used * (totals > 0),
            totals=np.where(totals > 0, totals, 1.0),
            cells=cells_in(rows, *map(self.data.column, names)),
        )

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        return super().labels(grid) | {
            "fleet": np.tile([f.name for f in self.fleets or ()], len(self.observed))
        }

    def predict(self, history: History) -> Sample:
        rows = np.arange(len(self.observed))
        found = jnp.stack([self.reported(history, fleet, rows) for fleet in self.fleets or ()], axis=1) + (
            self.added_to_expected or 1e-100
        )
        return Sample(
            self.observed, found / found.sum(axis=1, keepdims=True), self.used, self.places, size=self.totals
        )


def _mean_left(rate: Array) -> Array:
    """The mean of exp(-rate t) for t from 0 to 1."""
    small = jnp.abs(rate) < 1e-6
    return jnp.where(small, 1 - rate / 2, -jnp.expm1(-rate) / jnp.where(small, 1.0, rate))
