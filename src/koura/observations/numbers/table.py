"""Reads a table of numbers, wide or long, in which any cell may be missing."""

from collections.abc import Sequence

import attrs
import numpy as np

from koura.errors import InputError, Problems
from koura.framework.components.source import Source
from koura.observations.compositions.table import Entries, value_column


def read_numbers(source: Source, bin_keys: Sequence[str], named: str | None, prefix: str) -> Entries:
    """NaN stands for a missing or negative cell. A column with no value at all is not among the entries."""
    rows, problems = source.rows, Problems()
    if wide := [] if named else rows.bin_columns(prefix):
        source.ledger.wide, columns = True, []
        for found in wide:
            with problems.catching():
                columns.append(rows.numbers(found.column, allow_missing=True))
        problems.raise_any()
        position, at = (index.ravel() for index in np.indices((len(rows), len(wide))))
        names, bins, plus = (
            np.array([getattr(found, name) for found in wide])[at] for name in ("column", "value", "plus")
        )
        values = np.column_stack(columns).ravel()
    elif key := next((key for key in bin_keys if source.has(key)), None):
        column, (bins, plus) = value_column(rows, named), rows.bins(source.column(key))
        position, names = np.arange(len(rows)), np.full(len(rows), column)
        values = rows.numbers(column, allow_missing=True)
    else:
        cause = f"needs a column for each bin (see `bin_prefix`), or one called {' or '.join(bin_keys)}"
        raise InputError(rows.problem(None, None, cause))
    if (misplaced := np.flatnonzero(plus & (bins < bins.max()))).size:
        at = misplaced[0]
        raise InputError(rows.problem(position[at], names[at], f"{bins[at]:g}+ is not the last bin"))
    if negative := int(np.sum(values < 0)):
        source.ledger.remarks.append(f"negative cells, taken as missing: {negative}")
    values = np.where(values >= 0, values, np.nan)
    entries = Entries(position, names, bins, values, float(bins.max()) if plus.any() else None, long=not wide)
    return kept(source, entries, np.isin(bins, bins[~np.isnan(values)]))


def kept(source: Source, entries: Entries, wanted: np.ndarray) -> Entries:
    """Some of the entries [entry]. The table's account lists the others as left out."""
    for position, column in zip(entries.position[~wanted], entries.column[~wanted], strict=True):
        source.ledger.cells[column].discard(int(source.rows.rows[position]))
    fields = ("position", "column", "bin", "value")
    return attrs.evolve(entries, **{name: getattr(entries, name)[wanted] for name in fields})
