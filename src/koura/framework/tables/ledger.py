"""What one reader took from a table, so that what it left can be listed."""

import attrs
import numpy as np


@attrs.define(eq=False)
class Ledger:
    """Rows are known by the numbers that the user sees."""

    cells: dict[str, set[int]] = attrs.field(factory=dict)  # by column, the rows that were read
    left_out: dict[int, str] = attrs.field(factory=dict)  # by row, why
    asked: set[str] = attrs.field(factory=set)  # the keys whose columns were looked for
    applied: set[str] = attrs.field(factory=set)  # options that were acted on, such as "map.area"
    remarks: list[str] = attrs.field(factory=list)  # how cells were interpreted
    wide: bool = False  # whether headers are labels, so that every column of numbers is likely to be data

    def read(self, column: str, rows: np.ndarray) -> None:
        self.cells.setdefault(column, set()).update(rows.tolist())

    def leave_out(self, rows: np.ndarray, why: str) -> None:
        for row in rows.tolist():
            self.left_out.setdefault(row, why)
