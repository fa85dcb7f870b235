"""A column stored as its distinct cells, so that each is kept and interpreted once."""

from collections.abc import Iterable
from functools import cached_property

import attrs
import numpy as np

from koura.framework.tables.cells import Cell, Readings, readings
from koura.framework.tables.text import trim

ROW_NAMES = "row_names"  # the name of a first column that has none, as R writes it


@attrs.frozen(eq=False, slots=False)
class Column:
    name: str
    cells: tuple[Cell, ...]  # [distinct]
    codes: np.ndarray  # [row], index into cells
    origin: str | None = None  # the file's column, where this one was split from it

    @cached_property
    def readings(self) -> list[Readings]:
        return [readings(cell) for cell in self.cells]


class ColumnBuilder(dict[Cell, int]):
    """Gathers a column in batches; maps each cell seen so far to its code."""

    def __init__(self) -> None:
        self.batches = [np.zeros(0, np.int32)]

    def __missing__(self, cell: Cell) -> int:
        code = self[cell] = len(self)
        return code

    def extend(self, cells: Iterable[Cell]) -> None:
        self.batches.append(np.fromiter(map(self.__getitem__, cells), np.int32))

    def build(self, name: str) -> Column:
        cells = tuple(trim(cell) if isinstance(cell, str) else cell for cell in self)
        return Column(name, cells, np.concatenate(self.batches))
