"""Each measure through time, by season and area."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koura.framework.components.grid import ALL_AREAS
from koura.reports import style
from koura.reports.drawing import draw_trajectory, from_zero, in_figures, measure_label, say_zero, wrapped
from koura.reports.intervals import interval_words, trajectory_estimates
from koura.reports.numbers_by_year import numbers_plots
from koura.reports.page import Block, Plot, Section, Table
from koura.reports.series import overall, shown_measures
from koura.runs.run import Run
from koura.runs.wording import level_name

ORDER = 20
_MOST_COLUMNS = 8


def sections(run: Run) -> list[Section]:
    if not (measures := shown_measures(run)):
        return []
    model, table = run.model, trajectory_estimates(run)
    blocks: list[Block] = [
        f"The figures show {interval_words(run, table)}. Years after {model.grid.last_year} are dashed, and "
        f"follow the projection {next(iter(model.system.projections))}."
    ]
    areas = len(table["area"].unique())
    for name, chosen in in_figures("trajectories", measures, 8 if areas == 1 else max(1, 12 // areas)):
        caption = "; ".join(measure_label(model, measure) for measure in chosen)
        blocks.append(Plot(name, f"{caption}.", partial(_draw, run, table, chosen)))
    return [Section("Trajectories", [*blocks, *numbers_plots(run), _table(run, measures)])]


def _draw(run: Run, table: pd.DataFrame, measures: Sequence[str]) -> Figure:
    areas = list(table["area"].unique())
    parts = [(measure, area) for measure in measures for area in areas]
    columns = 2 if len(areas) == 1 else 4 if len(areas) % 4 == 0 else 3
    figure, made = style.panels(len(parts), "Year", columns=columns)
    for axes, (measure, area) in zip(made, parts, strict=True):
        _draw_seasons(run, axes, table[(table["measure"] == measure) & (table["area"] == area)])
        label = measure_label(run.model, measure)
        if len(areas) == 1:
            style.title(axes, wrapped(label, 44))
            continue
        style.title(axes, wrapped("All areas" if area == ALL_AREAS else level_name("area", area), 24))
        if area == areas[0]:
            style.dress(axes, y=wrapped(label, 24))
    style.legend(figure)
    return figure


def _draw_seasons(run: Run, axes: Axes, rows: pd.DataFrame) -> None:
    seasons = run.model.grid.seasons
    for season, part in rows.groupby("season", sort=False):
        if season in seasons:
            colour = style.line_style(seasons.index(season))["color"]
            draw_trajectory(axes, part, color=colour, label=season if len(seasons) > 1 else "")
        else:
            draw_trajectory(axes, part, color=style.INK, label="Whole year")
    from_zero(axes)
    if (rows["centre"] == 0).all() and not (rows["high"] > 0).any():
        axes.set(ylim=(0, 1), yticks=[0])
        say_zero(axes)


def _table(run: Run, measures: Sequence[str]) -> Table:
    model, columns = run.model, {}
    for measure in measures[:_MOST_COLUMNS]:
        series = overall(model.system, measure)
        rows = series.rows(run)
        columns[series.label(model)] = rows[~rows["projected"]].set_index("year")["centre"]
    where = ", over all areas" if len(model.grid.areas) > 1 else ""
    caption = (
        f"The estimates by year{where}. Every series, with its uncertainty, is in tables/trajectories.csv."
    )
    return Table(pd.DataFrame(columns).rename_axis("Year"), caption)
