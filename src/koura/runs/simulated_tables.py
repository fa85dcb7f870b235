"""Puts simulated values into a model's own tables, in the layout that its file describes."""

from collections.abc import Sequence

import attrs
import numpy as np

from koura.framework.components.grid import Grid
from koura.framework.components.observation import Observation
from koura.framework.tables import Table
from koura.observations.compositions.composition import Composition
from koura.observations.series import Series

Cell = tuple[int, str]  # (row, column)
_TRACE = 1e-13  # of a sample: what stands for none of a category whose sizes must survive


@attrs.define
class Rewriter:
    """One table, which several observations may share. Give it those with the finest classes first."""

    table: Table
    grid: Grid
    digits: int | None = None
    written: dict[Cell, float] = attrs.field(factory=dict)
    added: dict[int, int] = attrs.field(factory=dict)  # each new row, and the row that it was copied from
    _kin: dict[int, list[int]] = attrs.field(factory=dict)  # the new rows of each row's own category
    _numbers: dict[str, dict[int, float]] = attrs.field(factory=dict)

    def put(self, original: Observation, observed: np.ndarray, sums: np.ndarray | None = None) -> None:
        """`sums` [row] are those of proportions that are not rescaled."""
        if original.of_proportions:
            self._put_proportions(original, observed, sums)
            return
        for cells, value in zip(original.cells, observed.ravel(), strict=True):
            self.written |= dict.fromkeys(
                cells, value / len(cells) if isinstance(original, Series) else value
            )
        if isinstance(original, Series) and original.error_column:
            self._keep_sd(original, observed)

    def finished(self) -> Table:
        table = self.table
        for column in dict.fromkeys(column for _, column in self.written):
            cells = {row: value for (row, name), value in self.written.items() if name == column}
            # 15 digits drop the rounding error of arithmetic, so that counts stay whole.
            values = [float(f"{value:.{self.digits or 15}g}") for value in cells.values()]
            table = table.replaced(column, list(cells), values)
        return table.take(
            np.argsort([self.added.get(row, row) for row in table.rows.tolist()], kind="stable")
        )

    def _value(self, cell: Cell, observation: Observation) -> float:
        row, column = cell
        if cell in self.written:
            return self.written[cell]
        if row not in (known := self._numbers.setdefault(column, {})):
            rows = observation.data.rows
            known |= zip(rows.rows.tolist(), rows.numbers(column, allow_missing=True), strict=True)
        return known[row]

    def _keep_sd(self, series: Series, observed: np.ndarray) -> None:
        """An error that is read relative to its value moves with it, so that the likelihood's sd stays."""
        assert series.error_column is not None
        rows = series.data.rows
        given, column = rows.numbers(series.error_column), rows.find(series.error_column)
        with np.errstate(all="ignore"):
            for power in (0, 1, -1):
                moved = given * (observed / series.observed) ** power
                moved = np.where(np.isfinite(moved), moved, given)
                sd = series.likelihood.sd_from(series.error_is, moved, observed)
                if np.allclose(sd[observed > 0], np.asarray(series.sd)[observed > 0], rtol=1e-9, atol=0):
                    if power:
                        self.written |= zip(((row, column) for row in rows.rows.tolist()), moved, strict=True)
                    return

    def _put_proportions(
        self, observation: Observation, observed: np.ndarray, sums: np.ndarray | None
    ) -> None:
        count = observed.shape[1]
        for at, shares in enumerate(observed):
            classes = [list(cells) for cells in observation.cells[at * count : (at + 1) * count]]
            if not isinstance(observation, Composition):  # a sex ratio also counts the bins that were added
                for cells in classes:
                    cells += [(new, column) for row, column in cells for new in self._kin.get(row, ())]
            total = sum(self._value(cell, observation) for cells in classes for cell in cells)
            if sums is not None:
                total = sums[at]
            elif getattr(observation, "sample_size_is", None) != "total":
                total = float(f"{total:.2g}")  # proportions that were rounded sum to 1 again
            for index, (cells, share) in enumerate(zip(classes, shares, strict=True)):
                if not cells and share > 0:
                    cells.append(self._new_row(observation, classes, index))
                self._share_out(observation, cells, share, total)

    def _share_out(self, observation: Observation, cells: Sequence[Cell], share: float, total: float) -> None:
        """Cells that are pooled into one class keep their relative sizes."""
        if len(cells) == 1 and cells[0] not in self.written:
            self.written[cells[0]] = share * total
            return
        before = np.array([self._value(cell, observation) for cell in cells])
        if any(cell in self.written for cell in cells):
            share = max(share, _TRACE)
        parts = before / before.sum() if before.any() else np.arange(len(cells)) == 0
        self.written |= zip(cells, parts * share * total, strict=True)

    def _new_row(self, observation: Observation, classes: list[list[Cell]], index: int) -> Cell:
        """A row for a class that a long table left out as zero, copied from another of its sample."""
        source, grid = observation.data, self.grid
        key = source.key_for("category", grid)
        named = observation.classes  # type: ignore[attr-defined]
        wanted = named[index]
        alike = [
            cells for cells, own in zip(classes, named, strict=True) if cells and own.level == wanted.level
        ]
        model_row, column = (alike or [cells for cells in classes if cells])[0][0]
        rows = self.table.rows
        row = int(rows.max()) + 1
        table = self.table.take([*range(len(rows)), int(np.argmax(rows == model_row))])
        table = attrs.evolve(table, rows=np.append(rows, row))
        if key and not alike:
            levels = list(grid.groups[key][1]) if key in grid.groups else list(grid.categories)
            example = int(np.argmax(source.positions(key, grid) == levels.index(wanted.level)))
            table = table.replaced(source.column(key), [row], source.rows.text(source.column(key))[example])
        if isinstance(observation, Composition):
            bin_key = next(name for name in observation.bin_keys if source.has(name))
            table = table.replaced(source.column(bin_key), [row], wanted.bin)
        if getattr(observation, "sample_size_is", None) == "summed":
            table = table.replaced(observation.sample_size_column, [row], 0.0)  # type: ignore[attr-defined]
        self.table = table
        self.added[row] = self.added.get(model_row, model_row)
        if alike:
            self._kin.setdefault(self.added[row], []).append(row)
        return row, column
