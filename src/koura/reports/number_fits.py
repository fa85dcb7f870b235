"""Figures of the fit to numbers at age or size."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from koura.framework.language.model import Model
from koura.observations.numbers.at_bins import NumbersAtBins
from koura.reports import style
from koura.reports.composition_fits import BUBBLE_WORDS, draw_bubbles
from koura.reports.drawing import in_figures, observation_title, plain_numbers, size_label, split, times
from koura.reports.page import Plot
from koura.reports.value_fits import reach_of


def number_plots(model: Model, name: str, observation: NumbersAtBins, fit: pd.DataFrame) -> list[Plot]:
    title, axis, grid = observation_title(model, name), observation.bin_keys[0], model.grid
    reach = reach_of(model, name, fit)
    bars = "" if reach is None else " with 90% intervals from the likelihood"
    tails = [f"{start:g}+" * (start == observation.plus_group_from) for start in fit[axis]]
    fit = fit.assign(
        time=times(grid, fit), x=fit[axis], width=1.0, tail=tails, **(reach or {"below": 0.0, "above": 0.0})
    )
    parts = split(fit, "season", "area", "category", order=[*grid.seasons, *grid.areas, *grid.categories])
    panels = [
        (
            ", ".join(
                filter(None, [label, f"{axis} {start:g}" + "+" * (start == observation.plus_group_from)])
            ),
            rows,
        )
        for label, part in parts.items()
        for start, rows in part.groupby(axis)
    ]
    numbers = f"{title}: observed numbers{bars}, and the fit (line)."
    residuals = f"{title}: normalised residuals. {BUBBLE_WORDS} the number is above the fit."
    return [
        *(
            Plot(figure, numbers, partial(_draw_numbers, dict(chosen)))
            for figure, chosen in in_figures(f"fit-{name}", panels, 12)
        ),
        *(
            Plot(figure, residuals, partial(draw_bubbles, size_label(model, axis), fit, dict(chosen)))
            for figure, chosen in in_figures(f"residuals-{name}", list(parts.items()), 3)
        ),
    ]


def _draw_numbers(panels: dict[str, pd.DataFrame]) -> Figure:
    figure, made = style.panels(len(panels), "Year", "Numbers", share_x=True)
    for axes, (label, rows) in zip(made, panels.items(), strict=True):
        rows = rows.sort_values("time")
        time, observed = rows["time"], rows["observed"]
        low, high = observed - rows["below"], observed + rows["above"]
        axes.vlines(time, low, high, color=style.INK, alpha=0.25, linewidth=0.8)
        axes.plot(time, observed, "o", color=style.INK, markerfacecolor="white", markersize=2.8)
        axes.plot(time, rows["expected"], color=style.BLUE, linewidth=1.4, marker="_" * (len(rows) == 1))
        axes.set_ylim(bottom=0)
        style.title(axes, label)
        plain_numbers(axes)
        style.year_ticks(axes)
    return figure
