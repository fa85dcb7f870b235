"""Numbers at age or at size, in a catch or a survey, each scored as a value of its own."""

from collections.abc import Iterator
from typing import ClassVar, Self

import attrs
import numpy as np

from koura.errors import InputError, Problems
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import POSITIVE, derived, number, part, setting
from koura.framework.components.measure import OfAnimals, Standing
from koura.framework.components.observation import refuse_rows
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Places, Sample
from koura.observations.ageing.errors import AgeingError, reader_column, readers_of
from koura.observations.animals import is_in_numbers, measure_or_landings, model_edges
from koura.observations.compositions.table import Entries
from koura.observations.numbers.table import kept, read_numbers
from koura.observations.numbers.timing import mistimed
from koura.observations.series import Series


@component()
class NumbersAtBins(Series):
    """Each row of `observed` is one bin of one sample."""

    bin_keys: ClassVar[tuple[str, ...]]

    measure: OfAnimals | None = part("The animals that are counted.", "measure", None)
    fleet: Fleet | None = part("In place of `measure`: count this fleet's landed catch.", "fleet", None)
    column: str | None = setting("In a long table, the column of numbers.", str, None)
    bin_prefix: str = setting("In a wide table, what comes before the number in each bin's header.", str, "")
    plus_group_from: float | None = setting(
        "The bin into which all above it are summed, in the table and the model. Default: one headed as 10+.",
        float,
        None,
    )
    q: Value = number("Catchability, or any other scale on the prediction.", 1.0, valid=POSITIVE)
    effort_column: str | None = setting(
        "The column of effort. Default: `effort`, if the table has it. A row without effort is left out.",
        str,
        None,
    )

    effort: np.ndarray | None = derived()  # [row]
    classes: np.ndarray = derived()  # [row]: which of the model's [category x bin], or of `summing`'s classes
    summing: np.ndarray | None = derived()  # [category x bin, class]; None where no cells are summed
    at_length: bool = derived(False)
    named: dict[str, np.ndarray] = derived(compiled=False)  # each row's bin, and any category

    def resolve(self, resolver: Resolver) -> Self:
        self.require_likelihood(resolver)
        grid, source, measure = resolver.grid, self.data, self._counted(resolver)
        starts, problems = np.array(model_edges(resolver, self.address, self.bin_keys[0])[:-1]), Problems()
        key = source.key_for("category", grid)
        with problems.catching():
            places = self.place_rows(resolver, measure)
        with problems.catching():
            levels = source.positions(key, grid) if key else np.zeros(len(source.rows), dtype=int)
        with problems.catching():
            entries = read_numbers(source, self.bin_keys, self.column, self.bin_prefix)
        problems.raise_any()
        keys = self.row_keys(places) | ({source.column(key): levels} if key else {})
        self._require_unique(keys, entries)
        effort = self._effort()
        top = self._plus_group(resolver, entries, starts)
        entries, members = self._complete(entries, keys, top, effort)
        first = np.array([own[0] for own in members])
        position, bins = entries.position[first], self._bins_of(entries, starts, top)[first]
        rows, observed = source.rows.take(position), np.array([entries.value[own].sum() for own in members])
        self._refuse_zeros(observed, position, entries.column[first])
        at_length = self.bin_keys[0] != "age" and grid.structure == "age"
        places = attrs.evolve(
            places.take(position),
            category=levels[position] if key == "category" else None,
            bin=None if at_length else bins,
        )
        self._check_timing(resolver, measure, position, places)
        names = resolver.levels(self.address, key) if key else {"": np.ones(1)}
        plus = top is not None and top < starts[-1]
        covers = np.eye(len(starts))[bins] + plus * np.outer(starts[bins] == top, starts > (top or 0))
        among = np.array([np.broadcast_to(mask.ravel(), len(grid.categories)) for mask in names.values()])
        summing, classes = _classes(among[levels[position]], covers)
        named = {self.bin_keys[0]: starts[bins]}
        return attrs.evolve(
            self,
            measure=measure,
            data=attrs.evolve(source, rows=rows),
            observed=observed,
            used=np.ones(len(observed)),
            places=places,
            sd=self._errors(resolver, entries, position, observed, len(first) < len(entries.value)),
            effort=None if effort is None else effort[position],
            classes=classes,
            summing=summing,
            plus_group_from=top,
            at_length=at_length,
            named=named | ({"category": np.array(list(names))[levels[position]]} if key else {}),
            cells=tuple(
                tuple((int(source.rows.rows[entries.position[at]]), str(entries.column[at])) for at in own)
                for own in members
            ),
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from self.unplaced(self, names=("q",))

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        return {axis: column for axis, column in super().labels(grid).items() if axis != "bin"} | self.named

    def predict(self, history: History) -> Sample:
        assert self.measure is not None
        animals, places = self.measure.animals(history, self.at_length), self.places
        expected = self.numbers(self.measure.pooled(animals, history.grid, **self.pooling()), history.grid)
        expected = expected * places.pick(self.q)
        expected = expected if self.effort is None else expected * self.effort
        return Sample(self.observed, expected, self.used, places, self.sd)

    def numbers(self, animals: Array, grid: Grid) -> Array:
        """[row], from [year, season, area, category, bin]."""
        at = (0 if index is None else index for index in (self.places.season, self.places.area))
        return self.in_classes(animals)[self.places.year, *at, self.classes]

    def in_classes(self, animals: Array) -> Array:
        """[..., class], from [..., category, bin]."""
        cells = animals.reshape(*animals.shape[:-2], -1)
        return cells if self.summing is None else cells @ self.summing

    def _counted(self, resolver: Resolver) -> OfAnimals:
        if not is_in_numbers(measure := measure_or_landings(self, resolver)):
            cause = 'must be a measure of type "numbers", or a catch with `counted_in = "numbers"`'
            raise resolver.error(f"{self.address}.measure", cause)
        return measure

    def _require_unique(self, keys: dict[str, np.ndarray], entries: Entries) -> None:
        source = self.data
        if not entries.long:
            source.rows.require_unique(keys)
            return
        column = source.column(next(key for key in self.bin_keys if source.has(key)))
        of_entries = {name: values[entries.position] for name, values in keys.items()}
        source.rows.take(entries.position).require_unique(of_entries | {column: entries.bin})

    def _effort(self) -> np.ndarray | None:
        if not (self.effort_column or self.data.rows.has("effort")):
            return None
        return self.data.rows.numbers(self.effort_column or "effort", allow_missing=True)

    def _plus_group(self, resolver: Resolver, entries: Entries, starts: np.ndarray) -> float | None:
        top = entries.plus_from if self.plus_group_from is None else self.plus_group_from
        if top is None:
            return None
        if not np.isclose(top, starts).any():
            cause = f"the plus group, {top:g}, is not one of the model's bins, which end at {starts[-1]:g}"
            raise resolver.error(self.address, f"{cause}; give a `plus_group_from` that is")
        if not np.isclose(top, entries.bin).any():
            raise resolver.error(
                f"{self.address}.plus_group_from", f"{self.data.rows.file} has no bin {top:g}"
            )
        return float(starts[np.isclose(top, starts).argmax()])

    def _complete(
        self, entries: Entries, keys: dict[str, np.ndarray], top: float | None, effort: np.ndarray | None
    ) -> tuple[Entries, list[list[int]]]:
        """The entries that are used, and those that make up each value. A sum must have every part."""

        def gathered(entries: Entries) -> list[list[int]]:
            bins = np.minimum(entries.bin, np.inf if top is None else top).round(9)
            found: dict[tuple, list[int]] = {}
            for at, key in enumerate(
                zip(*(own[entries.position] for own in keys.values()), bins, strict=True)
            ):
                found.setdefault(key, []).append(at)
            return list(found.values())

        wanted = np.ones(len(entries.value), bool) if effort is None else effort[entries.position] > 0
        for own in gathered(entries):
            wanted[own] &= not np.isnan(entries.value[own]).any()
        if not wanted.any():
            raise InputError(self.data.rows.problem(None, None, f"holds no values for {self.address}"))
        entries = kept(self.data, entries, wanted)
        return entries, gathered(entries)

    def _bins_of(self, entries: Entries, starts: np.ndarray, top: float | None) -> np.ndarray:
        """[entry]: its bin among the model's."""
        values, problems = np.minimum(entries.bin, np.inf if top is None else top), Problems()
        matches = np.isclose(values[:, None], starts[None])
        for value in np.unique(values[~matches.any(axis=1)]):
            at = int(np.argmax(values == value))
            advice = (
                f"Sum it with `plus_group_from = {starts[-1]:g}`, or leave" if value > starts[-1] else "Leave"
            )
            cause = (
                f"{value:g} is not one of the model's bins, which run from {starts[0]:g} to {starts[-1]:g}. "
                f"{advice} it out with the table's `{'where' if entries.long else 'ignore'}`"
            )
            row = entries.position[at] if entries.long else None
            problems.add(self.data.rows.problem(row, entries.column[at], cause))
        problems.raise_any()
        return matches.argmax(axis=1)

    def _refuse_zeros(self, observed: np.ndarray, position: np.ndarray, columns: np.ndarray) -> None:
        problems = Problems()
        cause = (
            f"is zero, which a {self.likelihood.type_name} likelihood cannot score. To leave zeros out, give "
            "the table `missing = [0]`"
        )
        for column in np.unique(columns) if self.likelihood.needs_positive else ():
            with problems.catching():
                refuse_rows(self.data.rows, position[(observed == 0) & (columns == column)], cause, column)
        problems.raise_any()

    def _check_timing(self, resolver: Resolver, measure: OfAnimals, position: np.ndarray, at: Places) -> None:
        rows = self.data.rows.take(position)
        if not (rows.has("start") and rows.has("end") and isinstance(measure, Standing)):
            return
        assert at.season is not None
        if cause := mistimed(resolver, measure, rows, at.season):
            resolver.warn(f"{self.address}.measure", cause)

    def _errors(
        self, resolver: Resolver, entries: Entries, position: np.ndarray, observed: np.ndarray, summed: bool
    ) -> np.ndarray | None:
        if not self.error_column:
            return None
        if summed if entries.long else self.error_is == "natural_sd":
            cause = "cannot serve for several bins at once; give a long table, with one row for each value"
            raise resolver.error(f"{self.address}.error_column", cause)
        given = self.data.rows.take(position).numbers(self.error_column, minimum=0)
        return self.likelihood.sd_from(self.error_is, given, observed)


def _classes(categories: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """`summing` and `classes`, from the categories [row, category] and bins [row, bin] that rows cover."""
    cells = (categories[:, :, None] * bins[:, None]).reshape(len(bins), -1)
    if np.all(cells.sum(axis=1) == 1):
        return None, cells.argmax(axis=1)
    distinct, classes = np.unique(cells, axis=0, return_inverse=True)
    return distinct.T, classes.ravel()


@component("numbers_at_age")
class NumbersAtAge(NumbersAtBins):
    """Numbers at age in a catch or a survey, from a wide or long table.

    expected = q x effort x numbers

    With a column of categories, or of a group such as sex, each has its own numbers. Missing and negative
    cells are left out.
    """

    bin_keys = ("age", "bin")

    ageing_error: AgeingError | None = part("How true ages become the ages read.", "ageing_error", None)

    readers: np.ndarray | None = derived()  # [row]

    def resolve(self, resolver: Resolver) -> Self:
        resolved = super().resolve(resolver)
        return attrs.evolve(resolved, readers=readers_of(self.ageing_error, resolved.data))

    def row_keys(self, places: Places) -> dict[str, np.ndarray]:
        return super().row_keys(places) | reader_column(self.ageing_error, self.data)

    def numbers(self, animals: Array, grid: Grid) -> Array:
        if not self.ageing_error:
            return super().numbers(animals, grid)
        read = self.ageing_error.read(self.at_rows(animals), grid, self.places.year, self.readers)
        return self.in_classes(read)[np.arange(len(read)), self.classes]


@component("numbers_at_size")
class NumbersAtSize(NumbersAtBins):
    """As `numbers_at_age`, in the model's size or length bins, which are known by their lower edges.

    expected = q x effort x numbers
    """

    bin_keys = ("size", "length", "bin")
