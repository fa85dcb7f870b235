"""Figures of the fit to an observation of single values, such as an index."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import stdtrit

from koura.framework.components.observation import OfMeasure
from koura.framework.language.model import Model
from koura.likelihoods.damped_lognormal import DampedLognormal
from koura.likelihoods.student_t import StudentT
from koura.likelihoods.values import Lognormal, Normal
from koura.observations.catch import ObservedCatch
from koura.observations.discard_fraction import DiscardFraction
from koura.observations.sizes.mean_size import MeanSize
from koura.observations.tags.increments import TagIncrements
from koura.reports import style
from koura.reports.drawing import (
    MARKERS,
    in_figures,
    observation_title,
    plain_numbers,
    reference_line,
    split,
    times,
    with_unit,
    wrapped,
)
from koura.reports.intervals import Z90
from koura.reports.page import Plot
from koura.runs.run import Run
from koura.runs.wording import measure_unit

_CATCH_PARTS = {
    "kept": "Landings",
    "discarded": "Discards",
    "dead_discards": "Dead discards",
    "dead": "Dead catch",
}


def value_plots(model: Model, name: str, fit: pd.DataFrame) -> list[Plot]:
    title = observation_title(model, name)
    if not isinstance(model.system.observations[name], OfMeasure):
        tags = isinstance(model.system.observations[name], TagIncrements)
        what = f" size at recapture ({model.system.population.length_unit})" if tags else ""
        caption = f"{title}: observed values and normalised residuals against the expected values."
        return [Plot(f"fit-{name}", caption, partial(_draw_scatter, title, what, fit))]
    reach = reach_of(model, name, fit)
    bars = "" if reach is None else " with 90% intervals from the likelihood"
    caption = f"{title}: observed values{bars}, the fit (line), and normalised residuals."
    fit = fit.assign(below=np.nan, above=np.nan) if reach is None else fit.assign(**reach)
    parts = list(split(fit, "area", "category", order=[*model.grid.areas, *model.grid.categories]).items())
    return [
        Plot(figure, caption, partial(_draw_series, model, title, _quantity(model, name), dict(chosen)))
        for figure, chosen in in_figures(f"fit-{name}", parts, 4)
    ]


def with_degrees_of_freedom(run: Run, name: str, fit: pd.DataFrame) -> pd.DataFrame:
    """With the column `df`, which `reach_of` needs under Student's t."""
    observation = run.model.system.observations[name]
    if not isinstance(observation.likelihood, StudentT):
        return fit
    df = observation.places.take(observation.used > 0).pick(
        run.model.binder(run.values).bind(observation.likelihood).df
    )
    return fit.assign(df=np.broadcast_to(df, len(fit)))


def reach_of(model: Model, name: str, fit: pd.DataFrame) -> dict[str, pd.Series] | None:
    """How far each observation's interval extends; None where the meaning of `spread` is not known."""
    likelihood = model.system.observations[name].likelihood
    if not isinstance(likelihood, Normal | Lognormal | DampedLognormal | StudentT):
        return None
    deviate = stdtrit(fit["df"], 0.95) if isinstance(likelihood, StudentT) else Z90
    width = deviate * fit["spread"].astype(float)
    if not likelihood.needs_positive:
        return {"below": width, "above": width}
    scale = fit["observed"] * (1 + (likelihood.damping if isinstance(likelihood, DampedLognormal) else 0))
    return {
        "below": (-scale * np.expm1(-width)).clip(upper=fit["observed"]),
        "above": scale * np.expm1(width),
    }


def _quantity(model: Model, name: str) -> str:
    """What the values are, with their unit; empty where the model does not know, as for an index."""
    observation, population = model.system.observations[name], model.system.population
    if isinstance(observation, ObservedCatch):
        what = _CATCH_PARTS.get(observation.part, "Catch")
        return with_unit(what, measure_unit(model.system, observation.measure))
    if isinstance(observation, DiscardFraction):
        share = "%" if observation.unit == "percent" else "share"
        return f"{_CATCH_PARTS[observation.part]} ({share} of {observation.counted_in})"
    if isinstance(observation, MeanSize):
        return with_unit(f"Mean {observation.size_is}", population.unit_of_mean(observation.size_is))
    return "Proportion" * observation.of_proportions


def _draw_series(model: Model, title: str, quantity: str, parts: dict[str, pd.DataFrame]) -> Figure:
    figure = style.blank_figure(0.6 + 2.3 * len(parts))
    made = figure.subplots(len(parts), 2, squeeze=False, width_ratios=[3, 2])
    for (values, residuals), (label, rows) in zip(made, parts.items(), strict=True):
        style.dress(values, "Year", wrapped(quantity or title, 30))
        style.dress(residuals, "Year", "Normalised residual")
        style.title(values, wrapped(", ".join(filter(None, [title if quantity else "", label])), 50))
        for season, part in split(rows, "season", order=model.grid.seasons).items():
            number = model.grid.seasons.index(season) if season else 0
            _draw_season(model, values, residuals, part.sort_values("year"), season, number)
        if rows["observed"].min() >= 0:
            values.set_ylim(bottom=0)
        plain_numbers(values)
        about_zero(residuals, rows["residual"])
        style.year_ticks(values)
        style.year_ticks(residuals)
    style.legend(figure)
    return figure


def _draw_season(
    model: Model, values: Axes, residuals: Axes, rows: pd.DataFrame, label: str, number: int
) -> None:
    time, colour = times(model.grid, rows), style.line_style(number)["color"]
    marks: dict[str, Any] = {"marker": MARKERS[number % len(MARKERS)], "markersize": 3.8, "linestyle": "none"}
    points = colour if label else style.INK
    low, high = rows["observed"] - rows["below"], rows["observed"] + rows["above"]
    values.vlines(time, low, high, color=points, alpha=0.35, linewidth=0.9)
    values.plot(time, rows["observed"], color=points, markerfacecolor="white", label=label, **marks)
    values.plot(time, rows["expected"], color=colour, linewidth=1.6, marker="_" * (len(rows) == 1), ms=14)
    residuals.vlines(time, 0, rows["residual"], color=colour, alpha=0.35, linewidth=0.9)
    residuals.plot(time, rows["residual"], color=colour, **marks)


def _draw_scatter(title: str, what: str, fit: pd.DataFrame) -> Figure:
    figure, (values, residuals) = style.panels(2, height=2.7)
    style.dress(values, f"Expected{what}", f"Observed{what}")
    style.dress(residuals, f"Expected{what}", "Normalised residual")
    style.title(values, wrapped(title, 44))
    crowded = len(fit) > 200
    marks: dict[str, Any] = {
        "s": 7 if crowded else 22,
        "alpha": 0.3 if crowded else 1,
        "color": style.BLUE,
        "linewidths": 0,
    }
    values.scatter(fit["expected"], fit["observed"], **marks)
    ends = [fit["expected"].min(), fit["expected"].max()]
    values.plot(ends, ends, color=style.INK, linewidth=1)
    residuals.scatter(fit["expected"], fit["residual"], **marks)
    about_zero(residuals, fit["residual"])
    return figure


def about_zero(axes: Axes, residuals: pd.Series) -> None:
    """Centres the axis, and marks 0 and 2 either side."""
    sizes = residuals.astype(float).abs()
    limit = max(3.0, 1.08 * sizes[np.isfinite(sizes)].max())
    axes.set_ylim(-limit, limit)
    axes.grid(visible=False)
    reference_line(axes, 0)
    for level in (-2, 2):
        reference_line(axes, level, linestyle=":")
