"""The figures of a management strategy evaluation, drawn from its tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koura.reports import style
from koura.reports.cells import format_value
from koura.reports.drawing import MARKERS, with_unit, wrapped
from koura.runs.wording import as_heading

About = dict[str, Any]  # the "mse" part of a run's summary
_SHORT = {
    "joint": "Joint probability",
    "catch_below_start": "Share of years with low catch",
    "tac_changes": "Share of years with a change",
    "aav": "Annual variation in TAC",
    "cpue_below_limit": "Share of years below the limit",
    "large_share": "Share that are large",
}
_COMPARED = (
    "mean_catch",
    "catch_below_start",
    "mean_cpue",
    "aav",
    "tac_changes",
    "cpue_below_limit",
    "large_share",
    "cpue_growth",
)
_MOST_LABELLED_CELLS = 64


def label(about: About, name: str) -> str:
    return with_unit(_SHORT.get(name) or about["indicators"][name], unit(about, name))


def unit(about: About, name: str) -> str:
    return about["catch_unit"] if name.endswith("_catch") else ""


def present(rows: pd.DataFrame, names: Sequence[str]) -> list[str]:
    return [name for name in names if name in rows and rows[name].notna().any()]


def draw_strategies(about: About, rows: pd.DataFrame) -> Figure:
    """`rows` are the means of each situation in one region."""
    names = present(rows, (*_COMPARED, "rebuild_years"))
    strategies = about["strategies"]
    figure, panels = style.panels(len(names), columns=3, height=0.95 + 0.22 * len(strategies), share_y=True)
    for axes, name in zip(panels, names, strict=True):
        for at, strategy in enumerate(strategies):
            values = rows.loc[rows["strategy"] == strategy, name].to_numpy()
            low, lower, middle, upper, high = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
            colour = style.line_style(at)["color"]
            axes.plot([low, high], [at, at], color=colour, linewidth=1)
            axes.plot([lower, upper], [at, at], color=colour, linewidth=6, solid_capstyle="butt", alpha=0.5)
            axes.plot(middle, at, "o", color=colour, markersize=4.5)
        axes.set_yticks(range(len(strategies)), [wrapped(title, 20) for title in strategies.values()])
        axes.set_ylim(len(strategies) - 0.5, -0.5)
        axes.locator_params("x", nbins=4)
        style.title(axes, wrapped(label(about, name), 22))
    return figure


def draw_trade_offs(about: About, rows: pd.DataFrame) -> Figure:
    names = present(rows, ("rebuild_years", "mean_cpue", "aav", "joint", "cpue_below_limit"))[:4]
    figure, panels = style.panels(len(names), label(about, "mean_catch"), share_x=True)
    for axes, name in zip(panels, names, strict=True):
        for at, (strategy, title) in enumerate(about["strategies"].items()):
            own = rows[rows["strategy"] == strategy]
            best = own.loc[own["rank"].idxmin()]
            mark: dict[str, Any] = {
                "color": style.line_style(at)["color"],
                "marker": MARKERS[at % len(MARKERS)],
            }
            axes.scatter(own["mean_catch"], own[name], 14, alpha=0.7, linewidths=0, label=title, **mark)
            axes.scatter(best["mean_catch"], best[name], 60, edgecolors=style.INK, zorder=3, **mark)
        style.title(axes, label(about, name))
    style.legend(figure, markerscale=1.8)
    return figure


def draw_surfaces(about: About, rows: pd.DataFrame, keys: Sequence[str]) -> Figure:
    """One strategy's indicators over one or two keys, averaged over any others."""
    names = present(rows, ("mean_catch", "aav", "rebuild_years", "joint", "mean_cpue", "cpue_below_limit"))[
        :4
    ]
    figure, panels = style.panels(len(names), *map(as_heading, keys))
    for axes, name in zip(panels, names, strict=True):
        means = rows.groupby(list(keys))[name].mean()
        if len(keys) == 1:
            axes.plot(means.index, means, "o-", markersize=4)
        else:
            _surface(figure, axes, means.unstack(0))
        style.title(axes, label(about, name))
    return figure


def draw_samples(about: About, rows: pd.DataFrame, titles: dict[int, str]) -> Figure:
    """A row of panels for each situation; a draw has the same colour in all."""
    figure, panels = style.panels(2 * len(titles), "Year", columns=2, height=1.9, share_x=True)
    for at, (situation, title) in enumerate(titles.items()):
        own = rows[rows["situation"] == situation]
        for axes, name in zip(panels[2 * at : 2 * at + 2], ("catch", "cpue"), strict=True):
            for number, (_, draw) in enumerate(own.groupby("draw")):
                colour = style.line_style(number)["color"]
                axes.plot(draw["year"], draw[name], color=colour, linewidth=1, alpha=0.8)
            axes.set_ylim(
                0, 1.05 * max(rows[name].max(), rows["target"].fillna(0).max() * (name == "cpue")) or 1
            )
            axes.set_ylabel(f"Catch ({about['catch_unit']})" if name == "catch" else "CPUE", fontsize=9)
            style.year_ticks(axes)
        if own["target"].notna().any():
            axes.axhline(own["target"].median(), color=style.INK, linestyle="--", linewidth=1, label="Target")
        style.title(panels[2 * at], wrapped(title, 44))
    style.legend(figure)
    return figure


def _surface(figure: Figure, axes: Axes, means: pd.DataFrame) -> None:
    image = axes.imshow(means, origin="lower", aspect="auto", cmap="Blues")
    axes.grid(False)
    for axis, levels in ((axes.xaxis, means.columns), (axes.yaxis, means.index)):
        shown = range(0, len(levels), -(-len(levels) // 8))
        axis.set_ticks(shown, [f"{levels[at]:g}" for at in shown])
    if means.size > _MOST_LABELLED_CELLS:
        figure.colorbar(image, ax=axes)
        return
    dark = 0.4 * means.min(axis=None) + 0.6 * means.max(axis=None)
    for (row, column), value in np.ndenumerate(means.to_numpy()):
        colour = "white" if value > dark else style.INK
        text = f"{value:.2f}" if abs(value) < 1 else format_value(value, 3)
        axes.text(column, row, text, color=colour, fontsize=8, ha="center", va="center")
