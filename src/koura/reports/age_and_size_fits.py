"""Figures of the fit to ages at length, and to mean sizes at age."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from koura.framework.language.model import Model
from koura.observations.compositions.ages_at_length import AgesAtLength
from koura.observations.sizes.at_age import MeanSizeAtAge
from koura.reports import style
from koura.reports.composition_fits import BUBBLE_WORDS, Parts, draw_bubbles, sample_means
from koura.reports.drawing import in_figures, observation_title, size_label, split, times, with_unit
from koura.reports.intervals import Z90
from koura.reports.page import Plot

_PANELS = 12
_MEAN_AGE = "Mean age (years)"
_FEWEST_YEARS = 3  # in which residuals can show a pattern


def ages_at_length_plots(model: Model, name: str, observation: AgesAtLength, fit: pd.DataFrame) -> list[Plot]:
    title, length = observation_title(model, name), size_label(model, "size")
    middles = np.array([one.middle for one in observation.classes])
    fit = fit.assign(middle=middles[fit.groupby("row").cumcount()], time=fit["year"])
    samples = fit.drop_duplicates("row").set_index("row")
    means = sample_means(fit).assign(
        x=(samples["from_length"] + samples["to_length"]) / 2,
        size=samples["spread"],
        year=samples["year"],
        category=samples["category"] if observation.separate else "",
    )
    words = f"{title}: the observed mean age at each length, with 90% intervals, and the expected mean (line)"
    pooled = {level: _pooled(rows) for level, rows in _by_category(means).items()}
    plots = [Plot(f"pooled-{name}", f"{words}, over all samples.", partial(_draw, length, _MEAN_AGE, pooled))]
    cells = means.assign(
        time=times(model.grid, samples.loc[means.index]), width=1.0, tail="", area=samples.get("area", "")
    )
    cells = cells.assign(residual=(cells["observed"] - cells["expected"]) / cells["se"])
    caption = (
        f"{title}: normalised residuals of the mean age at each length. {BUBBLE_WORDS} the "
        "animals are older than expected."
    )
    plots += [
        Plot(figure, caption, partial(draw_bubbles, length, cells, dict(chosen)))
        for figure, chosen in in_figures(
            f"residuals-{name}", list(split(cells, "area", "category").items()), 3
        )
    ]
    yearly = [
        (f"{year} {level}".strip(), _pooled(rows))  # its seasons and areas together
        for year, own in means.groupby("year")
        for level, rows in _by_category(own).items()
    ]
    return plots + [
        Plot(figure, f"{words}, by year.", partial(_draw, length, _MEAN_AGE, dict(chosen)))
        for figure, chosen in in_figures(f"fit-{name}", yearly, _PANELS)
    ]


def size_at_age_plots(model: Model, name: str, observation: MeanSizeAtAge, fit: pd.DataFrame) -> list[Plot]:
    title = observation_title(model, name)
    size = observation.size_is
    label = with_unit(f"Mean {size}", model.system.population.unit_of_mean(size))
    fit = fit.assign(x=fit["age"], se=fit["spread"])
    places = split(fit, "season", "area", "category", order=model.grid.seasons)
    samples = [
        (f"{year} {place}".strip(), rows)
        for year in sorted(fit["year"].unique())
        for place, own in places.items()
        if len(rows := own[own["year"] == year])
    ]
    caption = f"{title}: the observed mean {size} at each age, with 90% intervals, and the fit (line)."
    age = size_label(model, "age")
    plots = [
        Plot(figure, caption, partial(_draw, age, label, dict(chosen)))
        for figure, chosen in in_figures(f"fit-{name}", samples, _PANELS)
    ]
    if fit["year"].nunique() < _FEWEST_YEARS:
        return plots
    fit = fit.assign(time=times(model.grid, fit), width=1.0, tail="")
    # Samples of one time stand side by side.
    repeat = fit.groupby([key for key in ("time", "area", "category", "age") if key in fit]).cumcount()
    fit["time"] += repeat * min(filter(None, model.grid.season_lengths)) / (repeat.max() + 1)
    caption = f"{title}: normalised residuals. {BUBBLE_WORDS} the mean is above the fit."
    return plots + [
        Plot(figure, caption, partial(draw_bubbles, age, fit, dict(chosen)))
        for figure, chosen in in_figures(f"residuals-{name}", list(split(fit, "area", "category").items()), 3)
    ]


def _by_category(means: pd.DataFrame) -> Parts:
    return {str(level): rows for level, rows in means.groupby("category")}


def _pooled(means: pd.DataFrame) -> pd.DataFrame:
    """At each length, the mean of its samples' means, weighted by their sizes."""
    weights = means["size"] / means.groupby("x")["size"].transform("sum")
    totals = means[["observed", "expected"]].mul(weights, axis=0).assign(se=(weights * means["se"]) ** 2)
    pooled = totals.groupby(means["x"]).sum()
    return pooled.assign(se=np.sqrt(pooled["se"])).reset_index()


def _draw(x: str, y: str, parts: Parts) -> Figure:
    height = 2.6 if len(parts) <= 3 else None
    figure, made = style.panels(len(parts), x, y, height=height, share_x=True, share_y=True)
    for axes, (name, rows) in zip(made, parts.items(), strict=True):
        rows = rows.sort_values("x")
        reach = Z90 * rows["se"].astype(float)
        axes.vlines(
            rows["x"], rows["observed"] - reach, rows["observed"] + reach, color=style.INK, alpha=0.35, lw=0.9
        )
        axes.plot(rows["x"], rows["observed"], "o", color=style.INK, markerfacecolor="white", markersize=3.2)
        axes.plot(rows["x"], rows["expected"], color=style.BLUE, linewidth=1.6)
        axes.locator_params("x", integer=True)
        style.title(axes, name)
    if all((rows["observed"] >= 0).all() for rows in parts.values()):
        made[0].set_ylim(bottom=max(made[0].get_ylim()[0], 0))
    return figure
