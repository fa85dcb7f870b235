"""A table that a Python caller gives, as a path or a data frame."""

import csv
import os
import re
from collections.abc import Sequence
from typing import TypeAlias

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, listed
from koura.framework.tables.cells import Cell, Markers
from koura.framework.tables.column import Column
from koura.framework.tables.notation import Notation
from koura.framework.tables.reader import parse_table, read_table
from koura.framework.tables.table import Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table
FROM_A_FRAME = b"# From a data frame\n"  # begins plain CSV, whatever file it stands in for
_FIRST_ROW = 3  # after that line and the header


def as_table(source: Source) -> Table:
    """Messages count a data frame's rows from 0."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    return source if isinstance(source, Table) else read_table(source)


def _with_index(frame: pd.DataFrame, shown: str) -> pd.DataFrame:
    """A named index becomes columns."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        apart = [level for level, name in enumerate(frame.index.names) if name not in frame.columns]
        frame = frame.reset_index(apart, allow_duplicates=True)
    if frame.columns.has_duplicates:
        twice = listed(frame.columns[frame.columns.duplicated()])
        raise InputError(Problem(shown, "", f"more than one column is named {twice}."))
    return frame


def _from_frame(frame: pd.DataFrame) -> Table:
    frame = _with_index(frame, "data frame")
    columns = []
    for name, values in frame.items():
        codes, distinct = pd.factorize(values)
        cells = tuple(map(_cell, distinct.tolist()))
        if (codes < 0).any():
            codes, cells = np.where(codes < 0, len(cells), codes), (*cells, "")
        columns.append(Column(str(name), cells, codes.astype(np.int32)))
    notation = Notation(tuple(columns), Markers(), ".", semicolons=False)
    return Table("data frame", np.arange(len(frame)), tuple(columns), notation, 0, None)


def _cell(value: object) -> Cell:
    return float(value) if isinstance(value, int | float | np.number) else str(value).strip()


def is_frame(item: object) -> bool:
    return isinstance(item, pd.DataFrame | pd.Series)


def column_of(series: pd.Series) -> str:
    return "value" if series.name is None else str(series.name)


def frame_as_file(frame: pd.DataFrame | pd.Series, shown: str) -> bytes:
    """CSV with every digit, which a model reads and saves as it would any file."""
    frame = _with_index(frame.to_frame(column_of(frame)) if isinstance(frame, pd.Series) else frame, shown)
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError(Problem(shown, "", "has several levels of column names; give each column one name"))
    # Unquoted, such text would start a comment or pass for a separator.
    texts = [*frame.columns, *frame.select_dtypes(exclude="number").to_numpy().ravel()]
    if re.search(r"[\r\n]", "".join(map(str, texts))):  # a cell of several lines could pass for rows
        frame = frame.astype(object).map(
            lambda cell: " ".join(cell.split()) if isinstance(cell, str) else cell
        )
    quoting = csv.QUOTE_NONNUMERIC if re.search(r"[#;|\t]", "".join(map(str, texts))) else csv.QUOTE_MINIMAL
    return FROM_A_FRAME + frame.to_csv(index=False, lineterminator="\n", quoting=quoting).encode()


def parse_frame(content: bytes, name: str, missing: Sequence[str]) -> Table:
    """What `frame_as_file` wrote. Messages count its rows from 0, as the frame does."""
    table = parse_table(content, f"{name} (data frame)", missing=missing, decimal=".", encoding="utf-8")
    return attrs.evolve(table, rows=table.rows - _FIRST_ROW)
