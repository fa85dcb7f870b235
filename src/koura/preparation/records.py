"""Raw records, from a file or a data frame, through the one table reader."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from koura.errors import MOST_LISTED, InputError, Problem, listed
from koura.framework.tables import Table, fold
from koura.framework.tables.given import Source, as_table
from koura.preparation.result import SIMULATED


def open_records(source: Source) -> Table:
    """The records as a table with at least one row."""
    table = as_table(source)
    if not len(table):
        raise InputError(Problem(table.file, "", "there are no records."))
    return table


def screen(table: Table, columns: Iterable[str], drop_incomplete: bool) -> tuple[Table, list[str]]:
    """The rows to analyse, and warnings: of rows dropped for a gap in the columns, and of simulated data."""
    simulated = table.has("source") and "simulated" in map(fold, set(table.text("source")))
    warnings = [SIMULATED] if simulated else []
    if not drop_incomplete:
        return table, warnings
    names = list(dict.fromkeys(columns))
    absent = table.to_frame(names, labels=names).isna()
    dropped = absent.any(axis=1).to_numpy()
    if dropped.all():
        raise InputError(table.problem(None, None, f"no row has a value for all of {listed(names)}."))
    if dropped.any():
        gaps = listed(absent.columns[absent.any()])
        warnings.append(f"Left out {dropped.sum():,} of {len(table):,} records with no value for {gaps}.")
    return table.take(~dropped), warnings


def read_labels(table: Table, column: str) -> pd.Categorical:
    """A column as levels in their natural order. Labels that differ only in case are one level."""
    if table.kind(column) == "number":
        numbers = table.numbers(column)
        whole = (numbers == np.round(numbers)).all() and np.abs(numbers).max() < 2**53
        return pd.Categorical(numbers.astype(int) if whole else numbers)
    codes, texts = pd.factorize(table.to_frame([column], labels=[column]).iloc[:, 0])
    refuse_rows(table, codes < 0, column, "a label is needed, but the value is missing.")
    spelling: dict[str, str] = {}
    for commonest in np.argsort(-np.bincount(codes), kind="stable"):
        spelling.setdefault(fold(texts[commonest]), texts[commonest])
    merged = [spelling[fold(text)] for text in texts]
    levels = pd.Index(sorted(spelling.values(), key=_natural_order))
    return pd.Categorical.from_codes(levels.get_indexer(merged)[codes], levels)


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
