"""The Kobe plot, and the matrix of risk by catch and year."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koura.reports import style
from koura.reports.cells import format_value
from koura.reports.drawing import shortened, with_unit, wrapped
from koura.runs.run import Run
from koura.runs.wording import as_heading

_BIOMASS, _FISHING = "biomass_over_target", "fishing_over_target"
# Colour, whether it is right of and above the target, and what it means. Each is also labelled in words.
_QUADRANTS = {
    "green": ("#CDE9D3", True, False, "Healthy"),
    "yellow": ("#FBF3C0", False, False, "Below target"),
    "orange": ("#FBDDB5", True, True, "Overfishing"),
    "red": ("#F4C4C0", False, True, "Below target\nand overfishing"),
}
_RISKS = {
    "below_limit": "Biomass below the limit",
    "below_target": "Biomass below the target",
    "overfishing": "Fishing above the target",
}
_MOST_YEARS = 12


def kobe_path(run: Run) -> pd.DataFrame:
    """By year, each ratio's median or its value at the mode."""
    centre = "median" if run.summary["status"]["from"] == "posterior" else "value"
    return run.table("status").pivot_table(centre, "year", "ratio", dropna=False).astype(float)


def has_kobe(run: Run) -> bool:
    return bool(np.isfinite(kobe_path(run).reindex(columns=[_BIOMASS, _FISHING]).iloc[-1]).all())


def draw_kobe(run: Run) -> Figure:
    about, path, draws = run.summary["status"], kobe_path(run), run.table("status_draws").astype(float)
    labels = (
        wrapped(f"{as_heading(about[key])} over {about['compared_with'][key]}", 70)
        for key in ("biomass", "fishing")
    )
    figure, axes = style.single(*labels, height=5.4)
    right, top = (
        max(2.0, 1.08 * path[name].max(), min(1.08 * draws[name].quantile(0.99), 3 * path[name].max()))
        for name in (_BIOMASS, _FISHING)
    )
    top *= 1.1  # room for the labels
    axes.set(xlim=(0, right), ylim=(-0.09 * top, top))
    axes.grid(visible=False)
    _quadrants(axes, about if about["from"] != "mode" else None)
    if about["from"] != "mode":
        dots: dict[str, Any] = {"s": 7, "color": style.BLUE, "alpha": 0.3, "linewidths": 0}
        axes.scatter(draws[_BIOMASS], draws[_FISHING], label=f"Draws for {about['year']}", **dots)
    x, y = path[_BIOMASS], path[_FISHING]
    axes.plot(x, y, "o-", color=style.INK, linewidth=0.8, markersize=2.5, label="Each year")
    for row, marker in ((0, "s"), (-1, "o")):
        ends: dict[str, Any] = {"color": style.INK, "markerfacecolor": "white", "markeredgewidth": 1.6}
        axes.plot(x.iloc[row], y.iloc[row], marker, markersize=8, label=str(path.index[row]), **ends)
    limit = path[_BIOMASS].iloc[-1] / path["biomass_over_limit"].iloc[-1]
    if np.isfinite(limit):
        axes.axvline(
            limit, 0.1, 0.88, color=style.VERMILION, linestyle="--", linewidth=1.2, label="Estimated limit"
        )
    style.legend(figure)
    return figure


def _quadrants(axes: Axes, about: dict[str, Any] | None) -> None:
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    for name, (colour, is_right, is_above, meaning) in _QUADRANTS.items():
        across, upward = (1, right if is_right else left), (1, top if is_above else bottom)
        axes.fill_between(across, *upward, color=colour, linewidth=0, zorder=0)
        chance = f": {about['probabilities'][name]:.0%}" if about else ""
        axes.text(
            0.99 if is_right else 0.01,
            0.985 if is_above else 0.015,
            meaning + chance,
            {"size": 9, "weight": "bold", "color": style.INK},
            ha="right" if is_right else "left",
            va="top" if is_above else "bottom",
            transform=axes.transAxes,
        )


def risks_shown(run: Run) -> list[str]:
    return [name for name in _RISKS if run.table("risk")[name].notna().any()]


def draw_risks(run: Run) -> Figure:
    table, names = run.table("risk"), risks_shown(run)
    years = table["year"].unique()
    rows = table[table["year"] == years[0]]
    labels = [_schedule(run, row) for row in rows.itertuples()]
    step = -(-len(years) // _MOST_YEARS)
    columns = np.arange((len(years) - 1) % step, len(years), step)  # evenly, up to the last
    constants = int(np.sum(~rows["projection"].isin(list(run.model.system.projections))))
    figure, made = style.panels(len(names), "Year", columns=1, height=0.55 + 0.21 * len(labels))
    for axes, name in zip(made, names, strict=True):
        chances = table[name].to_numpy(dtype=float).reshape(len(labels), -1)[:, columns]
        axes.pcolormesh(chances, cmap="OrRd", vmin=0, vmax=1.15, edgecolors="white", linewidth=1)
        for (row, column), chance in np.ndenumerate(chances):
            text = f"{100 * chance:.0f}" if np.isfinite(chance) else ""
            colour = "white" if chance > 0.7 else style.INK
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=8, color=colour)
        axes.set_xticks(np.arange(len(columns)) + 0.5, map(str, years[columns]))
        axes.set_yticks(np.arange(len(labels)) + 0.5, labels)
        if constants < len(labels):
            axes.axhline(constants, color=style.INK, linewidth=1)
        axes.invert_yaxis()
        axes.grid(visible=False)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        style.title(axes, f"{_RISKS[name]} (%)")
    return figure


def _schedule(run: Run, row: Any) -> str:
    if projection := run.model.system.projections.get(row.projection):
        title = projection.title or row.projection
        return shortened(title, 32)
    if not np.isfinite(row.catch):
        return f"{row.share_of_last:.0%} of the last catch"
    amount = f"{format_value(row.catch, 3)} {run.summary['status']['catch_unit']}"
    return with_unit(amount, "last catch" if np.isclose(row.share_of_last, 1) else "")
