"""The figures of a CPUE standardisation."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from koura.preparation.cpue.influence import Influence
from koura.preparation.result import level_names
from koura.reports import style
from koura.reports.drawing import normal_quantiles
from koura.runs.wording import level_name

MOST_POINTS = 5000
MOST_LABELS = 45


def draw_index(index: pd.DataFrame) -> Figure:
    """A panel for each season, if the index has seasons."""
    nested = index.index.nlevels > 1
    series = list(index.groupby(level=list(index.index.names[1:]))) if nested else [((), index)]
    figure, panels = style.panels(
        len(series), _level_title(index.index, 1), "Index", height=3.4, share_y=True
    )
    for axes, (season, table) in zip(panels, series, strict=True):
        style.title(axes, " ".join(map(level_name, map(str, index.index.names[1:]), map(str, season))))
        x = _places(axes, table.index.get_level_values(0))
        axes.plot(
            x, table["unstandardised"], "o--", c=style.GREY, mfc="white", ms=4, lw=1, label="Unstandardised"
        )
        axes.vlines(x, table["lower"], table["upper"], color=style.BLUE, linewidth=1.2)
        axes.plot(x, table["value"], "o-", color=style.BLUE, markersize=4.5, label="Standardised")
    panels[0].set_ylim(bottom=0)
    style.legend(figure)
    return figure


def draw_areas(areas: pd.DataFrame, whole: pd.DataFrame) -> Figure:
    series = list(areas.groupby(level="area", sort=False))
    figure, panels = style.panels(len(series), _level_title(whole.index), "Index", share_x=True, share_y=True)
    for axes, (area, table) in zip(panels, series, strict=True):
        style.title(axes, level_name("area", str(area)))
        x, empty = _places(axes, whole.index), (table["records"] == 0).to_numpy()
        axes.plot(x, whole["value"], "--", color=style.GREY, linewidth=1.2, label="Whole")
        axes.vlines(x, table["lower"], table["upper"], color=style.BLUE, linewidth=1)
        axes.plot(x, table["value"], "o-", color=style.BLUE, markersize=3, label="Area")
        axes.plot(x[empty], table["value"][empty], "o", color=style.VERMILION, mfc="white", markersize=6)
    panels[0].set_ylim(bottom=0)
    style.legend(figure)
    return figure


def draw_steps(indices: pd.DataFrame, steps: pd.DataFrame) -> Figure:
    """`indices` has a column for each row of `steps`."""
    figure, panels = style.panels(
        len(steps), _level_title(indices.index), "Index", share_x=True, share_y=True
    )
    for number, (axes, (term, step)) in enumerate(zip(panels, steps.iterrows(), strict=True)):
        x = _places(axes, indices.index)
        if number:
            axes.plot(x, indices.iloc[:, number - 1], "--", color=style.GREY, lw=1.2, label="Step before")
        axes.plot(x, indices[term], "o-", color=style.BLUE, markersize=3, label="This step")
        verdict = "" if step["included"] else ", left out"
        style.title(axes, f"{'+ ' * bool(number)}{term}\n{step['deviance_explained']:.1%}{verdict}")
    panels[0].set_ylim(bottom=0)
    style.legend(figure)
    return figure


def draw_influence(influence: pd.DataFrame) -> Figure:
    figure, axes = style.single(_level_title(influence.index), "Influence", height=3.2)
    x = _places(axes, influence.index)
    axes.axhline(1, color=style.GREY, linewidth=0.8)
    for number, (term, values) in enumerate(influence.items()):
        axes.plot(x, values, marker="osD^v"[number % 5], markersize=4, label=term, **style.line_style(number))
    style.legend(figure)
    return figure


def draw_cdi(term: str, found: Influence, levels: pd.Index, unit: str) -> Figure:
    """Coefficients above, the distribution of records below, and influence to its right."""
    order = np.arange(len(found.effects)) if found.ordered else np.argsort(found.effects["effect"].to_numpy())
    effects, shares, x = found.effects.iloc[order], found.distribution[:, order], np.arange(len(order))
    figure = style.blank_figure(6.2)
    grid = figure.add_gridspec(2, 2, width_ratios=(4, 1), height_ratios=(1, 2.2))
    middle = style.dress(figure.add_subplot(grid[1, 0]), term, _level_title(levels))
    top = style.dress(figure.add_subplot(grid[0, 0], sharex=middle), y=unit)
    side = style.dress(figure.add_subplot(grid[1, 1], sharey=middle), "Influence")
    y = _places(middle, levels, "y")

    top.axhline(1, color=style.GREY, linewidth=0.8)
    top.vlines(x, effects["lower"], effects["upper"], color=style.BLUE, linewidth=min(1.2, 100 / len(x)))
    top.plot(x, effects["effect"], "o", color=style.BLUE, markersize=4 if len(x) < 80 else 1.5)
    top.set_yscale("log")
    low, high = top.get_ylim()
    top.set_ylim(max(low, effects["effect"].min() / 10), min(high, effects["effect"].max() * 10))
    subs = (1, 1.5, 2, 3, 5, 7) if high / low < 10 else (1, 2, 5) if high / low < 300 else (1,)
    top.yaxis.set_major_locator(LogLocator(subs=subs))
    top.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    top.yaxis.set_minor_formatter(NullFormatter())
    top.tick_params(labelbottom=False)

    row, column = np.nonzero(shares)
    widest = np.clip(min(480 / len(x), 280 / len(y)), 4, 20)  # points
    area = widest**2 * shares[row, column] / shares.max()
    middle.scatter(column, y[row], area, color=style.BLUE, alpha=0.65, linewidths=0)
    shown = x[:: len(x) // MOST_LABELS + 1]
    crowded = sum(len(label) + 2 for label in effects.index[shown]) > 85
    middle.set_xticks(shown, effects.index[shown], rotation=90 * crowded)

    side.axvline(1, color=style.GREY, linewidth=0.8)
    side.plot(found.influence, y, "o-", color=style.VERMILION, markersize=4)
    side.tick_params(labelleft=False)
    return figure


def draw_residuals(residuals: pd.DataFrame, levels: pd.Index) -> Figure:
    figure, (spread, quantiles, fitted, timeline) = style.panels(4)
    values = residuals["residual"].to_numpy()
    grid = np.linspace(-4, 4, 161)
    spread.hist(values, bins=40, density=True, color=style.SKY)
    spread.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=style.INK, linewidth=1)
    style.dress(spread, "Residual", "Density")

    # Evenly spaced normal quantiles thin the crowded middle and keep the tails.
    normal = normal_quantiles(len(values))
    ranks = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], 600)))
    quantiles.axline((0, 0), slope=1, color=style.INK, linewidth=1)
    quantiles.plot(normal[ranks], np.sort(values)[ranks], ".", color=style.BLUE, markersize=3)
    style.dress(quantiles, "Normal quantile", "Residual")

    some = residuals.sample(min(len(values), MOST_POINTS), random_state=0)
    fitted.plot(some["predictor"], some["residual"], ".", color=style.BLUE, markersize=2.5, alpha=0.3)
    style.dress(fitted, "Linear predictor", "Residual")

    by_level = residuals.groupby(list(levels.names))["residual"]
    low, first, median, third, high = (
        by_level.quantile(q).reindex(levels) for q in (0.05, 0.25, 0.5, 0.75, 0.95)
    )
    x = _places(timeline, levels)
    timeline.vlines(x, low, high, color=style.SKY, linewidth=1)
    timeline.vlines(x, first, third, color=style.BLUE, linewidth=3)
    timeline.plot(x, median, "o", color=style.INK, markersize=3)
    style.dress(timeline, _level_title(levels), "Residual")
    for axes in (fitted, timeline):
        axes.axhline(0, color=style.INK, linewidth=0.8)
    return figure


def draw_fleet(fleet: pd.DataFrame) -> Figure:
    share = "share_of_catch" if "share_of_catch" in fleet else "share_of_records"
    figure, panels = style.panels(2, "Qualifying years")
    for axes, column in zip(panels, ("vessels", share), strict=True):
        for number, (trips, own) in enumerate(fleet.groupby("trips")):
            label = f"{trips} trip{'s' * (trips != 1)} a year"
            axes.plot(own[column].droplevel(0), marker=".", label=label, **style.line_style(number))
        chosen = fleet.loc[fleet["chosen"], column].droplevel(0)
        axes.plot(chosen, "o", color=style.INK, markerfacecolor="none", markersize=11, label="Chosen")
        axes.set_ylim(bottom=0)
        style.title(axes, column.replace("_", " ").capitalize())
        style.year_ticks(axes)
    style.legend(figure)
    return figure


def _level_title(levels: pd.Index, most: int | None = None) -> str:
    return " and ".join(levels.names[:most]).capitalize()


def _places(axes: Axes, levels: pd.Index, axis: str = "x") -> np.ndarray:
    """Where each level goes along an axis, whose ticks this sets."""
    if pd.api.types.is_integer_dtype(levels):
        style.year_ticks(axes, axis)
        return levels.to_numpy()
    places, every = np.arange(len(levels)), len(levels) // (3 if axis == "x" else 20) + 1
    getattr(axes, f"set_{axis}ticks")(places[::every], level_names(levels)[::every])
    return places
