"""A model's scenarios side by side."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from koura.reports import style
from koura.reports.drawing import (
    draw_trajectory,
    from_zero,
    in_figures,
    indicator_labels,
    plain_numbers,
    with_units,
    wrapped,
)
from koura.reports.intervals import interval_words, trajectory_estimates
from koura.reports.page import Block, Plot, Section, Table
from koura.reports.series import SeriesName, overall, shown_measures
from koura.runs.run import Run

ORDER = 86
_RUNS_ACROSS = 6  # in one table or figure, beside the base
_MOST_INDICATORS_DRAWN = 6
_MOST_MEASURES_DRAWN = 4


def sections(run: Run) -> list[Section]:
    if "sensitivity" not in run.tables:
        return []
    runs, quantities = (
        run.table("sensitivity_runs").fillna({"about": "", "message": ""}),
        run.table("sensitivity_quantities"),
    )
    wide = with_units(run.model, run.table("sensitivity").set_index("name").rename_axis("Result"))
    words = interval_words(run, quantities)
    good = list(runs["run"][runs["status"] == "converged"])
    blocks: list[Block] = [Table(runs.rename(columns=str.capitalize).set_index("Run"), "The runs.", 5)]
    caption = (
        "Indicators and the objective's terms. Objectives are comparable only on the same data and weights."
    )
    for _, labels in in_figures("", wide.columns[1:], _RUNS_ACROSS):
        blocks.append(Table(wide[[wide.columns[0], *labels]].dropna(how="all"), caption))
    indicators = run.model.system.indicators
    names = [name for name, found in indicators.items() if not found.is_condition][:_MOST_INDICATORS_DRAWN]
    if names and good:
        titles = {name: label for name, label in indicator_labels(run.model).items() if name in names}
        caption = f"The leading indicators of the runs that converged: {words}. The line is the base run's."
        blocks.append(
            Plot("scenario_indicators", caption, partial(_draw_indicators, quantities, good, titles))
        )
    measures = [name for name in shown_measures(run) if name not in ("catch", "catch_not_taken")]
    series = [overall(run.model.system, name) for name in measures[:_MOST_MEASURES_DRAWN]]
    others = [label for label in good if label != runs["run"][0]]
    for name, labels in in_figures("scenario_trajectories", others if series else [], _RUNS_ACROSS):
        caption = "Each run beside the base run, whose 90% interval is shaded. Projected years are dashed."
        blocks.append(
            Plot(name, caption, partial(_draw_trajectories, run, [runs["run"][0], *labels], series))
        )
    if "sensitivity_loo" in run.tables:
        caption = (
            "Leave-one-out cross-validation of the runs on the base run's data, the best first. A difference "
            "in elpd under 4, or twice its SE, is weak evidence. Unreliable rows have a Pareto k over 0.7."
        )
        table = run.table("sensitivity_loo").rename(columns=lambda name: name.replace("_", " "))
        blocks.append(Table(table.set_index("run"), caption, 3))
    return [Section("Scenarios", blocks)]


def _draw_indicators(table: pd.DataFrame, labels: list[str], names: dict[str, str]) -> Figure:
    figure, made = style.panels(len(names), height=0.8 + 0.2 * len(labels), share_y=True)
    for axes, name in zip(made, names, strict=True):
        rows = table[table["name"] == name].set_index("run").reindex(labels)
        centre, low, high = (rows[column].to_numpy(dtype=float) for column in ("centre", "low", "high"))
        axes.axvline(table["centre"][table["name"] == name].iloc[0], color=style.GREY, linewidth=0.9)
        axes.plot(centre, range(len(labels)), "o", color=style.BLUE, markersize=4.5)
        axes.hlines(range(len(labels)), low, high, color=style.BLUE, linewidth=1.4)
        if (top := rows["centre"].abs().max()) > 0:  # one vast interval must not squash the rest
            axes.set_xlim(
                max(axes.get_xlim()[0], 0 if rows["centre"].min() > 0 else -3 * top),
                min(axes.get_xlim()[1], 3 * top),
            )
        axes.set_yticks(range(len(labels)), labels)
        axes.set_ylim(len(labels) - 0.5, -0.5)
        plain_numbers(axes, "x")
        style.title(axes, wrapped(names[name], 22))
    return figure


def _draw_trajectories(run: Run, labels: Sequence[str], series: list[SeriesName]) -> Figure:
    figure, made = style.panels(len(series), "Year", columns=2)
    table = run.table("sensitivity_trajectories")
    table = table[table["measure"].isin([name.measure for name in series])]
    table = trajectory_estimates(run.adding(tables={"trajectories": table}))
    for axes, name in zip(made, series, strict=True):
        own = name.among(table)
        for number, label in enumerate(labels):
            look = style.line_style(number - 1) | {"linewidth": 1.2} if number else {"color": style.INK}
            if len(rows := own[own["run"] == label]):
                draw_trajectory(axes, rows, label=label, band=not number, **look)
        from_zero(axes)
        style.title(axes, wrapped(name.label(run.model), 44))
    style.legend(figure)
    return figure
