"""Posterior predictive checks: the data against new data drawn from the fitted model."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koura.framework.language.model import Model
from koura.likelihoods.matched import Matched
from koura.reports import style
from koura.reports.cautions import of_data_set
from koura.reports.drawing import (
    in_figures,
    observation_title,
    plain_numbers,
    size_label,
    split,
    times,
    wrapped,
)
from koura.reports.page import Block, Plot, Table
from koura.runs.run import Run
from koura.runs.wording import level_name

_PLACES = ("year", "season", "area", "category")
_CLASSES = ("age", "size", "length")
_SAMPLES_SHOWN = 4
_BANDS = (
    "The dark band holds 90% of the expected values, and the pale band 90% of new data drawn around them."
)

Panel = tuple[str, pd.DataFrame]  # a title, and rows of a fit with their place in the column `x`


def predictive_blocks(run: Run) -> list[Block]:
    model = run.model
    fits = {
        name: fit
        for name in model.system.observations
        if len(fit := run.tables.get(f"fit_{name}", pd.DataFrame())) and "predictive_q05" in fit
    }
    if not fits:
        return []
    series: list[Panel] = []
    others: list[Block] = []
    for name, fit in fits.items():
        title = observation_title(model, name)
        if model.system.observations[name].of_proportions:
            others += of_data_set(name, _composition_plots(model, name, fit))
        elif "year" in fit and not fit.duplicated([place for place in _PLACES if place in fit]).any():
            parts = split(fit.assign(x=times(model.grid, fit)), *_PLACES[1:], order=model.grid.seasons)
            series += [(", ".join(filter(None, (title, label))), rows) for label, rows in parts.items()]
        else:
            caption = f"{title}: the data against their expected values, with 90% intervals for new data."
            others.append(Plot(f"predictive-{name}", caption, partial(_draw_scatter, fit), name))
    plots = [
        Plot(figure, f"Predictive fits. {_BANDS}", partial(_draw_panels, chosen, "Year", ""))
        for figure, chosen in in_figures("predictive", series, 8)
    ]
    return [_coverage(run, fits), *plots, *others]


def _coverage(run: Run, fits: dict[str, pd.DataFrame]) -> Table:
    rows = [
        [
            fit["observed"]
            .between(fit["predictive_q05"], fit["predictive_q95"])[fit["residual"].notna()]
            .mean(),
            *run.summary["posterior_sdnr"][name].values(),
        ]
        for name, fit in fits.items()
    ]
    index = pd.Index([observation_title(run.model, name) for name in fits], name="Data set")
    caption = (
        "The share of the data inside their 90% predictive intervals, and quantiles of the standard "
        "deviation of normalised residuals. They are near 0.9 and 1 when the likelihood matches the scatter. "
        "Empty cells are left out."
    )
    observations = run.model.system.observations
    if inexact := [
        title
        for title, name in zip(index, fits, strict=True)
        if isinstance(observations[name].likelihood, Matched)
    ]:
        caption += f" New data only approximate a likelihood that is not a density: {'; '.join(inexact)}."
    return Table(pd.DataFrame(rows, index, ["Inside", "SDNR, 5%", "Median", "95%"], float), caption, digits=3)


def _composition_plots(model: Model, name: str, fit: pd.DataFrame) -> list[Block]:
    axis = next((column for column in _CLASSES if column in fit), None)
    if axis is None:
        return []
    rows = fit["row"].unique()
    shown = rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLES_SHOWN).round().astype(int))]
    varying = [place for place in _PLACES[1:] if place in fit and fit[place].nunique() > 1]
    naming = ["year"] * ("year" in fit) + varying
    panels = [
        (_sample_name(part, naming), part.assign(x=part[axis]))
        for row in shown
        for part in split(fit[fit["row"] == row], "category", order=model.grid.categories).values()
    ][:24]
    caption = f"{observation_title(model, name)}: {len(shown)} of the {len(rows)} samples. {_BANDS}"
    return [
        Plot(
            f"predictive-{name}",
            caption,
            partial(_draw_panels, panels, size_label(model, axis), "Proportion"),
        )
    ]


def _sample_name(rows: pd.DataFrame, places: list[str]) -> str:
    labels = ((place, str(rows[place].iloc[0])) for place in places)
    return ", ".join(label if place == "year" else level_name(place, label) for place, label in labels)


def _draw_panels(panels: Sequence[Panel], x: str, y: str) -> Figure:
    columns = 3 if y and len(panels) % 3 == 0 else 2
    figure, made = style.panels(len(panels), x, y, columns=columns, share_y=bool(y))
    for axes, (title, rows) in zip(made, panels, strict=True):
        _draw_bands(axes, rows.sort_values("x"))
        style.title(axes, wrapped(title, 88 // min(columns, len(panels))))
        if not y:
            style.year_ticks(axes)
        plain_numbers(axes)
    style.legend(figure)
    return figure


def _draw_bands(axes: Axes, rows: pd.DataFrame) -> None:
    for prefix, alpha, label in (("predictive", 0.14, "New data"), ("expected", 0.35, "Expected")):
        limits = rows["x"], rows[f"{prefix}_q05"], rows[f"{prefix}_q95"]
        if len(rows) > 1:
            axes.fill_between(*limits, color=style.BLUE, alpha=alpha, linewidth=0, label=label)
        else:
            axes.vlines(*limits, color=style.BLUE, alpha=alpha, linewidth=10, label=label)
    axes.plot(rows["x"], rows["expected_median"], color=style.BLUE, linewidth=1.3)
    axes.plot(rows["x"], rows["observed"], "o", color=style.INK, markersize=2.8, label="Observed")


def _draw_scatter(fit: pd.DataFrame) -> Figure:
    figure, axes = style.single("Expected (median)", "Observed", height=3.2)
    x, many = fit["expected_median"], len(fit) > 200
    axes.vlines(
        x, fit["predictive_q05"], fit["predictive_q95"], color="#CFE3F0", linewidth=2, label="New data"
    )
    axes.plot(x, fit["observed"], "o", color=style.INK, markersize=2 if many else 4, mew=0, label="Observed")
    style.legend(figure)
    return figure
