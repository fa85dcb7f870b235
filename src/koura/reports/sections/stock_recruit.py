"""Recruits against the spawners that they came from."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from koura.framework.language.model import Model
from koura.reports import style
from koura.reports.curves import curves_of
from koura.reports.drawing import colour_bar, numbers_label, plain_numbers, with_unit
from koura.reports.page import Plot, Section
from koura.runs.run import Run
from koura.runs.wording import level_name, measure_unit

ORDER = 46


def sections(run: Run) -> list[Section]:
    caption = (
        "Each year's recruits against their spawners, and the stock-recruit curve with the last year's "
        "parameters, at the posterior mode."
    )
    plots = [
        Plot(f"stock_recruit-{name}", caption, partial(_draw, run.model, name, found))
        for name, found in curves_of(run).get("stock_recruit", {}).items()
    ]
    return [Section("Stock and recruitment", plots)]


def _draw(model: Model, name: str, found: dict[str, np.ndarray]) -> Figure:
    grid, (measure, lag) = model.grid, model.system.processes[name].reads()["spawners"]
    label = with_unit(measure.title or "Spawners", measure_unit(model.system, measure))
    figure, made = style.panels(len(grid.areas), label, numbers_label(model, "Recruits"), height=2.8)
    years = np.array(grid.years[lag : grid.year_count])
    for area, axes in enumerate(made):
        axes.plot(found["curve_spawners"][:, area], found["curve_recruits"][:, area], color=style.INK)
        spawners, recruits = found["spawners"][: len(years), area], found["recruits"][lag:, area]
        points = axes.scatter(
            spawners, recruits, 24, years, cmap="viridis", edgecolors=style.INK, lw=0.4, zorder=3
        )
        axes.set(xlim=(0, None), ylim=(0, 1.08 * axes.get_ylim()[1]))
        plain_numbers(axes)
        plain_numbers(axes, "x")
        style.title(axes, level_name("area", grid.areas[area]) if len(made) > 1 else "")
    style.year_ticks(colour_bar(points, made, "Year of recruitment"), "y")
    return figure
