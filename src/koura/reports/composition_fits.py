"""Figures of the fit to proportions at age or size: pooled, as means through time, and as residuals."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from koura.framework.components.arrays import midpoints
from koura.framework.language.model import Model
from koura.observations.compositions.composition import Composition
from koura.processes.ageing import Ageing
from koura.reports import style
from koura.reports.drawing import MARKERS, in_figures, observation_title, size_label, split, times
from koura.reports.intervals import Z90
from koura.reports.page import Plot
from koura.reports.sample_strips import OBSERVED, TAIL, TAIL_WORDS, strip_plots
from koura.runs.residuals import cell_variances
from koura.runs.run import Run

Parts = dict[str, pd.DataFrame]
_LARGEST_BUBBLE = 6  # a larger residual would hide its neighbours
BUBBLE_WORDS = f"A circle's area shows the size, up to {_LARGEST_BUBBLE}; it is filled where"
_SMALLEST_BUBBLE = 0.02  # a smaller one would be all outline
_TAIL_TEXT: dict[str, Any] = {"size": 8, "color": style.INK}
_NEGLIGIBLE = 1e-6  # of a sample


def composition_plots(model: Model, name: str, observation: Composition, fit: pd.DataFrame) -> list[Plot]:
    title, axis = observation_title(model, name), observation.bin_keys[0]
    label, fit = size_label(model, axis), _placed(model, observation, fit)
    noun = label.partition(" (")[0].lower()
    held = np.fmax(fit["observed"], fit["expected"]).groupby(fit["category"]).max()
    absent = list(held.index[held < _NEGLIGIBLE])
    fit = fit[~fit["category"].isin(absent)]
    left_out = f" Left out, as none were observed or expected: {', '.join(absent)}." if absent else ""
    tails = any(fit["tail"])
    by_area_and_category = list(split(fit, "area", "category", order=model.grid.areas).items())
    columns = fit["category"].nunique() if 1 < fit["category"].nunique() <= 4 else None
    source = "at the effective sample size" if observation.likelihood.needs_size else "from the likelihood"
    bars = f", with 90% intervals {source}," if _variances(fit).notna().any() else ""
    figures = (
        (
            "pooled",
            f"the mean of all samples, observed (bars) and expected (line).{TAIL_WORDS * tails}{left_out}",
            partial(_draw_pooled, label, columns),
            12,
        ),
        (
            "mean",
            f"the observed mean {noun} of each sample{bars} and the expected mean (line)."
            + " Animals in a minus or plus group count as being in that bin." * tails,
            partial(_draw_means, model, f"Mean {label[0].lower()}{label[1:]}", columns),
            12,
        ),
        (
            "residuals",
            f"normalised residuals. {BUBBLE_WORDS} more was observed than expected."
            + " Shaded rows are minus or plus groups." * tails,
            partial(draw_bubbles, label, fit),
            3,
        ),
    )
    plots = [
        Plot(figure, f"{title}: {caption}", partial(draw, dict(chosen)))
        for kind, caption, draw, most in figures
        for figure, chosen in in_figures(f"{kind}-{name}", by_area_and_category, most)
    ]
    for area, rows in split(fit, "area", order=model.grid.areas).items():
        plots += strip_plots(f"fit-{name}-{area}" if area else f"fit-{name}", title, area, label, rows)
    return plots


def with_variances(run: Run, name: str, fit: pd.DataFrame) -> pd.DataFrame:
    """With what each proportion adds to the variance of its sample's mean, unless `spread` says that."""
    if run.model.system.observations[name].likelihood.needs_size:
        return fit
    with np.errstate(all="ignore"):
        return fit.assign(variance=cell_variances(run.model, name, fit, run.values).ravel())


def _variances(rows: pd.DataFrame) -> pd.Series:
    return rows["variance"] if "variance" in rows else rows["expected"] / rows["spread"]


def _placed(model: Model, observation: Composition, fit: pd.DataFrame) -> pd.DataFrame:
    """The table with each class's middle `x` and `width` and `tail`, and each sample's `time` and name."""
    classes = observation.classes
    middles = np.array([found.middle for found in classes])
    starts = np.array([found.bin for found in classes])
    edges = np.unique(starts)
    gaps = np.diff(edges) if len(edges) > 1 else np.ones(1)
    widths = np.append(gaps, gaps[-1])[np.searchsorted(edges, starts)]
    position = fit.groupby("row").cumcount().to_numpy()
    centres = starts if observation.bin_keys[0] == "age" else starts + widths / 2
    fit = fit.assign(
        x=centres[position],
        width=widths[position],
        middle=middles[position],
        tail=np.array(_tails(model, observation))[position],
        time=times(model.grid, fit),
        category=fit.get("category", ""),
    )
    places = [place for place in ("year", "season", "area") if place in fit]
    repeat = fit.groupby([*places, "category"])["row"].rank(method="dense").astype(int)
    sample = fit["year"].astype(str)
    if "season" in fit and fit["season"].nunique() > 1:
        sample = sample + " " + fit["season"]
    sample = sample.where(repeat == 1, sample + " (" + repeat.astype(str) + ")")
    # Samples of one time stand side by side.
    step = min(filter(None, model.grid.season_lengths)) / repeat.max()
    return fit.assign(sample=sample, time=fit["time"] + (repeat - 1) * step)


def _tails(model: Model, observation: Composition) -> list[str]:
    """By class, a label such as "≤8" or "20+" if it is a minus or plus group, and otherwise ""."""
    grid, of_ages = model.grid, observation.bin_keys[0] == "age"
    values = np.array(grid.ages) if of_ages else midpoints(grid.sizes or grid.lengths)
    covers = observation.summing.reshape(-1, len(values), len(observation.classes)).sum(axis=0).T > 0
    oldest_die = any(isinstance(p, Ageing) and not p.plus_group for p in model.system.processes.values())
    labels = []
    for found, covered in zip(observation.classes, covers, strict=True):
        beyond = values[covered].mean() - found.middle  # `middle` is that of its own bin
        if beyond > 1e-9 or (covered[-1] and not (of_ages and oldest_die)):
            labels.append(f"{found.bin:g}+")
        elif beyond < -1e-9:
            end = (
                values[covered][-1]
                if of_ages
                else (grid.sizes or grid.lengths)[np.flatnonzero(covered)[-1] + 1]
            )
            labels.append(f"{'≤' if of_ages else '<'}{end:g}")
        else:
            labels.append("")
    return labels


def _draw_pooled(label: str, columns: int | None, parts: Parts) -> Figure:
    height = 2.4 if len(parts) <= 3 else None
    figure, made = style.panels(len(parts), label, "Proportion", columns=columns, height=height, share_y=True)
    for axes, (name, rows) in zip(made, parts.items(), strict=True):
        mean = rows.groupby("x")[["observed", "expected", "width"]].mean()
        tails = rows.groupby("x")["tail"].first()
        colours = [TAIL if tail else OBSERVED for tail in tails]
        axes.bar(mean.index, mean["observed"], 0.9 * mean["width"], color=colours, linewidth=0)
        for x, tail in tails[tails != ""].items():
            top = x, mean.loc[x, ["observed", "expected"]].max()
            side, shift = ("left", -3) if tail.endswith("+") else ("right", 1)  # clear of the line
            axes.annotate(tail, top, (shift, 4), textcoords="offset points", ha=side, **_TAIL_TEXT)
        if (share := mean["observed"].sum()) < 0.01:
            words = f"{100 * share:.2g}% of those observed"
            axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", color=style.GREY, size=8.5)
        axes.margins(0.09, 0.1)
        axes.plot(mean.index, mean["expected"], color=style.BLUE, linewidth=1.6)
        axes.locator_params("x", integer=True)
        style.title(axes, name)
    return figure


def sample_means(rows: pd.DataFrame) -> pd.DataFrame:
    """By sample, the observed and expected mean, and its se."""
    by_sample = rows.groupby("row")
    shares = rows[["observed", "expected"]] / by_sample[["observed", "expected"]].transform("sum")
    means = shares.mul(rows["middle"], axis=0).groupby(rows["row"]).sum(min_count=1)
    squares = _variances(rows) * (rows["middle"] - rows["row"].map(means["expected"])) ** 2
    share = by_sample["expected"].sum() * by_sample["observed"].sum()  # of the sample, in these classes
    se = np.sqrt(squares.groupby(rows["row"]).sum(min_count=1) / share.where(share > 0))
    return means.assign(se=se, time=by_sample["time"].first()).sort_values("time")


def _draw_means(model: Model, label: str, columns: int | None, parts: Parts) -> Figure:
    height = 2.4 if len(parts) <= 3 else None
    figure, made = style.panels(len(parts), "Year", label, columns=columns, height=height, share_x=True)
    for axes, (name, rows) in zip(made, parts.items(), strict=True):
        for season, part in split(rows, "season", order=model.grid.seasons).items():
            number = model.grid.seasons.index(season) if season else 0
            means, colour = sample_means(part), style.line_style(number)["color"]
            time, observed, points = means["time"], means["observed"], colour if season else style.INK
            reach = Z90 * means["se"]
            bars = np.stack([np.column_stack([time, observed + sign * reach]) for sign in (-1, 1)], axis=1)
            axes.add_collection(LineCollection(list(bars), colors=points, alpha=0.35, lw=0.9), autolim=False)
            # A sample with few animals has a vast interval, which must not set the scale.
            room = reach.clip(upper=(observed.max() - observed.min()) / 4 if len(means) > 3 else None)
            ends = np.column_stack([np.tile(time, 2), np.concatenate([observed - room, observed + room])])
            axes.update_datalim(ends[np.isfinite(ends).all(axis=1)])
            marker = MARKERS[number % len(MARKERS)]
            axes.plot(time, observed, marker, color=points, markersize=3.5, mfc="white", label=season)
            axes.plot(
                time, means["expected"], color=colour, linewidth=1.4, marker="_" * (len(time) == 1), ms=14
            )
        axes.margins(y=0.1)
        style.year_ticks(axes)
        style.title(axes, name)
    style.legend(figure)
    return figure


def draw_bubbles(label: str, fit: pd.DataFrame, parts: Parts) -> Figure:
    height = 2.6
    figure, made = style.panels(len(parts), "Year", label, columns=1, height=height, share_x=True)
    moments = np.unique(fit["time"])
    across = 1 + np.ptp(moments) / np.median(np.diff(moments)) if len(moments) > 1 else 1
    # A residual of 2 about fills its cell; sizes are in points.
    cell = min(7 * 72 / across, 0.8 * height * 72 / fit["x"].nunique())
    unit = float(np.clip(cell, 5, 16)) ** 2 / 2
    for axes, (name, rows) in zip(made, parts.items(), strict=True):
        for positive in (True, False):
            chosen = rows[rows["residual"] * (1 if positive else -1) > _SMALLEST_BUBBLE]
            areas = unit * chosen["residual"].abs().clip(upper=_LARGEST_BUBBLE)
            _bubbles(axes, chosen["time"], chosen["x"], areas, positive)
        for x, width, tail in (
            rows.loc[rows["tail"] != "", ["x", "width", "tail"]].drop_duplicates().to_numpy()
        ):
            axes.axhspan(x - width / 2, x + width / 2, color=style.FAINT, linewidth=0, zorder=0)
            axes.text(1.005, x, tail, transform=axes.get_yaxis_transform(), va="center", **_TAIL_TEXT)
        axes.update_datalim(rows[["time", "x"]].to_numpy(dtype=float))  # classes with no circle count too
        axes.grid(visible=False)
        axes.margins(0.03 + 0.2 / across, 0.07 + 0.3 / fit["x"].nunique())  # few cells have large circles
        axes.locator_params("y", integer=True)
        style.year_ticks(axes)
        style.title(axes, name)
    for size in (-3, -1, 1, 3):
        _bubbles(made[0], [], [], unit * abs(size), size > 0).set_label(f"{size:+d}")
    style.legend(figure)
    return figure


def _bubbles(axes: Axes, x: ArrayLike, y: ArrayLike, areas: ArrayLike, positive: bool) -> PathCollection:
    face, edge = (style.BLUE, style.BLUE) if positive else ("none", style.VERMILION)
    return axes.scatter(x, y, areas, facecolors=face, edgecolors=edge, linewidths=0.7, alpha=0.7)
