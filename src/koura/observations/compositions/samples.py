"""Gathers the rows of a composition table into samples, and finds the size of each."""

from typing import Any

import attrs
import numpy as np

from koura.errors import InputError, Problems
from koura.framework.components.observation import OfMeasure, refuse_rows
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Places
from koura.framework.components.source import Source
from koura.observations.compositions.declared import DeclaredComposition
from koura.observations.compositions.sampled import OfSamples
from koura.observations.compositions.table import Entries


@attrs.frozen(eq=False)
class Levels:
    """The categories, or levels of a group, that a table's rows are for. Without such a column, one: ""."""

    key: str | None
    names: tuple[str, ...]  # those that the table has
    members: np.ndarray  # [level, category]
    of_row: np.ndarray  # [table row]


@attrs.frozen(eq=False)
class Samples:
    of_row: np.ndarray  # [table row]
    first_rows: np.ndarray  # [sample]


def read_levels(owner: OfMeasure, resolver: Resolver) -> Levels:
    source, grid = owner.data, resolver.grid
    everything = np.ones(len(grid.categories))
    if not (key := source.key_for("category", grid)):
        return Levels(None, ("",), everything[None], np.zeros(len(source.rows), dtype=int))
    present, of_row = np.unique(source.positions(key, grid), return_inverse=True)
    masks = list(resolver.levels(owner.address, key).items())
    names = tuple(masks[at][0] for at in present)
    return Levels(key, names, np.array([masks[at][1].ravel() * everything for at in present]), of_row)


def group_rows(source: Source, keys: dict[str, Any], within: dict[str, Any]) -> Samples:
    """By column, `keys` tell samples apart, and `within` the rows of one sample."""
    source.require_unique(keys | within)
    identity = np.column_stack(list(keys.values()))
    _, first_rows, of_row = np.unique(identity, axis=0, return_index=True, return_inverse=True)
    return Samples(of_row.ravel(), first_rows)


def samples_of(
    owner: DeclaredComposition, places: Places, levels: Levels, entries: Entries, entry_bin: np.ndarray
) -> Samples:
    source, keys = owner.data, owner.sample_keys(places)
    level = {source.column(levels.key): levels.of_row} if levels.key else {}
    bins = {source.column(next(filter(source.has, owner.bin_keys))): entry_bin} if entries.long else {}
    samples = group_rows(source, keys | level if owner.separate else keys, level | bins)
    if not entries.long and not owner.separate:
        _require_all_levels(source, samples, levels)
    return samples


def add_up(
    source: Source, samples: Samples, entries: Entries, entry_class: np.ndarray, class_count: int
) -> tuple[np.ndarray, tuple[tuple[tuple[int, str], ...], ...]]:
    """The totals [sample, class], and for each of them the (table row, column) cells that it came from."""
    where = samples.of_row[entries.position], entry_class
    totals = np.zeros((len(samples.first_rows), class_count))
    np.add.at(totals, where, entries.value)
    empty = samples.first_rows[totals.sum(axis=1) == 0]
    refuse_rows(source.rows, empty, "the sample holds no animals; remove it")
    cells: list[list[tuple[int, str]]] = [[] for _ in range(totals.size)]
    flat = np.ravel_multi_index(where, totals.shape)
    for at, position, column in zip(flat, entries.position, entries.column, strict=True):
        cells[at].append((int(source.rows.rows[position]), str(column)))
    return totals, tuple(map(tuple, cells))


def read_sizes(owner: OfSamples, samples: Samples, totals: np.ndarray) -> np.ndarray | None:
    if not (column := owner.sample_size_column):
        return totals.sum(axis=1) if owner.sample_size_is == "total" else None
    rows = owner.data.rows
    given = rows.numbers(column, minimum=0)
    if owner.sample_size_is == "summed":
        sizes = np.bincount(samples.of_row, given)
    else:
        sizes = given[samples.first_rows]
        cause = 'differs within one sample; if the rows\' sizes add up, say `sample_size_is = "summed"`'
        refuse_rows(rows, given != sizes[samples.of_row], cause, column)
    refuse_rows(rows, samples.first_rows[sizes == 0], "a sample's size must be above zero", column)
    return sizes


def read_errors(
    owner: DeclaredComposition,
    samples: Samples,
    entries: Entries,
    entry_class: np.ndarray,
    totals: np.ndarray,
) -> np.ndarray:
    """[sample, class]; 1 for a cell that the table leaves out."""
    assert owner.error_column is not None
    rows, where = owner.data.rows, (samples.of_row[entries.position], entry_class)
    if not entries.long or len(set(zip(*where, strict=True))) < len(entry_class):
        cause = "needs a long table, with one row for each proportion that is scored and no `tails`"
        raise InputError(rows.problem(None, owner.error_column, cause))
    errors = np.ones_like(totals)
    errors[where] = rows.numbers(owner.error_column, minimum=0, positive=True)
    return errors


def _require_all_levels(source: Source, samples: Samples, levels: Levels) -> None:
    problems = Problems()
    present = np.unique(np.column_stack([samples.of_row, levels.of_row]), axis=0)
    for short in np.flatnonzero(np.bincount(present[:, 0]) < len(levels.names)):
        lacking = levels.names[min(set(levels.of_row) - set(levels.of_row[samples.of_row == short]))]
        cause = f"this sample has no row for {lacking}; add a row of zeros, or set `separate = true`"
        problems.add(source.rows.problem(samples.first_rows[short], None, cause))
    problems.raise_any()
