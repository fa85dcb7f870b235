"""Reads the values of a numeric key from a table whose key columns place each row on the model's axes."""

from collections.abc import Sequence

import attrs
import numpy as np

from koura.errors import InputError, Problem, Problems
from koura.framework.components.arrays import AXES, along
from koura.framework.components.keys import Range
from koura.framework.components.resolver import Resolver
from koura.framework.components.source import Source

_SUPPLY = "or say what it takes with `value = ...`"
_ROUNDING = 0.005  # of a total


@attrs.frozen(eq=False)
class KeyedTable:
    source: Source
    values: np.ndarray  # on the five axes, with NaN where there is none
    places: np.ndarray  # on the five axes: a number for each place that the table can tell apart
    place_of_row: np.ndarray  # [row]
    faults: dict[int, Problem]  # by place; they matter only if its value is taken
    taken: set[int] = attrs.field(factory=set)  # the places whose values the key has taken

    def take(self, mask: np.ndarray) -> np.ndarray:
        places, mask = np.broadcast_arrays(self.places, mask)
        self.taken.update(places[mask].tolist())
        if faults := [fault for place, fault in self.faults.items() if place in self.taken]:
            raise InputError(*faults)
        return self.values

    @property
    def rows_taken(self) -> np.ndarray:
        return self.source.rows.rows[np.isin(self.place_of_row, list(self.taken))]


def read_keyed(
    resolver: Resolver,
    source: Source,
    address: str,
    keys: dict[str, str],
    columns: Sequence[str],
    valid: Range,
    years: range,
    filler: float | None,
) -> KeyedTable:
    """`keys` gives the key column of each axis that has one. `filler` stands for each missing value."""
    grid, rows, problems = resolver.grid, source.rows, Problems()
    positions, found = {}, []
    for axis, key in keys.items():
        with problems.catching():
            positions[axis] = source.positions(key, grid, years)
    for name in columns:
        with problems.catching():
            found.append(numbers := rows.numbers(name, allow_missing=True))
            for row in np.flatnonzero(~np.isnan(numbers) & ~valid.holds(numbers)):
                problems.add(rows.problem(row, name, f"{numbers[row]:g} must be {valid}, for {address}"))
    problems.raise_any()
    if len(set(map(rows.find, columns))) < max(len(columns), 1):
        raise resolver.error(address, "`column` must name at least one column, and each only once")
    if keys or source.sum_over:
        source.require_unique({source.column(keys[axis]): at for axis, at in positions.items()})
    elif len(rows) > 1:
        cause = "has several rows but no year, season, area, category or bin column; name one with `columns`"
        raise InputError(Problem(rows.file, f"read by {address}", cause))

    levels = {
        axis: resolver.levels(address, key if key in grid.groups else axis) for axis, key in keys.items()
    }
    sizes = [len(levels[axis]) if axis in keys else 1 for axis in AXES]
    places = np.arange(np.prod(sizes)).reshape(sizes)
    of_row = places[tuple(positions.get(axis, np.zeros(len(rows), int)) for axis in AXES)]
    totals, faults = _totals(source, columns, np.column_stack(found), of_row, places, filler)
    for row in np.flatnonzero(~np.isnan(totals[of_row]) & ~valid.holds(totals[of_row])):
        problems.add(
            rows.problem(row, None, f"the sum, {totals[of_row[row]]:g}, must be {valid}, for {address}")
        )
    problems.raise_any()
    if named := _part_that_is_a_total(source, np.nansum(found, axis=0), of_row):
        cause = f"the rows of {named} equal the sum of the others in {rows.file}, and are added to them"
        resolver.warn(address, f"{cause}. If they are totals, leave them out with `where`")
    for number, axis in enumerate(AXES):
        if keys.get(axis) in grid.groups:
            members = np.array([cells.ravel() for cells in levels[axis].values()])
            places = places.take(members.argmax(axis=0), axis=number)
    values = totals[places]
    if filler is not None:
        needed = along("year", [year in years for year in grid.years]) if sizes[0] > 1 else True
        values = np.where(np.isnan(values) & needed, filler, values)
    return KeyedTable(source, values, places, of_row, faults)


def _totals(
    source: Source,
    columns: Sequence[str],
    cells: np.ndarray,
    of_row: np.ndarray,
    places: np.ndarray,
    filler: float | None,
) -> tuple[np.ndarray, dict[int, Problem]]:
    """The sum of `cells` [row, column] for each place, and the faults of sums that lack a part.

    A place that has no number at all is NaN.
    """
    rows, blank = source.rows, np.isnan(cells)
    given = np.bincount(of_row, (~blank).sum(axis=1), places.size) > 0
    totals = np.bincount(of_row, np.nansum(cells, axis=1), places.size)
    gaps = [
        (int(of_row[row]), rows.problem(row, columns[at], f"has no value to add. Give it one, {_SUPPLY}"))
        for row, at in np.argwhere(blank & given[of_row, None])
    ]
    for place, parts in _absent_parts(source, of_row, places.size // len(places)).items():
        for part in sorted(parts):
            named = ", ".join(map(" ".join, zip(source.sum_over, part, strict=True)))
            cause = f"has no row for {named} to add to it, as other years do. Add the row, {_SUPPLY}"
            gaps.append((place, rows.problem(np.argmax(of_row == place), None, cause)))
    for place, _ in gaps:
        totals[place] += filler or 0.0
    return np.where(given, totals, np.nan), dict(gaps) if filler is None else {}


def _part_that_is_a_total(source: Source, amounts: np.ndarray, of_row: np.ndarray) -> str | None:
    """Whatever it is called. Parts that were set as fixed shares, such as a half, tell nothing."""
    for key, labels in source.summed_labels().items():
        names, of_label = np.unique(labels, return_inverse=True)
        sums = np.zeros((of_row.max() + 1, len(names)))
        np.add.at(sums, (of_row, of_label), amounts)
        telling = sums[np.count_nonzero(sums, axis=1) > 2]
        halves = np.isclose(2 * telling, telling.sum(axis=1, keepdims=True), rtol=_ROUNDING).all(axis=0)
        if (
            len(np.unique((telling / telling.sum(axis=1, keepdims=True)).round(2), axis=0)) > 1
            and halves.any()
        ):
            return f"{key} {names[halves.argmax()]}"
    return None


def _absent_parts(source: Source, of_row: np.ndarray, in_a_year: int) -> dict[int, set[tuple[str, ...]]]:
    """For each place, the labels of the rows that are summed there in other years but not in its own."""
    own: dict[int, set[tuple[str, ...]]] = {}
    usual: dict[int, set[tuple[str, ...]]] = {}
    for place, *part in zip(of_row.tolist(), *source.summed_labels().values(), strict=True):
        own.setdefault(place, set()).add(tuple(part))
        usual.setdefault(place % in_a_year, set()).add(tuple(part))
    return {place: lacking for place, parts in own.items() if (lacking := usual[place % in_a_year] - parts)}
