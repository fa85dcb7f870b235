from typing import Self

import attrs
import numpy as np

from koura.errors import InputError, Problems
from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import derived, part, setting
from koura.framework.components.resolver import Resolver
from koura.framework.components.source import Source
from koura.processes.moulting import Moulting

_ROUNDING = 0.02  # how far from 1 rounded shares may sum
_AXES = ("season", "area", "category")


@component("growth_matrix")
class GrowthMatrix(Moulting):
    """Moves animals between size bins by a transition matrix that a table gives.

    N' = N (f G + (1 - f) I)

    Here f is the moult probability. The table has a column `from`, and either a column for each bin that is
    reached, or the columns `to` and `share`, with zero for the pairs that are left out. Bins are known by
    their lower edges. Columns of seasons, areas, categories or a group give each its own matrix, which serves
    every year. The shares from each bin must sum to 1 within 0.02, and are scaled to do so exactly.
    """

    data: Source = part("The table.", "data")
    bin_prefix: str = setting("In a wide table, what comes before the number in each bin's header.", str, "")

    shares: np.ndarray = derived()  # [1, season, area, category, from, to]

    def resolve(self, resolver: Resolver) -> Self:
        super().resolve(resolver)
        source, grid = self.data, resolver.grid
        if not grid.sizes:
            raise resolver.error(self.address, "is for a size model")
        if source.has("year") and len(set(source.rows.text(source.column("year")))) > 1:
            cause = "has several years, but one matrix serves them all; choose one with `where`"
            raise InputError(source.rows.problem(None, source.column("year"), cause))
        keys = {axis: key for axis in _AXES if (key := source.key_for(axis, grid))}
        places = {key: source.positions(key, grid) for key in keys.values()}
        start = source.bin_positions("from", grid)
        reached, ends = self._reached(grid)
        apart = {source.column(key): at for key, at in (places | {"from": start} | ends).items()}
        source.rows.require_unique(apart)

        covered = np.ones((len(start), 1, 1, 1), dtype=bool)  # [row, season, area, category]
        for key, at in places.items():
            covered = covered & np.stack(list(resolver.levels(source.address, key).values()))[at, 0, ..., 0]
        leaving = start[:, None] == np.arange(grid.shape[2])[None]
        rows = covered[..., None] & leaving[:, None, None, None]
        shares = np.tensordot(rows, reached, (0, 0))
        self._require_whole(grid, rows, shares.sum(axis=-1))
        shares = np.where(rows.any(axis=0)[..., None], shares, np.eye(grid.shape[2]))
        return attrs.evolve(self, shares=(shares / shares.sum(axis=-1, keepdims=True))[None])

    def transition(self, grid: Grid) -> Array:
        return self.shares

    def _reached(self, grid: Grid) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The shares [row, to], and for a long table the bin of each row."""
        source, rows, each_bin = self.data, self.data.rows, np.eye(grid.shape[2])
        if source.has("to"):
            end = source.bin_positions("to", grid)
            return rows.numbers(source.column("share"), minimum=0)[:, None] * each_bin[end], {"to": end}
        columns = rows.bin_columns(self.bin_prefix)
        found, starts = sorted(one.value for one in columns), grid.bin_starts
        if len(found) != len(starts) or not np.allclose(found, starts):
            edges = ", ".join(grid.labels("bin"))
            cause = f"needs the columns `to` and `share`, or one for each bin's lower edge: {edges}"
            raise InputError(rows.problem(None, None, cause))
        source.ledger.wide = True
        in_order = sorted(columns, key=lambda one: one.value)
        return np.column_stack([rows.numbers(one.column, minimum=0) for one in in_order]), {}

    def _require_whole(self, grid: Grid, rows: np.ndarray, sums: np.ndarray) -> None:
        """`sums` are [season, area, category, from], and `rows` [row, ...] says which add to each."""
        table, problems = self.data.rows, Problems()
        grows = grid.mask("season", grid.seasons_of(self.name) or None) * (
            1 - grid.mask("category", self.terminal or ())
        )
        needed = grows[0].any(axis=tuple(at for at in range(3) if sums.shape[at] == 1), keepdims=True)
        for cell in np.argwhere(needed & ~rows.any(axis=0)):
            named = [
                grid.labels(axis)[at] for axis, at, n in zip(_AXES, cell, sums.shape, strict=False) if n > 1
            ]
            where = f" for {' '.join(named)}" if named else ""
            problems.add(table.problem(None, None, f"has no row from {grid.labels('bin')[cell[3]]}{where}"))
        wrong = rows & (np.abs(sums - 1) > _ROUNDING + 1e-12)[None]
        for row in dict.fromkeys(wrong.argmax(axis=0)[wrong.any(axis=0)].tolist()):
            cause = (
                f"the shares from this bin sum to {sums[rows[row]][0]:g}, and not to 1. Give shares, not "
                "percentages, and let `from` be the size before growth"
            )
            problems.add(table.problem(row, None, cause))
        problems.raise_any()
