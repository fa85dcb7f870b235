"""The lengths of the animals of each age, in an age model that has them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from koura.framework.components.grid import Grid
from koura.framework.language.model import Model
from koura.processes.length_switch import LengthSwitch
from koura.reports import style
from koura.reports.drawing import from_zero, in_figures, size_label
from koura.reports.intervals import Z90
from koura.reports.page import Plot
from koura.runs.wording import level_name

Lines = dict[str, np.ndarray]  # by category, [mean or low or high, age]


def length_plots(model: Model, grid: Grid) -> list[Plot]:
    """`grid` is a binder's, so that its lengths have their values."""
    lengths: Any = grid.length_at_age
    if lengths is None:
        return []
    spread = isinstance(lengths, LengthSwitch) or getattr(lengths, "cv", None) is not None
    curves = [lengths.mean_in(grid)]
    curves += [lengths.at_score(grid, score) for score in (-Z90, Z90)] if spread else curves * 2
    shape = (grid.year_count, len(grid.seasons), *grid.shape)
    values = np.stack([np.broadcast_to(curve, shape) for curve in curves], axis=-2)
    caption = "Mean length at age, at the mode" + ", with a band that holds 90% of the animals" * spread + "."
    if np.ptp(values, axis=0).any():
        caption += f" Growth changes over the years; this is that of {grid.last_year}."
    if np.ptp(values, axis=1).any():
        caption += f" These are the lengths of {level_name('season', grid.seasons[0])}."
    areas = [
        (area, _labelled("category", grid.categories, by_category))
        for area, by_category in _labelled("area", grid.areas, values[-1, 0]).items()
    ]
    return [
        Plot(name, caption, partial(_draw, model, dict(chosen)))
        for name, chosen in in_figures("length_at_age", areas, 9)
    ]


def _labelled(axis: str, labels: Sequence[str], values: np.ndarray) -> Lines:
    """One entry with no label where all are alike."""
    if not np.ptp(values, axis=0).any():
        return {"": values[0]}
    return {level_name(axis, label): value for label, value in zip(labels, values, strict=True)}


def _draw(model: Model, areas: dict[str, Lines]) -> Figure:
    labels, ages = (size_label(model, "age"), size_label(model, "length")), model.grid.ages
    figure, made = style.panels(len(areas), *labels)
    for axes, (area, lines) in zip(made, areas.items(), strict=True):
        for number, (category, (mean, low, high)) in enumerate(lines.items()):
            colour, dashes = style.line_style(number)["color"], style.DASHES[number % len(style.DASHES)]
            axes.fill_between(ages, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.plot(ages, mean, color=colour, linestyle=dashes, linewidth=1.6, label=category)
        from_zero(axes)
        style.year_ticks(axes)
        style.title(axes, area)
    style.legend(figure)
    return figure
