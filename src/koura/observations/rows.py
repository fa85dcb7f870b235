"""Where the rows of an observation's table lie: in the file, and in the year."""

from collections.abc import Sequence

import attrs
import numpy as np

from koura.errors import InputError
from koura.framework.components.grid import Grid
from koura.framework.components.measure import Measure
from koura.framework.components.observation import refuse_rows
from koura.framework.components.row_cells import RowCells
from koura.framework.tables import Table


def cells_in(rows: Table, *columns: str) -> tuple[tuple[tuple[int, str], ...], ...]:
    """`Observation.cells`, where each datum is one cell of these columns."""
    headers = [rows.find(column) for column in columns]
    return tuple(((row, header),) for row in rows.rows.tolist() for header in headers)


def when_measured(covered: RowCells, rows: Table, measures: Sequence[Measure], grid: Grid) -> RowCells:
    """Each row in those of its seasons that all the measures have. Only flows add up over several."""
    measured = [all(season in measure.when(grid) for measure in measures) for season in grid.seasons]
    seasons = covered.seasons * np.array([measured])
    names = " and ".join(measure.address for measure in measures)
    refuse_rows(rows, ~seasons.any(axis=1), f"is not in a season of {names}")
    if not all(measure.flow for measure in measures) and np.any(seasons.sum(axis=1) > 1):
        cause = f"has no season column; add one, or give {names} `seasons`"
        raise InputError(rows.problem(None, None, cause))
    return attrs.evolve(covered, seasons=seasons)
