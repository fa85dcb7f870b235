"""Where a table comes from, and how its rows map to a model's axes."""

import re
from typing import Any, Self

import attrs
import numpy as np

from koura.errors import Problems, nearest
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import derived, setting
from koura.framework.components.resolver import Resolver
from koura.framework.tables import Table, fold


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
    missing: tuple[str, ...] = setting("Markers of a missing value, as in `[-999]`.", str, (), many=True)
    decimal: str | None = setting(
        "The decimal mark, where the file is ambiguous.", str, None, choices=(".", ",")
    )
    encoding: str | None = setting("The text encoding, where the file is ambiguous.", str, None)

    rows: Table = derived(compiled=False)  # those that are kept
    whole: Table = derived(compiled=False)
    file_name: str = derived("", compiled=False)  # its name among the saved inputs
    simulated: bool = derived(False, compiled=False)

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
        rows = whole.where(self.where) if self.where else whole
        if self.years:
            years = rows.years(self.column("year"))
            rows = rows.take((years >= self.years[0]) & (years <= self.years[1]))
        if not len(rows):
            raise resolver.error(self.address, f"no row of {self.table} is left to use")
        for renamed in (self.columns or {}).values():
            rows.find(renamed)
        simulated = bool(re.match(rb"(\xef\xbb\xbf)?#\s*simulated", content[:40], re.IGNORECASE))
        return attrs.evolve(self, rows=rows, whole=whole, file_name=file_name, simulated=simulated)

    def column(self, key: str) -> str:
        """The file's name for a key column."""
        return (self.columns or {}).get(key, key)

    def has(self, key: str) -> bool:
        return self.rows.has(self.column(key))

    def key_for(self, axis: str, grid: Grid) -> str | None:
        """The column that places rows on an axis: the axis itself or one of its groups."""
        keys = [axis, *(name for name, (grouped, _) in grid.groups.items() if grouped == axis)]
        if axis == "bin" and grid.structure != "biomass":
            keys.append(grid.structure)
        claimed = {fold(column): key for key, column in (self.columns or {}).items()}
        return next(
            (key for key in keys if self.has(key) and claimed.get(fold(self.column(key)), key) == key), None
        )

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
            matches = np.isclose(rows.bins(column)[0][:, None], np.asarray(grid.bin_starts)[None])
            for row in np.flatnonzero(~matches.any(axis=1)):
                hint = nearest("", grid.labels("bin"))
                problems.add(
                    rows.problem(row, column, f"is not an age or lower edge of the model's bins. {hint}")
                )
            problems.raise_any()
            return matches.argmax(axis=1)
        valid = list(grid.groups[key][1]) if key in grid.groups else grid.labels(key)
        mapping = {label: str(meant) for label, meant in (self.map or {}).get(key, {}).items()}
        return rows.labels(column, valid, mapping or None)
