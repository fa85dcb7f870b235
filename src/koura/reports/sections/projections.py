"""The decision table, and where each schedule leads the stock."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from koura.reports import style
from koura.reports.cells import format_value
from koura.reports.drawing import (
    MARKERS,
    draw_levels,
    draw_trajectory,
    from_zero,
    in_figures,
    indicator_labels,
    plain_numbers,
    with_unit,
    wrapped,
)
from koura.reports.intervals import indicator_estimates, is_prior_only, is_sampled, with_intervals
from koura.reports.page import Block, Plot, Section, Table
from koura.reports.series import SeriesName, overall, reference_levels, status_series
from koura.runs.run import Run
from koura.runs.wording import measure_unit

ORDER = 60
_MOST_COLUMNS = 4  # of indicators in one table
_YEARS_OF_HISTORY = 15


def sections(run: Run) -> list[Section]:
    if "decisions" not in run.tables or "projected" not in run.summary:
        return []
    system, decisions = run.model.system, run.table("decisions")
    if decisions.empty and system.grid.future_years == 1 and len(system.projections) == 1:
        return []  # the model asks for no projection
    blocks: list[Block] = [_method(run), *_decision_tables(run), *_catch_table(run)]
    if len(decisions) and len(system.projections) > 1:
        # At the mode a condition is 0 or 1, which a bar would pass off as a probability.
        drawn = [
            name
            for name in decisions["name"].unique()
            if is_sampled(decisions) or not system.indicators[name].is_condition
        ]
        for name, chosen in in_figures("decisions", drawn, 12):
            caption = "Each schedule's indicators, with 90% intervals where there are any."
            blocks.append(Plot(name, caption, partial(_draw_decisions, run, chosen)))
    if series := status_series(system):
        label = series.label(run.model)
        if len(system.projections) > 1:
            caption = f"{label} and catch taken under each schedule."
            blocks.append(Plot("projections", caption, partial(_draw_together, run, series)))
        for name, chosen in in_figures("projection_bands", list(system.projections), 12):
            caption = f"{label}, with 90% intervals. Dashes are the projection."
            blocks.append(Plot(name, caption, partial(_draw_apart, run, series, chosen)))
    return [Section("Projections", blocks)]


def _method(run: Run) -> str:
    about = run.summary["projected"]
    first, draws = run.model.grid.last_year + 1, "prior" if is_prior_only(run) else "posterior"
    span = f"Projections cover {first}" + f" to {about['to']}" * (about["to"] > first)
    same = "The random numbers are the same for every schedule. Results are medians and 90% intervals."
    return {
        "posterior": f"{span}, from each of {about['draws']:,} {draws} draws with a random future. {same}",
        "replicates": f"{span}, from the mode with {about['draws']:,} random futures, and so leave out the "
        f"uncertainty of the estimates. {same}",
        "mode": f"{span}, from the mode with no random variation. Their 90% delta-method intervals show only "
        "the uncertainty of the estimates.",
    }[about["from"]]


def _titles(run: Run) -> dict[str, str]:
    return {name: found.title or name for name, found in run.model.system.projections.items()}


def _heading(run: Run, name: str) -> str:
    return indicator_labels(run.model)[name]


def _decision_tables(run: Run) -> list[Block]:
    if run.table("decisions").empty:
        return [
            'No indicator reads a projected year. One with `at = "last+1"` or later would be compared here.'
        ]
    table, titles, blocks = indicator_estimates(run, run.table("decisions")), _titles(run), []
    random = is_sampled(table)
    for condition, rows in table.groupby("condition"):
        caption = "Decision table: " + ("medians" if random else "estimates") + " and 90% intervals."
        if condition:
            caption = (
                "The probability of each outcome." if random else "Whether each outcome holds at the mode."
            )
        for _, names in in_figures("", list(rows["name"].unique()), _MOST_COLUMNS):
            columns = [
                [_cell(row, random) for row in rows[rows["name"] == name].itertuples()] for name in names
            ]
            index = pd.Index(list(titles.values()), name="Schedule")
            headings = [_heading(run, name) for name in names]
            blocks.append(Table(pd.DataFrame(columns, headings, index).T, caption))
    return list(blocks)


def _cell(row: Any, random: bool) -> str:
    if not np.isfinite(row.centre):
        return ""
    if row.condition:
        return f"{row.centre:.3f}" if random else "yes" if row.centre else "no"
    centre, low, high = (format_value(value, 3) for value in (row.centre, row.low, row.high))
    return f"{centre} ({low} to {high})" if np.isfinite([row.low, row.high]).all() else centre


def _catch_table(run: Run) -> list[Block]:
    table = run.table("projected_catch")
    if table.empty:
        return []
    system = run.model.system
    columns = {
        name: with_unit(heading, measure_unit(system, system.measures[name]))
        for name, heading in (("catch", "Catch taken"), ("catch_not_taken", "Catch not taken"))
    }
    if run.summary["projected"]["from"] != "mode":
        columns["probability_short"] = "Probability of any shortfall"
    index = pd.Index(table["projection"].map(_titles(run)), name="Schedule")
    caption = (
        "The mean catch in a projected year. Catch is not taken when it would pass the exploitation cap."
    )
    shown = table[list(columns)].mask(lambda values: values.abs() < 1e-6, 0)  # rounding error
    return [Table(shown.rename(columns=columns).set_axis(index), caption, digits=3)]


def _draw_decisions(run: Run, names: Sequence[str]) -> Figure:
    table, titles = indicator_estimates(run, run.table("decisions")), list(_titles(run).values())
    figure, made = style.panels(len(names), height=0.9 + 0.2 * len(titles), share_y=True)
    places = np.arange(len(titles))
    for axes, name in zip(made, names, strict=True):
        rows = table[table["name"] == name]
        if rows["condition"].any():
            bars = axes.barh(places, rows["centre"], height=0.55, color=style.BLUE)
            axes.bar_label(bars, fmt="%.2f", padding=2, fontsize=8, color=style.INK)
            axes.set(xlim=(0, 1.2), xticks=[0, 0.5, 1])
        else:
            axes.hlines(places, rows["low"], rows["high"], color=style.BLUE, linewidth=1.4)
            axes.plot(rows["centre"], places, "o", color=style.BLUE, markersize=4.5)
            plain_numbers(axes, "x")
        heading = f"P({_heading(run, name)})" if rows["condition"].any() else _heading(run, name)
        style.title(axes, wrapped(heading, 78 if len(names) == 1 else 26))
    made[0].set_yticks(places, [wrapped(title, 22) for title in titles])
    made[0].set_ylim(len(titles) - 0.5, -0.5)
    return figure


def _path(run: Run, series: SeriesName, projection: str) -> pd.DataFrame:
    """Recent years, where they are summarised in the same way, and then the projection."""
    table, last = run.table("projections"), run.model.grid.last_year
    ahead = series.among(table[table["projection"] == projection])
    past = series.rows(run)
    past = past[past["year"].between(last - _YEARS_OF_HISTORY, last - 1)]
    if run.summary["projected"]["from"] != "posterior":
        past = past[["year", "value", "projected", *([] if is_sampled(ahead) else ["se"])]]
    return pd.concat([with_intervals(past), with_intervals(ahead)])


def _draw_together(run: Run, status: SeriesName) -> Figure:
    system = run.model.system
    shown = [status, *([overall(system, "catch")] if "catch" in system.measures else [])]
    figure, made = style.panels(len(shown), "Year", height=3.0)
    for axes, series in zip(made, shown, strict=True):
        for number, (name, title) in enumerate(_titles(run).items()):
            rows = _path(run, series, name)
            ahead = rows[rows["year"] >= system.grid.last_year]
            line: dict[str, Any] = style.line_style(number) | {
                "marker": MARKERS[number % len(MARKERS)],
                "markevery": [-1],
            }
            axes.plot(ahead["year"], ahead["centre"], label=title, linewidth=1.6, markersize=4.5, **line)
        past = rows[rows["year"] <= system.grid.last_year]
        axes.plot(past["year"], past["centre"], color=style.GREY, linewidth=1.6)
        style.title(axes, wrapped(series.label(run.model), 44))
        style.year_ticks(axes)
        from_zero(axes)
    style.legend(figure, ncols=max(1, 90 // (8 + max(map(len, _titles(run).values())))))
    return figure


def _draw_apart(run: Run, series: SeriesName, names: Sequence[str]) -> Figure:
    label, titles = wrapped(series.label(run.model), 40), _titles(run)
    figure, made = style.panels(len(names), "Year", label, share_x=True, share_y=True)
    levels, tops = reference_levels(run, series), []
    for axes, name in zip(made, names, strict=True):
        rows = _path(run, series, name)
        draw_trajectory(axes, rows)
        draw_levels(axes, levels)
        style.title(axes, wrapped(titles[name], 26))
        tops.append(min(rows[["centre", "high"]].max(axis=None), 3 * rows["centre"].max()))
    if np.isfinite(top := max([*tops, *levels.values()])) and top > 0:
        made[0].set_ylim(0, 1.05 * top)
    plain_numbers(made[0])
    style.legend(figure)
    return figure
