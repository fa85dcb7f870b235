"""The stock's path through abundance and exploitation rate."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from koura.framework.components.indicator import MeasureAt
from koura.framework.components.measure import Standing
from koura.framework.components.reference_point import EQUILIBRIA
from koura.framework.engine.system import System
from koura.measures.animals import Catch
from koura.measures.rates import HarvestRate, Ratio
from koura.reports import style
from koura.reports.drawing import colour_bar, plain_numbers, wrapped
from koura.reports.intervals import indicator_estimates, interval_words, with_intervals
from koura.reports.page import Plot
from koura.reports.series import SeriesName, read_by, status_series
from koura.runs.run import Run


def phase_plots(run: Run) -> list[Plot]:
    system = run.model.system
    if not (abundance := status_series(system)) or not (rate := _rate_series(system, abundance)):
        return []
    caption = (
        f"Abundance against the rate of fishing in each year: {interval_words(run, abundance.rows(run))}. "
        "The cross is the last year, and any lines with bands are reference points."
    )
    return [Plot("phase", caption, partial(_draw, run, abundance, rate))]


def _rate_series(system: System, abundance: SeriesName) -> SeriesName | None:
    """A declared ratio of catch to abundance, or else the first fleet's harvest rate."""
    measures = system.measures.items()
    names = [
        *(
            n
            for n, m in measures
            if isinstance(m, Ratio) and isinstance(m.of, Catch) and isinstance(m.to, Standing)
        ),
        *(name for name, measure in measures if isinstance(measure, HarvestRate)),
    ]
    if not names:
        return None
    seasons = system.measures[names[0]].when(system.grid)
    return SeriesName(
        names[0], abundance.season if abundance.season in seasons else seasons[0], abundance.area
    )


def _draw(run: Run, abundance: SeriesName, rate: SeriesName) -> Figure:
    model, grid = run.model, run.model.grid
    labels = [wrapped(series.label(model), 55) for series in (abundance, rate)]
    figure, axes = style.single(*labels, height=4.6)
    x, y = (with_intervals(series.rows(run)).iloc[: grid.year_count] for series in (abundance, rate))
    axes.plot(x["centre"], y["centre"], color=style.GREY, linewidth=0.8)
    points = axes.scatter(x["centre"], y["centre"], c=x["year"], s=16, cmap="viridis", zorder=3)
    style.year_ticks(colour_bar(points, [axes], "Year"), "y")
    last_x, last_y = x.iloc[-1], y.iloc[-1]
    cross: dict[str, Any] = {"color": style.VERMILION, "linewidth": 1.8, "zorder": 4}
    axes.plot([last_x["low"], last_x["high"]], [last_y["centre"]] * 2, label=str(grid.last_year), **cross)
    axes.plot([last_x["centre"]] * 2, [last_y["low"], last_y["high"]], **cross)
    for row in indicator_estimates(run).itertuples():
        found = model.system.indicators[row.name]
        if not isinstance(found, MeasureAt) or found.rows or found.relative_to or found.at in EQUILIBRIA:
            continue
        if (series := read_by(model.system, found)) in (abundance, rate) and np.isfinite(row.centre):
            line, band = (axes.axvline, axes.axvspan) if series == abundance else (axes.axhline, axes.axhspan)
            colour = style.BLUE if series == abundance else style.GREEN
            line(row.centre, color=colour, linestyle="--", linewidth=1, label=row.name)
            band(row.low, row.high, color=colour, alpha=0.08, linewidth=0)
    axes.set(xlim=(0, None), ylim=(0, None))
    plain_numbers(axes, "x")
    style.legend(figure)
    return figure
