"""Reads a table of counts or proportions, wide or long, as one number for each sample, category and bin."""

from collections.abc import Sequence

import attrs
import numpy as np

from koura.errors import InputError, Problems
from koura.framework.components.source import Source
from koura.framework.tables import Table

SUM_ROUNDING = 0.05  # how far from 1 rounded proportions may sum


@attrs.frozen(eq=False)
class Entries:
    """The cells of a composition table. Each array is [entry]."""

    position: np.ndarray  # of its row, among the table's
    column: np.ndarray
    bin: np.ndarray  # its age, or the lower edge of its size bin
    value: np.ndarray
    plus_from: float | None  # the bin that is marked as a plus group
    long: bool


def value_column(rows: Table, named: str | None) -> str:
    """The header of a long table's counts or proportions."""
    offered = [name for name in ("proportion", "count", "number", "value") if rows.has(name)]
    if not named and len(offered) != 1:
        raise InputError(rows.problem(None, None, "name the column of counts or proportions with `column`"))
    return rows.find(named or offered[0])


def read_unbinned(rows: Table, named: str | None, prefix: str) -> Entries:
    """Every cell, as if of one bin."""
    wide = [] if named else [found.column for found in rows.bin_columns(prefix)]
    if wide and rows.ledger:
        rows.ledger.wide = True
    columns = wide or [value_column(rows, named)]
    values = np.column_stack([rows.numbers(column, minimum=0) for column in columns]).ravel()
    position, at = (index.ravel() for index in np.indices((len(rows), len(columns))))
    return Entries(position, np.array(columns)[at], np.zeros(len(values)), values, None, long=not wide)


def read_entries(
    source: Source, bin_keys: Sequence[str], named: str | None, prefix: str, *, complete: bool = True
) -> Entries:
    """A table that is not `complete` may have missing cells, which are NaN, and negative ones."""
    rows, problems = source.rows, Problems()

    def numbers(column: str) -> np.ndarray:
        return rows.numbers(column, minimum=0) if complete else rows.numbers(column, allow_missing=True)

    key = next((key for key in bin_keys if source.has(key)), None)
    wide = [] if named else rows.bin_columns(prefix)
    if wide:
        source.ledger.wide = True
        columns = []
        for found in wide:
            with problems.catching():
                columns.append(numbers(found.column))
        problems.raise_any()
        position, at = (index.ravel() for index in np.indices((len(rows), len(wide))))
        names, bins, plus = (
            np.array([getattr(found, name) for found in wide])[at] for name in ("column", "value", "plus")
        )
        values = np.column_stack(columns).ravel()
    elif key:
        column = value_column(rows, named)
        bins, plus = rows.bins(source.column(key))
        position, names, values = np.arange(len(rows)), np.full(len(rows), column), numbers(column)
    else:
        cause = f"needs a column for each bin (see `bin_prefix`), or one called {' or '.join(bin_keys)}"
        raise InputError(rows.problem(None, None, cause))
    if (misplaced := np.flatnonzero(plus & (bins < bins.max()))).size:
        at = misplaced[0]
        raise InputError(rows.problem(position[at], names[at], f"{bins[at]:g}+ is not the last bin"))
    return Entries(
        position,
        names,
        bins,
        values,
        float(bins.max()) if plus.any() else None,
        long=not wide,
    )
