"""The lead: where the stock stands, and the model's indicators."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koura.errors import listed
from koura.framework.components.grid import ALL_AREAS
from koura.reports import kobe, style
from koura.reports.drawing import (
    draw_levels,
    draw_trajectory,
    from_zero,
    indicator_labels,
    measure_label,
    plain_numbers,
    wrapped,
)
from koura.reports.intervals import indicator_estimates, interval_words, is_sampled
from koura.reports.page import Block, Headline, Headlines, Notice, Plot, Section, Table
from koura.reports.series import SeriesName, overall, reference_levels, shown_measures, status_series
from koura.runs.run import Run
from koura.runs.wording import level_name

ORDER = 10
HEADLINE_COUNT = 5


def sections(run: Run) -> list[Section]:
    system, estimates = run.model.system, indicator_estimates(run)
    blocks: list[Block] = []
    if about := run.summary.get("status"):
        said = run.summary.get("messages", ())
        blocks.append(about["sentence"])
        blocks += [Notice(note) for note in about["notes"] if not any(note in message for message in said)]
    if len(estimates):
        blocks.append(_headlines(run, estimates))
    if about:
        blocks += _kobe_and_risks(run)
    if (series := status_series(system)) and series.measure in shown_measures(run):
        caption = (
            f"The stock through time: {interval_words(run, series.rows(run))}. "
            f"Dashes after {system.grid.last_year} are the projection {next(iter(system.projections))}."
        )
        blocks.append(Plot("status", caption, lambda: _draw(run, series)))
    if len(estimates):
        blocks.append(_table(run, estimates))
    return [Section("Stock status" if system.has_dynamics else "Results", blocks)]


def _kobe_and_risks(run: Run) -> list[Block]:
    about, grid = run.summary["status"], run.model.grid
    blocks: list[Block] = []
    if kobe.has_kobe(run):
        caption = {
            "posterior": "posterior medians, and posterior draws",
            "covariance": "estimates at the mode, and draws from the fit's covariance",
            "delta": "estimates at the mode, and draws from the delta method's lognormal",
            "mode": "estimates at the mode, which have no standard errors",
        }[about["from"]]
        if about["from"] != "mode":
            caption += f" for {about['year']} with the probability of each quadrant"
        blocks.append(Plot("kobe", f"Kobe plot: {caption}.", lambda: kobe.draw_kobe(run)))
    if kobe.risks_shown(run):
        caption = (
            f"Risk by year, over {about['uncertainty']}. The first rows are constant catches by "
            f"{listed(about['fleets'])}, divided as in the last fished year; any others are projections."
        )
        caption += " `population.project_to` adds years." * (grid.future_years == 1)
        blocks.append(Plot("risk", caption, lambda: kobe.draw_risks(run)))
    return blocks


def _headlines(run: Run, estimates: pd.DataFrame) -> Headlines:
    items, labels = [], indicator_labels(run.model)
    for row in estimates.head(HEADLINE_COUNT).itertuples():
        label, interval = labels[row.name], (row.low, row.high)
        if not row.condition or np.isnan(row.centre):
            items.append(Headline(label, row.centre, interval if np.isfinite(interval).all() else None))
        elif is_sampled(estimates):
            items.append(Headline(label, row.centre, "probability"))
        else:
            items.append(Headline(label, "yes" if row.centre else "no", "at the mode"))
    return Headlines(items, f"These are {interval_words(run, estimates)}.")


def _table(run: Run, estimates: pd.DataFrame) -> Table:
    sampled = is_sampled(estimates)
    columns = {"centre": "Median" if sampled else "Estimate", "low": "5%", "high": "95%"}
    columns |= {"rhat": "R-hat", "ess": "ESS"} if sampled else {"se": "SE"}
    columns |= {"unit": "Unit", "title": "Meaning"}
    table = estimates.set_index("name").rename_axis("Indicator").round({"ess": 0})
    table = table[[name for name in columns if name in table and (table[name] != "").any()]]
    caption = f"Indicators: {interval_words(run, estimates)}."
    if estimates["condition"].any():
        meaning = "its probability" if sampled else "1 if it holds at the mode, and 0 if not"
        caption += f" A condition shows {meaning}."
    return Table(table.rename(columns=columns), caption)


def _draw(run: Run, series: SeriesName) -> Figure:
    model, grid = run.model, run.model.grid
    with_catch = "catch" in shown_measures(run)
    figure = style.blank_figure(4.6 if with_catch else 3.6)
    made = figure.subplots(1 + with_catch, sharex=True, squeeze=False, height_ratios=[3, 1][: 1 + with_catch])
    top = style.dress(made[0, 0], y=wrapped(measure_label(model, series.measure), 36))
    where = [series.season] * (len(grid.seasons) > 1)
    where += ["all areas" if series.area == ALL_AREAS else level_name("area", series.area)] * (
        len(grid.areas) > 1
    )
    rows = series.rows(run)
    draw_trajectory(top, rows, label=", ".join(["Median" if is_sampled(rows) else "Estimate", *where]))
    draw_levels(top, reference_levels(run, series))
    from_zero(top)
    top.margins(x=0.01)
    if with_catch:
        _draw_catch(run, style.dress(made[1, 0], y=wrapped(measure_label(model, "catch"), 14)))
    style.dress(made[-1, 0], "Year", made[-1, 0].get_ylabel())
    figure.align_ylabels()
    style.legend(figure)
    return figure


def _draw_catch(run: Run, axes: Axes) -> None:
    rows = overall(run.model.system, "catch").rows(run)
    colours = np.where(rows["projected"], "#C5CBD1", style.GREY)
    axes.bar(rows["year"], rows["centre"], width=0.8, color=list(colours), linewidth=0)
    axes.margins(x=0.01)
    plain_numbers(axes)
