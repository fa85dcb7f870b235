"""Yearly deviations, of recruitment or of any other key."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from koura.framework.language.model import Model
from koura.reports import style
from koura.reports.curves import curves_of
from koura.reports.drawing import address_in_words, in_figures, reference_line, wrapped
from koura.reports.intervals import interval_words, parameters_as_used, with_intervals
from koura.reports.page import Plot, Section
from koura.runs.run import Run
from koura.runs.states import state_processes
from koura.runs.wording import level_name

ORDER = 47
Series = tuple[str, str, pd.DataFrame]  # title, scale, rows
_SCALES = {"log": "Log deviation", "multiplier": "Strength"}


def sections(run: Run) -> list[Section]:
    if "parameters" not in run.tables:
        return []
    table = parameters_as_used(run)
    caption = f"Deviations by year: {interval_words(run, table)}."
    caption += " Recruitment strengths are as used, once divided by their mean." * bool(
        table["divided"].any()
    )
    kinds = (
        ("deviations", caption, [*_series(run.model, table), *_strengths(run.model, table)]),
        ("process_error", "Process error by year, at the posterior mode.", _process_errors(run)),
    )
    plots = [
        Plot(figure, caption, partial(_draw, chosen))
        for name, caption, series in kinds
        for figure, chosen in in_figures(name, list(series), 8)
    ]
    return [Section("Deviations", plots)]


def _series(model: Model, table: pd.DataFrame) -> Iterator[Series]:
    for address, parameter in model.system.parameters.items():
        if (deviations := parameter.deviations) is None or not (count := len(deviations.rows)):
            continue
        for number in range(len(deviations.cell_of_series)):
            first = deviations.first + number * count
            rows = with_intervals(table.iloc[first : first + count], positive=False)
            levels = rows["name"].iloc[0].removeprefix(deviations.address).rpartition(".")[0].lstrip(".")
            axes = [model.grid.structure if axis == "bin" else axis for axis in deviations.by]
            named = map(level_name, axes, levels.split(".", len(axes) - 1))
            title = ", ".join(filter(None, [address_in_words(address), *named]))
            yield title, deviations.scale, rows.assign(year=deviations.rows + model.grid.first_year)


def _strengths(model: Model, table: pd.DataFrame) -> Iterator[Series]:
    """Those that are estimated by year, and divided by their mean."""
    for address, parameter in model.system.parameters.items():
        if parameter.deviations or not isinstance(parameter.index, np.ndarray):
            continue
        by_year = parameter.index[: model.grid.year_count]
        for index in np.unique(by_year.reshape(len(by_year), -1), axis=1).T:
            years = np.flatnonzero((index >= 0) & table["divided"].to_numpy()[index])
            if len(years):
                rows = with_intervals(table.iloc[index[years]]).assign(year=years + model.grid.first_year)
                levels = rows["name"].iloc[0].removeprefix(address).split(".")
                others = [level for level in levels if level and level != str(rows["year"].iloc[0])]
                yield ", ".join([address_in_words(address), *others]), "multiplier", rows


def _process_errors(run: Run) -> Iterator[Series]:
    grid = run.model.grid
    for name, errors in curves_of(run).get("process_error", {}).items():
        has_state = state_processes(run.model.system)[name].has_state(grid) > 0
        for cell in np.argwhere(has_state.any(axis=0)):
            years = has_state[:, *cell]
            rows = pd.DataFrame(
                {"year": grid.first_year + np.flatnonzero(years), "value": errors[years, *cell]}
            )
            levels = [
                level_name(grid.structure if axis == "bin" else axis, grid.labels(axis)[at])
                for axis, at, count in zip(("area", "category", "bin"), cell, errors.shape[1:], strict=True)
                if count > 1
            ]
            title = ", ".join([f"Process {name.replace('_', ' ')}", *levels])
            yield title, "log", with_intervals(rows, positive=False)


def _draw(series: Sequence[Series]) -> Figure:
    columns = 1 if len(series) <= 3 else 2
    figure, made = style.panels(len(series), "Year", columns=columns, height=2.3, share_x=True)
    for axes, (title, scale, rows) in zip(made, series, strict=True):
        style.dress(axes, axes.get_xlabel(), _SCALES.get(scale, "Deviation"))
        style.title(axes, wrapped(title, 84 // columns))
        reference_line(axes, 1 if scale == "multiplier" else 0)
        low, high = (rows[name].to_numpy(dtype=float) for name in ("low", "high"))
        axes.vlines(rows["year"], low, high, color=style.BLUE, alpha=0.4, linewidth=1.2)
        axes.plot(rows["year"], rows["centre"], "o", color=style.BLUE, markersize=3.8)
        style.year_ticks(axes)
    return figure
