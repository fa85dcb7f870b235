"""Picks series out of a run's table of trajectories, and the one that shows the state of the stock."""

from collections.abc import Iterator

import attrs
import numpy as np
import pandas as pd

from koura.framework.components.grid import ALL_AREAS, WHOLE_YEAR
from koura.framework.components.indicator import FormulaIndicator, Indicator, MeasureAt
from koura.framework.components.measure import Standing
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.reports.drawing import measure_label
from koura.reports.intervals import indicator_estimates, trajectory_estimates
from koura.runs.run import Run
from koura.runs.wording import level_name


@attrs.frozen
class SeriesName:
    """As the table of trajectories has it."""

    measure: str
    season: str
    area: str

    def rows(self, run: Run) -> pd.DataFrame:
        """With their intervals."""
        return self.among(trajectory_estimates(run))

    def among(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[(table[["measure", "season", "area"]] == list(attrs.astuple(self))).all(axis=1)]

    def label(self, model: Model) -> str:
        """The measure's title and unit, and its season and area where it is only a part of the whole."""
        grid, parts = model.grid, [measure_label(model, self.measure)]
        for axis, label in (("season", self.season), ("area", self.area)):
            if len(grid.labels(axis)) > 1 and label in grid.labels(axis):
                parts.append(level_name(axis, label))
        return ", ".join(parts)


def overall(system: System, measure: str) -> SeriesName:
    """A measure over all areas: for the whole year if it is a flow, and otherwise in its first season."""
    grid, found = system.grid, system.measures[measure]
    season = WHOLE_YEAR if found.flow and len(grid.seasons) > 1 else found.when(grid)[0]
    return SeriesName(measure, season, ALL_AREAS if len(grid.areas) > 1 else grid.areas[0])


def read_by(system: System, indicator: Indicator) -> SeriesName | None:
    """The series that an indicator reads, if the table has it."""
    if not isinstance(indicator, MeasureAt):
        return None
    name = indicator.measure.address.removeprefix("measure.")
    if name not in system.measures:
        return None
    whole = overall(system, name)
    areas = indicator.areas or system.grid.areas
    if 1 < len(areas) < len(system.grid.areas):
        return None
    return SeriesName(name, indicator.season or whole.season, areas[0] if len(areas) == 1 else whole.area)


def status_series(system: System) -> SeriesName | None:
    """The abundance behind the earliest indicator that has one, or else the first that is declared."""
    standing = [name for name, measure in system.measures.items() if isinstance(measure, Standing)]
    for indicator in system.indicators.values():
        for used in indicator.with_inputs():
            if (series := read_by(system, used)) and series.measure in standing:
                return series
    return overall(system, standing[0]) if standing else None


def reference_levels(run: Run, series: SeriesName) -> dict[str, float]:
    """By label, the indicators against which a series is judged."""
    system, values = run.model.system, series.rows(run)["centre"]
    levels: dict[str, float] = {}
    compared = set(_compared_with(system, series))
    for row in indicator_estimates(run).itertuples():
        found = system.indicators[row.name]
        if found.looks_ahead or not np.isfinite(row.centre):
            continue
        if not isinstance(found, MeasureAt):
            # A formula may have no unit, so only its size can show that it is on the series' scale.
            wanted = found.address in compared and values.min() / 2 <= row.centre <= 2 * values.max()
        elif not _is_level_of(system, found, series):
            wanted = False
        elif found.rows is None:
            wanted = True
        elif found.rows[1] - found.rows[0] > 1:
            wanted = found.summary != "sum"
        else:  # the last year is where the stock stands, and no reference
            wanted = found.address in compared and found.rows[1] < system.grid.year_count
        if wanted and not np.isclose(row.centre, list(levels.values()), rtol=0.01, atol=0).any():  # or hidden
            levels[found.title if found.title and len(found.title) <= 40 else row.name] = row.centre
    return levels


def _is_level_of(system: System, found: Indicator, series: SeriesName) -> bool:
    return isinstance(found, MeasureAt) and not found.relative_to and read_by(system, found) == series


def _compared_with(system: System, series: SeriesName) -> Iterator[str]:
    """The address of each B in "A / B", "A < B" and the like, where A is the series at some time."""
    for found in system.indicators.values():
        if isinstance(found, MeasureAt) and found.relative_to and read_by(system, found) == series:
            yield found.relative_to.address
        elif isinstance(found, FormulaIndicator) and isinstance(found.parsed.tree, tuple):
            operator, *operands = found.parsed.tree
            pair = [found.others[operand] for operand in operands if operand in found.others]
            compares = operator.startswith(("divide", "less", "greater")) and len(pair) == 2
            if compares and _is_level_of(system, pair[0], series):
                yield pair[1].address


def shown_measures(run: Run) -> list[str]:
    """Those that are not zero throughout, and have a value in some of the model's own years."""
    table = run.tables.get("trajectories")
    if table is None or table.empty:
        return []
    values = table[[column for column in ("value", "q95") if column in table]].astype(float)
    past = table["measure"][values.notna().any(axis=1) & ~table["projected"].astype(bool)]
    return list(table["measure"][(values.abs() > 0).any(axis=1) & table["measure"].isin(past)].unique())
