"""Accounts for every cell of a model's tables: what was used, and what was left out and why."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

import attrs
import numpy as np

from koura.errors import listed, nearest
from koura.framework.components.source import Source
from koura.framework.tables import Table, fold
from koura.framework.tables.column import ROW_NAMES
from koura.framework.tables.workbook import SUFFIXES

_NOT_DATA = "a title, comment or note"


@attrs.frozen(eq=False)
class Reading:
    """What one key or component took from a table. Rows are known by the numbers that the user sees."""

    reader: str
    source: Source
    cells: dict[str, set[int]]  # by column, the rows used
    left_out: dict[int, str]  # by row, why

    @classmethod
    def of(cls, source: Source, reader: str, kept: np.ndarray, why_not: str) -> Self:
        """`why_not` is the reason for the source's rows that are not among those `kept`."""
        ledger, used = source.ledger, set(kept.tolist())
        ledger.leave_out(np.setdiff1d(source.rows.rows, kept), why_not)
        cells = {column: rows & used for column, rows in ledger.cells.items()}
        return cls(reader, source, cells, dict(ledger.left_out))


@attrs.frozen(eq=False)
class Account:
    """One file or sheet, over all that read it."""

    file: str
    sheet: str | None
    read_by: list[str]
    columns_used: list[str]
    columns_left_out: list[str]
    rows_used: list[int]
    rows_left_out: dict[str, list[int]]  # by reason
    cells_left_out: dict[str, list[int]]  # by column: where other cells of the row and column are used
    remarks: list[str]

    @property
    def title(self) -> str:
        sheet = f", sheet {self.sheet}" if self.sheet else ""
        return f"{self.file}{sheet}, read by {', '.join(self.read_by)}"

    @property
    def summary(self) -> dict[str, Any]:
        return attrs.asdict(self)

    def lines(self) -> Iterator[str]:
        yield f"columns used: {', '.join(self.columns_used) or 'none'}"
        yield f"columns left out: {', '.join(self.columns_left_out) or 'none'}"
        yield f"rows used: {_spans(self.rows_used) or 'none'}"
        reasons = [f"{_spans(rows)} ({why})" for why, rows in self.rows_left_out.items()]
        yield f"rows left out: {'; '.join(reasons) or 'none'}"
        for column, rows in self.cells_left_out.items():
            yield f"cells left out: {column} in rows {_spans(rows)}"
        yield from self.remarks


def accounts(readings: Iterable[Reading]) -> list[Account]:
    return [_account(together) for together in _by_table(readings)]


def unused_numbers(readings: Iterable[Reading]) -> Iterator[tuple[str, str]]:
    """Addresses and causes: the columns of numbers in wide tables that nothing reads."""
    for together in _by_table(readings):
        if source := next((one.source for one in together if one.source.ledger.wide), None):
            whole = source.whole
            read = {fold(name) for one in together for name in (*one.cells, *one.source.ignore)}
            if unused := [
                name for name in whole.columns if fold(name) not in read and whole.holds_numbers(name)
            ]:
                cause = (
                    f"nothing uses the numbers in column {listed(map(repr, unused))} of {whole.file}. "
                    "If they are data, head them as the others are; if not, list them in the table's `ignore`"
                )
                yield source.address, cause


def idle_keys(source: Source) -> Iterator[tuple[str, str, bool]]:
    """The keys of a source that had no effect: address, cause, and whether its reader could never use it."""
    ledger, rows = source.ledger, source.rows
    for option, given in (("columns", source.columns), ("map", source.map)):
        for key, value in (given or {}).items():
            address = f"{source.address}.{option}.{key}"
            if key not in ledger.asked:
                hint = nearest(key, sorted(ledger.asked)) if ledger.asked else "Remove it."
                cause = f"has no effect: no {key} is read from this table. {hint}"
                yield address, cause, not (option == "columns" and rows.origin(value) in ledger.cells)
            elif option == "columns" and rows.origin(value) not in ledger.cells:
                yield address, f"has no effect: this model does not need column {value}", False
            elif option == "map" and f"map.{key}" not in ledger.applied:
                yield address, f"has no effect: no {key} labels are read from {rows.file}", False
    if source.sum_over and "sum_over" not in ledger.applied:
        cause = (
            "these rows cannot be added up, as numeric keys and compositions can; choose some with `where`"
        )
        yield f"{source.address}.sum_over", cause, True
    if source.encoding and rows.file.lower().endswith(SUFFIXES):
        yield f"{source.address}.encoding", "has no effect: a workbook states its own", False


def _by_table(readings: Iterable[Reading]) -> list[list[Reading]]:
    tables: dict[tuple[str, str | None], list[Reading]] = {}
    for reading in readings:
        tables.setdefault((reading.source.file_name, reading.source.sheet), []).append(reading)
    return list(tables.values())


def _account(readings: Sequence[Reading]) -> Account:
    source = readings[0].source
    cells = {
        name: set().union(*(one.cells.get(name, ()) for one in readings)) for name in _headers(source.whole)
    }
    used: set[int] = set().union(*cells.values())
    left_out = {_NOT_DATA: list(source.whole.skipped.rows)} if source.whole.skipped.rows else {}
    for row in sorted(set(source.whole.rows.tolist()) - used):
        reasons = sorted({one.left_out.get(row, "not read") for one in readings})
        left_out.setdefault(" or ".join(reasons), []).append(row)
    unnamed = [f"column {number} (no name)" for number in source.whole.skipped.columns]
    return Account(
        file=source.file_name,
        sheet=source.sheet,
        read_by=list(dict.fromkeys(one.reader for one in readings)),
        columns_used=[name for name, rows in cells.items() if rows],
        columns_left_out=[name for name, rows in cells.items() if not rows] + unnamed,
        rows_used=sorted(used),
        rows_left_out=left_out,
        cells_left_out={name: sorted(used - rows) for name, rows in cells.items() if rows and used - rows},
        remarks=list(dict.fromkeys(remark for one in readings for remark in one.source.ledger.remarks)),
    )


def _headers(table: Table) -> tuple[str, ...]:
    return (ROW_NAMES, *table.columns) if table.has_row_names else table.columns


def _spans(rows: Sequence[int]) -> str:
    """Such as "2-5, 9"."""
    runs = itertools.groupby(enumerate(rows), lambda pair: pair[1] - pair[0])
    spans = [[row for _, row in run] for _, run in runs]
    return ", ".join(f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans)
