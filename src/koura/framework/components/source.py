"""Where a table comes from, and how its rows map to a model's axes."""

import json
import re
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from koura.errors import InputError, Problems, nearest
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import derived, setting
from koura.framework.components.resolver import Resolver, as_list
from koura.framework.tables import Table, fold
from koura.framework.tables.cells import is_year
from koura.framework.tables.ledger import Ledger
from koura.framework.tables.times import parts_of_years
from koura.framework.tables.totals import TOTALS

BIN_KEYS = ("bin", "age", "size", "length")
_YEAR_KEYS = ("year", "release_year", "recapture_year")  # each has a season key to match
_WHOLES = (*TOTALS, "subtotal", "annual", "combined", "both", "overall")

_SAYS_SIMULATED = re.compile(rb"(\xef\xbb\xbf)?#\s*(these records are )?simulated", re.IGNORECASE)


@component("", family="data")
class Source(Component):
    """A table, and which of its rows and columns to use. `data = "cpue.csv"` is short for `table` alone."""

    table: str = setting("The file. Looked for in `--data`, then beside the model file.", str)
    sheet: str | None = setting("The sheet of a workbook.", str, None)
    where: dict[str, Any] | None = setting(
        "Keep the rows that match, as in `{ series = [1, 2] }`.", dict, None
    )
    years: tuple[int, int] | None = setting("Keep the rows of these years only.", int, None, pair=True)
    columns: dict[str, Any] | None = setting(
        'The file\'s names for key columns, as in `{ area = "region" }`.', dict, None
    )
    map: dict[str, Any] | None = setting(
        "The model's labels for the file's, as in `{ category = { 1 = \"male\" } }`.", dict, None
    )
    sum_over: tuple[str, ...] = setting(
        'Add up the rows that differ only in these columns, as in `"season"`.', str, (), many=True
    )
    ignore: tuple[str, ...] = setting("Columns to leave out.", str, (), many=True)
    missing: tuple[str, ...] = setting("Markers of a missing value, as in `[-999]`.", str, (), many=True)
    decimal: str | None = setting(
        "The decimal mark, where the file is ambiguous.", str, None, choices=(".", ",")
    )
    encoding: str | None = setting("The text encoding, where the file is ambiguous.", str, None)

    rows: Table = derived(compiled=False)  # those that are kept, with years and seasons apart
    whole: Table = derived(compiled=False)
    file_name: str = derived("", compiled=False)  # its name among the saved inputs
    simulated: bool = derived(False, compiled=False)
    times: dict[int, str] = derived(compiled=False)  # by row, where decimal years stand for a season column

    @classmethod
    def expand(cls, written: Any) -> Any:
        return {"table": written} if isinstance(written, str) else written

    def resolve(self, resolver: Resolver) -> Self:
        for key, renamed in (self.columns or {}).items():
            if not isinstance(renamed, str):
                raise resolver.error(f"{self.address}.columns.{key}", "must be the name of a column")
        for key, mapping in (self.map or {}).items():
            resolver.table(f"{self.address}.map.{key}", mapping)
        file_name, content, whole = resolver.open_table(self)
        rows = self._kept(attrs.evolve(whole, ledger=Ledger()), resolver.grid)
        for name in self.ignore:
            rows = rows.without(name)
        if not len(rows):
            raise resolver.error(self.address, f"no row of {self.table} is left to use")
        times = self._times(whole.take(np.isin(whole.rows, rows.rows)), resolver.grid)
        summed = (self._header(key) for key in self.sum_over if not (times and key == "season"))
        for name in (*(self.columns or {}).values(), *summed):
            rows.find(name)
        simulated = bool(_SAYS_SIMULATED.match(content))
        return attrs.evolve(
            self, rows=rows, whole=whole, file_name=file_name, simulated=simulated, times=times
        )

    @property
    def ledger(self) -> Ledger:
        assert self.rows.ledger is not None
        return self.rows.ledger

    def column(self, key: str) -> str:
        """The file's name for a key column."""
        self.ledger.asked.add(key)
        return self._header(key)

    def has(self, key: str) -> bool:
        return self.rows.has(self.column(key))

    def key_for(self, axis: str, grid: Grid) -> str | None:
        """The column that places rows on an axis: the axis itself or one of its groups."""
        keys = [axis, *(name for name, (grouped, _) in grid.groups.items() if grouped == axis)]
        if axis == "bin" and grid.structure != "biomass":
            keys.append(grid.structure)
        claimed = {fold(self._header(key)): key for key in self.columns or ()}
        return next(
            (key for key in keys if self.has(key) and claimed.get(fold(self.column(key)), key) == key), None
        )

    def label_indices(self, key: str, valid: Sequence[str], shared: str | None = None) -> np.ndarray:
        """Each row's index among `valid`. The map of the key `shared` applies too."""
        mapping = self._mapping(shared or key) | self._mapping(key)
        self.ledger.applied |= {f"map.{key}", f"map.{shared or key}"}
        advice = f'Or say what it means, as in `map.{key} = {{ LABEL = "{valid[0]}" }}`.'
        return self.rows.labels(self.column(key), valid, mapping or None, advice)

    def summed_labels(self) -> dict[str, list[str]]:
        """For a reader that adds rows up: the labels [row] that tell its parts apart, by `sum_over` key."""
        self.ledger.applied.add("sum_over")
        return {
            key: [self.times[row] for row in self.rows.rows.tolist()]
            if self.times and key == "season"
            else self.rows.folded(self.column(key))
            for key in self.sum_over
        }

    def require_unique(self, keys: dict[str, Any]) -> None:
        """For a reader that can add rows up: refuses rows that share `keys`, and are not to be summed."""
        parts = {self.column(key): labels for key, labels in self.summed_labels().items()}
        self._refuse_totals(keys, parts)
        keys = keys | {
            name: [f"{at} {label}" for at, label in zip(keys[name], labels, strict=True)]
            if name in keys
            else labels
            for name, labels in parts.items()
        }
        try:
            self.rows.require_unique(keys)
        except InputError:
            timed = bool(self.times) and "season" not in self.sum_over
            if apart := "season" if timed else self._column_that_tells_apart(keys):
                advice = (
                    f"Their {'time' if timed else apart} differs in the file: to add them up, give the table "
                    f"`sum_over = {json.dumps([*self.sum_over, apart] if self.sum_over else apart)}`; "
                    "to choose among them, use `where`."
                )
                self.rows.require_unique(keys, advice)
            raise

    def positions(self, key: str, grid: Grid, years: range | None = None) -> np.ndarray:
        """Each row's index among the years, bins, labels or group levels that `key` names."""
        column, rows, problems = self.column(key), self.rows, Problems()
        if key == "year":
            years = years or range(grid.first_year, grid.last_year + 1)
            found = rows.years(column)
            for row in np.flatnonzero((found < years[0]) | (found > years[-1])):
                cause = f"{found[row]} is outside the years {years[0]} to {years[-1]}"
                problems.add(rows.problem(row, column, f"{cause}; to leave it out, give the table `years`"))
            problems.raise_any()
            return found - grid.first_year
        if key in ("bin", "age", "size"):
            return self.bin_positions(key, grid)
        valid = list(grid.groups[key][1]) if key in grid.groups else grid.labels(key)
        if len(valid) == 1 and key not in (self.map or ()) and self._is_summed(key):
            return np.zeros(len(rows), dtype=int)
        return self.label_indices(key, valid)

    def bin_positions(self, key: str, grid: Grid) -> np.ndarray:
        """[row]: the bins whose ages or lower edges a column holds."""
        column, rows, problems = self.column(key), self.rows, Problems()
        bins, plus = rows.bins(column)
        matches = np.isclose(bins[:, None], np.asarray(grid.bin_starts)[None])
        for row in np.flatnonzero(plus & (bins < grid.bin_starts[-1])):
            cause = f"{bins[row]:g}+ is not the model's last bin; give each bin a row"
            problems.add(rows.problem(row, column, cause))
        for row in np.flatnonzero(~matches.any(axis=1)):
            hint = nearest("", grid.labels("bin"))
            problems.add(
                rows.problem(row, column, f"is not an age or lower edge of the model's bins. {hint}")
            )
        problems.raise_any()
        return matches.argmax(axis=1)

    def _header(self, key: str) -> str:
        columns = self.columns or {}
        header, year = columns.get(key, key), key.replace("season", "year")
        # A season that shares its year's column is split off under its own name.
        return key if year != key and fold(header) == fold(columns.get(year, year)) else header

    def _mapping(self, key: str) -> dict[str, str]:
        return {label: str(meant) for label, meant in (self.map or {}).get(key, {}).items()}

    def _is_summed(self, key: str) -> bool:
        return fold(self._header(key)) in (fold(self._header(name)) for name in self.sum_over)

    def _times(self, rows: Table, grid: Grid) -> dict[int, str]:
        """`rows` have their years as written."""
        if not rows.has(year := self._header("year")) or rows.has(self._header("season")):
            return {}
        parts = parts_of_years(rows.text(year), len(grid.seasons))
        return dict(zip(rows.rows.tolist(), parts, strict=False))

    def _refuse_totals(self, keys: dict[str, Any], parts: dict[str, list[str]]) -> None:
        """A row for the whole, beside those for its parts, would count them twice."""
        for name, labels in parts.items():
            others = [*keys.values(), *(own for other, own in parts.items() if other != name)]
            places = list(zip(*others, [0] * len(labels), strict=True))
            divided = {place for place, label in zip(places, labels, strict=True) if label not in _WHOLES}
            for row, (place, label) in enumerate(zip(places, labels, strict=True)):
                if label in _WHOLES and place in divided:
                    cause = (
                        f"{self.rows.text(name)[row]!r} looks like the total of the rows that it would be "
                        "added to. Keep those with `where`, or if it is not their total, rename it"
                    )
                    raise InputError(self.rows.problem(row, name, cause))

    def _column_that_tells_apart(self, keys: dict[str, Any]) -> str | None:
        """Such as a season or a gear. It must have few labels, since values also tell rows apart."""
        rows = self.rows
        for name in rows.columns:
            labels = rows.folded(name)
            if 2 * len(set(labels)) <= len(rows) == len(set(zip(labels, *keys.values(), strict=True))):
                return name
        return None

    def _kept(self, whole: Table, grid: Grid) -> Table:
        """The rows that `where` and `years` keep. Times are interpreted among those rows alone."""
        ledger, where = whole.ledger, self.where or {}
        assert ledger is not None
        of_time = {name: wanted for name, wanted in where.items() if self._filters_time(whole, name, wanted)}
        chosen = whole.where({name: wanted for name, wanted in where.items() if name not in of_time})
        rows = chosen
        for key in (*_YEAR_KEYS, *BIN_KEYS):
            if rows.has(self._header(key)) and (mapping := self._mapping(key)):
                rows = rows.relabelled(self._header(key), mapping)
                ledger.applied.add(f"map.{key}")
        for key in _YEAR_KEYS:
            rows = self._split(rows, key, grid) if rows.has(self._header(key)) else rows
        rows = whole.where(where) if rows is chosen else rows.where(of_time)
        ledger.leave_out(np.setdiff1d(whole.rows, rows.rows), "`where`")
        if self.years:
            ledger.asked.add("year")
            years = rows.years(self._header("year"))
            inside = (years >= self.years[0]) & (years <= self.years[1])
            ledger.leave_out(rows.rows[~inside], "`years`")
            rows = rows.take(inside)
        for name in set(rows.columns) - set(whole.columns):
            rows = rows if any(rows.text(name)) else rows.without(name)
        return rows

    def _filters_time(self, whole: Table, name: str, wanted: Any) -> bool:
        """Whether a filter must wait until years and seasons are apart."""
        if not whole.has(name):
            return fold(name) in (key.replace("year", "season") for key in _YEAR_KEYS)
        of_years = fold(name) in (fold(self._header(key)) for key in _YEAR_KEYS)
        return of_years and all(is_year(str(value)) for value in as_list(wanted))

    def _split(self, rows: Table, key: str, grid: Grid) -> Table:
        column, season_key = self._header(key), key.replace("year", "season")
        season = self._header(season_key)
        into = f"season in {column}" if rows.has(season) else season
        split = rows.split_times(column, into, grid.seasons, grid.season_lengths)
        if split is rows:
            return rows
        assert rows.ledger is not None
        held = "a year and a season" if split.has(into) else "times, of which the year alone is used"
        rows.ledger.remarks.append(f"{rows.find(column)} holds {held}")
        if into == season or not split.has(into):
            return split
        mapping = self._mapping("season") | self._mapping(season_key)
        inside, beside = (split.relabelled(name, mapping).folded(name) for name in (into, season))
        for row, (one, other) in enumerate(zip(inside, beside, strict=True)):
            if one and one != other:
                cause = f"is in another season than column {season} gives. Correct one, or write whole years"
                raise InputError(rows.problem(row, column, cause))
        return split.without(into)
