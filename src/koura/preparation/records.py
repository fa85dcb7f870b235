"""Raw records, from a file or a data frame, through the one table reader."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from koura.errors import MOST_LISTED, InputError, Problem, listed
from koura.framework.tables import Table, fold
from koura.framework.tables.cells import split_season, stands_for_nothing
from koura.framework.tables.given import Source, as_table
from koura.preparation.result import SIMULATED


def open_records(source: Source) -> Table:
    """The records as a table with at least one row."""
    table = as_table(source)
    if not len(table):
        raise InputError(Problem(table.file, "", "there are no records."))
    return table


def screen(table: Table, columns: Iterable[str], drop_incomplete: bool) -> tuple[Table, list[str]]:
    """The rows to analyse, and warnings: of simulated data, merged labels and rows dropped for a gap."""
    simulated = table.has("source") and "simulated" in map(fold, set(table.text("source")))
    warnings = [SIMULATED] if simulated else []
    names = list(dict.fromkeys(columns))
    warnings += merged_labels(table, names)
    if not drop_incomplete:
        return table, warnings
    absent = table.to_frame(names, labels=names).isna()
    dropped = absent.any(axis=1).to_numpy()
    if dropped.all():
        raise InputError(table.problem(None, None, f"no row has a value for all of {listed(names)}."))
    if dropped.any():
        gaps = listed(absent.columns[absent.any()])
        warnings.append(f"Left out {dropped.sum():,} of {len(table):,} records with no value for {gaps}.")
    return table.take(~dropped), warnings


def merged_labels(table: Table, columns: Iterable[str]) -> list[str]:
    """A warning for each column in which one label is spelled in several ways."""
    warnings = []
    for column in filter(table.has, columns):
        spellings: dict[str, list[str]] = {}
        for text, key in dict(zip(table.text(column), table.folded(column), strict=True)).items():
            spellings.setdefault(key, []).append(text)
        merged = [texts for texts in spellings.values() if len(texts) > 1]
        if merged and table.kind(column) == "number":  # 1.5 and 1.50 are no news, but 0101 and 101 are
            merged = [texts for texts in merged if any(re.fullmatch("0[0-9]+", text) for text in texts)]
        if merged:
            same = listed(" = ".join(texts) for texts in merged)
            warnings.append(f"In column {table.find(column)}, these are taken as one: {same}.")
    return warnings


def read_labels(table: Table, column: str) -> pd.Categorical:
    """A column as levels in their natural order. Labels that match, as 0101 and 101 do, are one level."""
    if table.kind(column) == "number" and np.abs(numbers := table.numbers(column)).max() < 2**53:
        return pd.Categorical(numbers.astype(int) if (numbers == np.round(numbers)).all() else numbers)
    codes, texts = pd.factorize(table.to_frame([column], labels=[column]).iloc[:, 0])
    refuse_rows(table, codes < 0, column, "a label is needed, but the value is missing.")
    for code, text in enumerate(texts):
        if stands_for_nothing(text):
            cause = f"{text!r} is not a label. If it marks a missing value, declare it: --missing={text}."
            refuse_rows(table, codes == code, column, cause)
    keys = table.take(np.unique(codes, return_index=True)[1]).folded(column)
    spelling: dict[str, str] = {}
    for commonest in np.argsort(-np.bincount(codes), kind="stable"):
        spelling.setdefault(keys[commonest], texts[commonest])
    merged = [spelling[key] for key in keys]
    levels = pd.Index(sorted(spelling.values(), key=_natural_order))
    return pd.Categorical.from_codes(levels.get_indexer(merged)[codes], levels)


def read_years(table: Table, column: str) -> pd.Categorical:
    """Years as levels; or periods, such as 1993_AW, as the labels that a model reads as year and season."""
    if all(map(split_season, set(table.text(column)))):
        return read_labels(table, column)
    return pd.Categorical(table.years(column))


def refuse_rows(table: Table, faulty: np.ndarray, column: str | None, cause: str) -> None:
    """Raise for the first rows that are `faulty` [row], if any are, and count the rest."""
    positions = np.flatnonzero(faulty)
    problems = [table.problem(position, column, cause) for position in positions[:MOST_LISTED]]
    if len(positions) > MOST_LISTED:
        more = f"{len(positions) - MOST_LISTED:,} more rows have the same fault."
        problems.append(table.problem(None, column, more))
    if problems:
        raise InputError(*problems)


def _natural_order(label: str) -> list[str | int]:
    return [int(piece) if n % 2 else piece for n, piece in enumerate(re.split(r"([0-9]+)", label.casefold()))]
