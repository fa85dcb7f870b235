"""A table that a Python caller gives, as a path or a data frame."""

import os
from typing import TypeAlias

import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, listed
from koura.framework.tables.cells import Cell, Markers
from koura.framework.tables.column import Column
from koura.framework.tables.notation import Notation
from koura.framework.tables.reader import read_table
from koura.framework.tables.table import Table

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table


def as_table(source: Source) -> Table:
    """Messages count a data frame's rows from 0."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    return source if isinstance(source, Table) else read_table(source)


def _from_frame(frame: pd.DataFrame) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.columns.has_duplicates:
        twice = listed(frame.columns[frame.columns.duplicated()])
        raise InputError(Problem("data frame", "", f"more than one column is named {twice}."))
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
