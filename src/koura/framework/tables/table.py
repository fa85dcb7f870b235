"""A table as read, and the checked ways to get values out of it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from koura.errors import InputError, Problem, Problems, nearest
from koura.framework.tables.bins import BinColumn, read_headers, without_plus
from koura.framework.tables.cells import SHEET_ERROR, Cell, as_text, fold_label, read_year, readings
from koura.framework.tables.column import ROW_NAMES, Column
from koura.framework.tables.frames import quoted
from koura.framework.tables.layout import Skipped
from koura.framework.tables.ledger import Ledger
from koura.framework.tables.matching import Labels, cell_keys, rows_holding, what_is_shared
from koura.framework.tables.notation import Notation
from koura.framework.tables.text import fold
from koura.framework.tables.times import split_times
from koura.framework.tables.totals import ends_in_total

if TYPE_CHECKING:
    import pandas as pd

MOST_FAULTS = 1000  # listed row by row for one column; the rest are counted
_NEEDS_QUOTES = re.compile(r'[,;|\t"\n]|^#|^$')


def _read_only(rows: np.ndarray) -> np.ndarray:
    rows.setflags(write=False)
    return rows


@attrs.frozen(eq=False, repr=False)
class Table:
    """Named columns of cells. Each method reports all the faults that it finds in one InputError."""

    file: str
    rows: np.ndarray = attrs.field(converter=_read_only)  # [row], the line or sheet row that the user sees
    _columns: tuple[Column, ...]
    _notation: Notation
    _header_row: int
    _sheet: str | None
    skipped: Skipped = attrs.field(factory=Skipped)
    ledger: Ledger | None = None  # shared with the tables that are taken from this one

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"Table({self.file!r}, {len(self)} rows, columns {', '.join(self.columns)})"

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column.name for column in self._columns if column.name != ROW_NAMES)

    @property
    def has_row_names(self) -> bool:
        return any(column.name == ROW_NAMES for column in self._columns)

    def has(self, column: str) -> bool:
        return any(fold(column) == fold(own.name) for own in self._columns)

    def find(self, column: str) -> str:
        """The header, as written, that matches a name."""
        return self._column(column).name

    def origin(self, column: str) -> str:
        """The header of the file's column from which a column was read."""
        found = self._column(column)
        return found.origin or found.name

    def problem(self, position: int | np.integer | None, column: str | None, cause: str) -> Problem:
        """A fault at one of this table's rows (by position), in a column, or both."""
        place = [f"sheet {self._sheet}"] if self._sheet else []
        if position is not None:
            place.append(f"row {self.rows[position]}")
        if column is not None:
            place.append(f"column {self.origin(column) if self.has(column) else column}")
        return Problem(self.file, ", ".join(place), cause)

    def take(self, mask_or_indices: ArrayLike) -> "Table":
        chosen = np.asarray(mask_or_indices)
        chosen = chosen if chosen.size else chosen.astype(int)
        columns = tuple(attrs.evolve(column, codes=column.codes[chosen]) for column in self._columns)
        return attrs.evolve(self, rows=self.rows[chosen], columns=columns)

    def where(self, filters: Mapping[str, Any]) -> "Table":
        """The rows that hold, in each named column, the value or one of the listed values."""
        problems = Problems()
        keep, broken = np.ones(len(self), bool), {}
        for name, wanted in filters.items():
            with problems.catching():
                listed = isinstance(wanted, Iterable) and not isinstance(wanted, str)
                matching = self._matching(self._read(name), wanted if listed else [wanted], problems)
                broken[name] = self._sheet_errors(name) & ~matching
                keep &= matching | broken[name]
        for name, errors in broken.items():
            for at in np.flatnonzero(errors & keep)[:MOST_FAULTS]:
                cause = (
                    "holds a spreadsheet's error, so it is not known whether the row is wanted. Correct it."
                )
                problems.add(self.problem(at, name, cause))
        problems.raise_any()
        if filters and not keep.any():
            together = " and ".join(f"{name} = {wanted!r}" for name, wanted in filters.items())
            raise InputError(self.problem(None, None, f"no row has {together}."))
        return self.take(keep)

    def text(self, column: str) -> list[str]:
        found = self._read(column)
        texts = [as_text(cell) for cell in found.cells]
        return [texts[code] for code in found.codes.tolist()]

    def folded(self, column: str) -> list[str]:
        """Labels [row] in the form in which they are compared."""
        found = self._read(column)
        keys = cell_keys(found, self._notation)
        return [keys[code] for code in found.codes.tolist()]

    def lacks_label(self, column: str) -> np.ndarray:
        """[row]: whether a cell is missing, or a spreadsheet's error."""
        found = self._column(column)
        return np.array(list(map(self._is_missing, found.cells)), bool)[found.codes] | self._sheet_errors(
            column
        )

    def relabelled(self, column: str, mapping: Mapping[str, str]) -> "Table":
        """A copy in which a column has the values of `mapping` in place of its keys."""
        found, meant = self._column(column), {fold_label(label): new for label, new in mapping.items()}
        pairs = zip(found.cells, cell_keys(found, self._notation), strict=True)
        cells = tuple(mapping.get(as_text(cell), meant.get(key, cell)) for cell, key in pairs)
        return self._with(attrs.evolve(found, cells=cells))

    def split_times(
        self, column: str, into: str, seasons: Sequence[str], lengths: Sequence[float]
    ) -> "Table":
        """A copy with whole years in `column`, and any seasons that it held in a new column, `into`.

        It is this table itself if there is nothing to split.
        """
        found = self._column(column)
        present, first, codes = np.unique(found.codes, return_index=True, return_inverse=True)
        cells = tuple(found.cells[code] for code in present)
        try:
            split = split_times(cells, seasons, lengths)
        except ValueError as error:
            at, cause = error.args
            raise InputError(self.problem(first[at], column, cause)) from None
        years, named = tuple(year for year, _ in split), tuple(season for _, season in split)
        if years == cells:
            return self
        table = self._with(Column(found.name, years, codes))
        return table._with(Column(into, named, codes, found.name)) if any(named) else table

    def without(self, column: str) -> "Table":
        found = self._column(column)
        return attrs.evolve(self, columns=tuple(own for own in self._columns if own is not found))

    def numbers(
        self,
        column: str,
        *,
        allow_missing: bool = False,
        minimum: float | None = None,
        positive: bool = False,
    ) -> np.ndarray:
        """Finite numbers [row], with NaN for missing values if those are allowed."""

        def check(cell: Cell, value: float | str) -> float | str:
            if isinstance(value, str):
                return value
            if math.isnan(value) and not allow_missing:
                return _absent(cell, "number")
            if positive and value <= 0:
                return f"must be above zero, not {as_text(cell)}."
            if minimum is not None and value < minimum:
                bound = "cannot be negative" if minimum == 0 else f"must be at least {minimum:g}"
                return f"{bound}, but is {as_text(cell)}."
            return value

        found = self._read(column)
        values = self._spread(found, list(map(check, found.cells, self._notation.read(found))), float)
        if ends_in_total(self._column(self.columns[0]) if self.columns else self._columns[0], values):
            cause = "this row is the total of those above. Delete it, or start it with #."
            raise InputError(self.problem(len(self) - 1, column, cause))
        return values

    def years(self, column: str) -> np.ndarray:
        """Years [row]. A fishing year such as 1996-97 is known by its first year."""

        def read(cell: Cell) -> int | str:
            try:
                return read_year(cell)
            except ValueError as error:
                return str(error)

        found = self._read(column)
        outcomes = [_absent(cell, "year") if self._is_missing(cell) else read(cell) for cell in found.cells]
        return self._spread(found, outcomes, int)

    def labels(
        self, column: str, valid: Sequence[str], mapping: Mapping[str, str] | None = None, advice: str = ""
    ) -> np.ndarray:
        """Indices into `valid` [row]. `mapping` goes from the file's label or number to a valid label."""
        found = self._read(column)
        known, problems = Labels(valid), Problems()
        mapped: dict[str, int] = {}
        for source, target in (mapping or {}).items():
            index = known.find(target, fold_label(target))
            if index is None:
                cause = f"{source!r} is mapped to the unknown label {target!r}. {nearest(target, valid)}"
                problems.add(self.problem(None, column, cause))
            elif mapped.setdefault(fold_label(source), index) != index:
                problems.add(self.problem(None, column, f"{source!r} is mapped to two different labels."))
        problems.raise_any()

        def read(cell: Cell, key: str) -> int | str:
            index = mapped.get(key, known.find(as_text(cell), key))
            if index is not None:
                return index
            if cell == "":
                return _absent(cell, "label")
            hint = nearest(as_text(cell), [*valid, *(mapping or ())])
            return f"unknown label {as_text(cell)!r}. {hint} {advice}".rstrip()

        return self._spread(found, list(map(read, found.cells, cell_keys(found, self._notation))), int)

    def require_unique(self, keys: Mapping[str, Any], advice: str = "") -> None:
        """Refuses rows that share a key. `keys` gives each key column's parsed values [row]."""
        first: dict[tuple, int] = {}
        parsed = zip(*(np.asarray(values).tolist() for values in keys.values()), strict=True)
        repeats = [(at, first[key]) for at, key in enumerate(parsed) if first.setdefault(key, at) != at]
        if not repeats:
            return
        shown = {name: self.text(name) if self.has(name) else values for name, values in keys.items()}
        hint = (
            advice
            or "Remove one or combine them; if another column tells them apart, use `columns` or `where`."
        )
        problems = Problems()
        for position, earlier in repeats[:MOST_FAULTS]:
            key = ", ".join(
                what_is_shared(name, values[earlier], values[position]) for name, values in shown.items()
            )
            cause = f"duplicate of row {self.rows[earlier]}: both have {key}. {hint}"
            problems.add(self.problem(position, None, cause))
        problems.raise_any()

    def bin_columns(self, prefix: str = "") -> list[BinColumn]:
        """The columns whose header is `prefix` and a number, in order of that number."""
        found, faults = read_headers(self.columns, prefix, self.holds_numbers)
        if faults:
            raise InputError(*(self.problem(None, name, cause) for name, cause in faults.items()))
        return found

    def bins(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """The bin of each row of a long composition [row], and whether it is marked as a plus group [row]."""
        found = self._column(column)
        split = [without_plus(cell) for cell in found.cells]
        bare = attrs.evolve(found, cells=tuple(cell for cell, _ in split))
        values = attrs.evolve(self, columns=(bare,)).numbers(column)
        return values, np.array([plus for _, plus in split], bool)[found.codes]

    def kind(self, column: str) -> Literal["number", "text", "mixed"]:
        """Whether a column, missing cells aside, holds numbers, text, or mostly numbers with some text."""
        found = self._column(column)
        counts = np.bincount(found.codes, minlength=len(found.cells))
        numeric = np.array([both != (None, None) for both in found.readings], bool)
        words = sum(counts[at] for at in np.flatnonzero(~numeric) if not self._is_missing(found.cells[at]))
        return "number" if not words else "mixed" if counts[numeric].sum() >= words else "text"

    def holds_numbers(self, column: str) -> bool:
        """Whether a column has numbers, and more of them than of text."""
        found = self._column(column)
        return self.kind(column) != "text" and not all(map(self._is_missing, found.cells))

    def to_frame(self, columns: Sequence[str] | None = None, *, labels: Sequence[str] = ()) -> "pd.DataFrame":
        """Number columns as floats and the others as text, with NaN where a value is missing.

        A mixed column is refused unless it is left out of `columns` or listed in `labels`.
        """
        import pandas as pd

        problems = Problems()
        data = {}
        as_labels = {self.find(name) for name in labels}
        for name in self.columns if columns is None else columns:
            with problems.catching():
                found = self._read(name)
                if found.name in as_labels or self.kind(name) == "text":
                    texts = [math.nan if self._is_missing(cell) else as_text(cell) for cell in found.cells]
                    data[found.name] = np.array(texts, object)[found.codes]
                else:
                    data[found.name] = self.numbers(name, allow_missing=True)
        problems.raise_any()
        return pd.DataFrame(data)

    def replaced(self, column: str, rows: ArrayLike, values: ArrayLike) -> "Table":
        """A copy with new numbers or labels in a column, at the given values of `.rows`."""
        found = self._column(column)
        position = {row: at for at, row in enumerate(self.rows.tolist())}
        positions = [position[row] for row in np.asarray(rows).tolist()]
        given = np.broadcast_to(values, len(positions)).tolist()
        new = [
            value if isinstance(value, str) else "" if math.isnan(value) else float(value) for value in given
        ]
        codes = found.codes.copy()
        codes[positions] = len(found.cells) + np.arange(len(new))
        return self._with(attrs.evolve(found, cells=(*found.cells, *new), codes=codes))

    def to_csv(self, comment: str = "", *, same_rows: bool = False) -> str:
        """Comma-separated text with decimal points, which needs no `decimal` or `sheet` to be read back.

        With `same_rows`, each row is one line, and empty lines keep it at its number in `rows`.
        """
        lines = [f"# {line}".rstrip() for line in comment.splitlines()]
        lines.append(",".join(self._field(column.name) for column in self._columns))
        fields = []
        for column in self._columns:
            texts = list(map(self._written, column.cells, self._notation.read(column)))
            fields.append(np.array(texts, object)[column.codes])
        for number, row in zip(self.rows.tolist(), zip(*fields, strict=True), strict=True):
            line = ",".join(row if any(row) else ["NA"] * len(row))
            lines += [*[""] * (number - 1 - len(lines)), " ".join(line.splitlines())] if same_rows else [line]
        return "\n".join(lines) + "\n"

    def _written(self, cell: Cell, value: float | str) -> str:
        text = as_text(cell)
        # Labels such as 007 and 1.10 keep their spelling.
        if not isinstance(value, str) and not math.isnan(value) and not _spells(text, value):
            return as_text(value)
        if not isinstance(value, str) and "," in text:
            return "NA"
        return text and self._field(text)

    def _field(self, text: str) -> str:
        return quoted(text) if _NEEDS_QUOTES.search(text) or len(self._columns) == 1 else text

    def _with(self, column: Column) -> "Table":
        """A copy with a column added, or in place of the one of its name."""
        columns = {own.name: own for own in (*self._columns, column)}
        return attrs.evolve(self, columns=tuple(columns.values()))

    def _sheet_errors(self, name: str) -> np.ndarray:
        found = self._column(name)
        errors = [SHEET_ERROR.fullmatch(as_text(cell)) and not self._is_missing(cell) for cell in found.cells]
        return np.array(errors, bool)[found.codes]

    def _read(self, name: str) -> Column:
        found = self._column(name)
        if self.ledger:
            self.ledger.read(found.origin or found.name, self.rows)
        return found

    def _column(self, name: str) -> Column:
        for column in self._columns:
            if column.name == name:
                return column
        for column in self._columns:
            if fold(column.name) == fold(name):
                return column
        cause = f"there is no column {name!r} in the header (row {self._header_row})."
        cause += f" {nearest(name, self.columns)}"
        if any(fold(as_text(cell)) == fold(name) for column in self._columns for cell in column.cells[:5]):
            cause += " If that row is a title, start it with #."
        raise InputError(self.problem(None, None, cause))

    def _is_missing(self, cell: Cell) -> bool:
        markers = self._notation.markers
        return markers.match(cell) or readings(cell).point in markers.numbers

    def _matching(self, column: Column, wanted: Iterable[object], problems: Problems) -> np.ndarray:
        keys = cell_keys(column, self._notation)
        matching = np.zeros(len(self), bool)
        for value in wanted:
            rows = rows_holding(value, column, keys)
            if not rows.any():
                held = dict.fromkeys(self.text(column.name))
                problems.add(self.problem(None, column.name, f"no row has {value!r}. {nearest(value, held)}"))
            matching |= rows
        return matching

    def _spread(self, column: Column, outcomes: Sequence[float | str], dtype: type) -> np.ndarray:
        """From an outcome for each distinct cell (text is the cause of a refusal) to a value for each row."""
        refused = np.flatnonzero(np.array([isinstance(one, str) for one in outcomes], bool)[column.codes])
        problems = [
            self.problem(at, column.name, str(outcomes[column.codes[at]])) for at in refused[:MOST_FAULTS]
        ]
        if len(refused) > MOST_FAULTS:
            problems.insert(0, self.problem(None, column.name, f"{len(refused):,} rows cannot be used."))
        if problems:
            raise InputError(*problems)
        return np.array([0 if isinstance(one, str) else one for one in outcomes], dtype)[column.codes]


def _absent(cell: Cell, what: str) -> str:
    found = "the cell is empty" if cell == "" else f"{as_text(cell)!r} marks a missing value"
    return f"a {what} is needed, but {found}."


def _spells(text: str, value: float) -> bool:
    try:
        return float(text) == value
    except ValueError:
        return False
