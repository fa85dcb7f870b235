"""The fit to every sample of a composition. Samples are strips that share axes, so hundreds draw quickly."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from koura.reports import style
from koura.reports.drawing import in_figures
from koura.reports.page import Plot

OBSERVED, TAIL = "#BCC3CA", "#7F8994"
TAIL_WORDS = " Dark bars are minus or plus groups."
_MOST_STRIPS = 20
_TALLEST = 0.72  # of a strip's height
_LEAST_TOP = 0.01  # or next to no animals would fill a strip


def strip_plots(name: str, title: str, area: str, label: str, fit: pd.DataFrame) -> list[Plot]:
    """`fit` has each class's `x`, `width`, `tail` and `category`, and each `sample`'s name and `time`."""
    categories = list(fit["category"].unique())
    blocks = max(1, 6 // max(2, len(categories)))
    samples = list(fit.sort_values("time", kind="stable")["sample"].unique())
    return [
        Plot(
            figure,
            f"{title}, {chosen[0]} to {chosen[-1]}{f' in {area}' if area else ''}: observed (bars) and "
            "expected (line) proportions. The number above a strip is the proportion at its top."
            + TAIL_WORDS
            * any(fit["tail"]),
            partial(_draw, area, label, fit[fit["sample"].isin(chosen)], chosen, categories, blocks),
        )
        for figure, chosen in in_figures(name, samples, blocks * _MOST_STRIPS)
    ]


def _draw(
    area: str, label: str, fit: pd.DataFrame, samples: Sequence[str], categories: list[str], blocks: int
) -> Figure:
    strips = math.ceil(len(samples) / blocks)
    columns = [samples[start : start + strips] for start in range(0, len(samples), strips)]
    figure = style.blank_figure(0.8 + min(0.9 * strips, max(4.5, 0.47 * strips)))
    made = figure.subplots(1, len(columns) * len(categories), squeeze=False).reshape(len(columns), -1)
    for block, names in zip(made, columns, strict=True):
        floors = {name: float(strips - 1 - place) for place, name in enumerate(names)}
        for axes, category in zip(block, categories, strict=True):
            style.dress(axes).grid(visible=False)
            style.title(axes, category)
            _draw_strips(axes, fit[(fit["category"] == category) & fit["sample"].isin(names)], floors)
            axes.set(ylim=(-0.02, strips), yticks=[])
            axes.spines["bottom"].set_position(("data", floors[names[-1]] - 0.02))
            axes.spines["left"].set_visible(False)
        middles = [floor + 0.4 for floor in floors.values()]
        block[0].set_yticks(middles, [name.replace(" ", "\n", 1) for name in names], fontsize=7.5)
        block[0].tick_params(axis="y", length=0)
    if area:
        figure.supylabel(area, fontsize=9.5, fontweight="bold", color=style.INK)
    figure.supxlabel(label, fontsize=9.5, color=style.INK)
    return figure


def _draw_strips(axes: Axes, rows: pd.DataFrame, floors: dict[str, float]) -> None:
    bars, tails, lines = [], [], []
    for name, sample in rows.groupby("sample", sort=False):
        x, width, observed, expected = sample[["x", "width", "observed", "expected"]].to_numpy(dtype=float).T
        floor, peak = floors[name], np.fmax(np.fmax(observed, expected).max(), _LEAST_TOP)
        scale, corner = _TALLEST / peak, axes.get_yaxis_transform()
        number = axes.text(
            0, floor + _TALLEST, f"{peak:.2g}", size=6, color=style.GREY, va="bottom", transform=corner
        )
        number.set_in_layout(False)
        edges = np.repeat([*(x - width / 2), x[-1] + width[-1] / 2], 2)
        bars.append(np.column_stack([edges, floor + scale * np.pad(np.repeat(observed, 2), 1)]))
        for at in np.flatnonzero(sample["tail"] != ""):
            left, right, top = x[at] - width[at] / 2, x[at] + width[at] / 2, floor + scale * observed[at]
            tails.append([(left, floor), (left, top), (right, top), (right, floor)])
        lines.append(np.column_stack([x, floor + scale * expected]))
    axes.add_collection(PolyCollection(bars, facecolors=OBSERVED, edgecolors=OBSERVED, linewidths=0.5))
    axes.add_collection(PolyCollection(tails, facecolors=TAIL, linewidths=0))
    axes.add_collection(LineCollection(lines, colors=style.BLUE, linewidths=1.1))
    axes.margins(x=0.01)
    axes.autoscale_view()
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
