"""Reads a table of numbers, wide or long, in which any cell may be missing."""

from collections.abc import Sequence

import attrs
import numpy as np

from koura.framework.components.source import Source
from koura.observations.compositions.table import Entries, read_entries


def read_numbers(source: Source, bin_keys: Sequence[str], named: str | None, prefix: str) -> Entries:
    """NaN stands for a missing or negative cell. A column with no value at all is not among the entries."""
    entries = read_entries(source, bin_keys, named, prefix, complete=False)
    if negative := int(np.sum(entries.value < 0)):
        source.ledger.remarks.append(f"negative cells, taken as missing: {negative}")
    present = entries.value >= 0
    entries = attrs.evolve(entries, value=np.where(present, entries.value, np.nan))
    return kept(source, entries, np.isin(entries.bin, entries.bin[present]))


def kept(source: Source, entries: Entries, wanted: np.ndarray) -> Entries:
    """Some of the entries [entry]. The table's account lists the others as left out."""
    for position, column in zip(entries.position[~wanted], entries.column[~wanted], strict=True):
        source.ledger.cells[column].discard(int(source.rows.rows[position]))
    fields = ("position", "column", "bin", "value")
    return attrs.evolve(entries, **{name: getattr(entries, name)[wanted] for name in fields})
