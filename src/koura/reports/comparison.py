"""Several runs side by side."""

import hashlib
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from koura.framework.describing.words import as_toml
from koura.reports import style
from koura.reports.cautions import notices, stamped
from koura.reports.cells import MISSING, format_value
from koura.reports.drawing import (
    draw_trajectory,
    from_zero,
    in_figures,
    indicator_labels,
    plain_numbers,
    with_unit,
    wrapped,
)
from koura.reports.intervals import indicator_estimates, interval_words, parameters_as_used
from koura.reports.page import Block, Notice, Page, Plot, Section, Table
from koura.reports.sections.parameters import is_deviation, objective_terms
from koura.reports.series import overall, shown_measures
from koura.runs.run import Run

Runs = Mapping[str, Run]  # by label
_MOST_INDICATORS_DRAWN = 6
_MOST_BANDS = 3


def labelled(runs: Sequence[Run]) -> dict[str, Run]:
    """By the first of these that tells all the runs apart: scenarios, model and scenarios, folder."""
    about = [run.summary["model"] for run in runs]
    scenarios = [", ".join(model["scenarios"]) or "base" for model in about]
    named = [" ".join([model["name"], *model["scenarios"]]) for model in about]
    folders = [
        run.folder.resolve().name if run.folder else name for run, name in zip(runs, named, strict=True)
    ]
    one_model = len({model["name"] for model in about}) == 1
    numbered = [f"{number}: {name}" for number, name in enumerate(folders, start=1)]
    choices = (scenarios if one_model else named, folders, numbered)
    return dict(zip(next(labels for labels in choices if len(set(labels)) == len(runs)), runs, strict=True))


def comparison_of(runs: Runs) -> Page:
    titles = {run.summary["model"]["title"] for run in runs.values()}
    sections = [
        Section("Indicators", _indicators(runs)),
        Section("Trajectories", _trajectories(runs)),
        Section("Fits and parameters", _fits(runs)),
        Section("The runs", [_run_table(runs), *_differences(runs)]),
    ]
    return Page(
        titles.pop() if len(titles) == 1 else "Comparison of models",
        f"{len(runs)} runs compared: {'; '.join(runs)}.",
        _notices(runs),
        stamped(sections, list(runs.values())),
    )


def _notices(runs: Runs) -> list[Notice]:
    """Each once, headed by the runs that it applies to unless that is all of them."""
    applies: dict[Notice, list[str]] = {}
    for label, run in sorted(runs.items(), key=lambda item: item[1].converged):
        for notice in dict.fromkeys(notices(run)):
            applies.setdefault(notice, []).append(label)
    found = [
        notice if len(labels) == len(runs) else Notice(f"{'; '.join(labels)}: {notice.text}", notice.kind)
        for notice, labels in applies.items()
        if notice.kind != "good"
    ]
    found.sort(key=lambda notice: notice.kind == "note")
    return [Notice("Every run converged.", "good")] * all(run.converged for run in runs.values()) + found


def _side_by_side(runs: Runs, heading: str, column: Callable[[Run], pd.Series]) -> pd.DataFrame:
    return pd.concat({label: column(run) for label, run in runs.items()}, axis=1, sort=False).rename_axis(
        heading
    )


def _interval_words(runs: Runs, table: str) -> str:
    labels: dict[str, list[str]] = {}
    for label, run in runs.items():
        if table in run.tables:
            labels.setdefault(interval_words(run, run.tables[table]), []).append(label)
    return "; ".join(words + f" ({', '.join(of)})" * (len(labels) > 1) for words, of in labels.items())


def _estimates(run: Run) -> pd.DataFrame:
    """By name and unit, so that indicators in different units never share a row."""
    table = indicator_estimates(run)
    return table.set_axis([with_unit(row.name, row.unit) for row in table.itertuples()])


def _indicators(runs: Runs) -> list[Block]:
    def written(run: Run) -> pd.Series:
        cells = {}
        for name, row in _estimates(run).iterrows():
            centre, low, high = (format_value(row[column], 3) for column in ("centre", "low", "high"))
            cells[name] = centre if MISSING in (low, high) else f"{centre}\n({low}\xa0to\xa0{high})"
        return pd.Series(cells, dtype=object)

    table = _side_by_side(runs, "Indicator", written)
    if table.empty:
        return []
    words = _interval_words(runs, "quantities")
    blocks: list[Block] = [Table(table, f"Indicators: {words}.")]
    if shared := list(table.index[table.notna().sum(axis=1) > 1][:_MOST_INDICATORS_DRAWN]):
        blocks.insert(
            0, Plot("indicators", f"The leading indicators: {words}.", partial(_draw_dots, runs, shared))
        )
    return blocks


def _draw_dots(runs: Runs, names: list[str]) -> Figure:
    figure, made = style.panels(len(names), height=0.8 + 0.26 * len(runs), share_y=True)
    estimates = [_estimates(run) for run in runs.values()]
    for axes, name in zip(made, names, strict=True):
        for number, table in enumerate(estimates):
            if name in table.index:
                row, colour = table.loc[name], style.line_style(number)["color"]
                axes.plot([row["low"], row["high"]], [number] * 2, color=colour, linewidth=1.6)
                axes.plot(row["centre"], number, "o", color=colour, markersize=5)
        axes.set_yticks(range(len(runs)), [wrapped(label, 24) for label in runs])
        axes.set_ylim(len(runs) - 0.5, -0.5)
        plain_numbers(axes, "x")
        run, table = next(
            pair for pair in zip(runs.values(), estimates, strict=True) if name in pair[1].index
        )
        style.title(axes, wrapped(indicator_labels(run.model)[table.loc[name, "name"]], 24))
    return figure


def _trajectories(runs: Runs) -> list[Block]:
    series: dict[str, dict[str, pd.DataFrame]] = {}  # by heading, then by run
    for label, run in runs.items():
        for measure in shown_measures(run):
            name = overall(run.model.system, measure)
            series.setdefault(name.label(run.model), {}).setdefault(label, name.rows(run))
    caption = (
        f"Each measure over all areas: {_interval_words(runs, 'trajectories')}. Projected years are dashed, "
        "and follow each run's first projection."
    )
    if len(runs) > _MOST_BANDS:
        caption += f" Only the interval of {next(iter(runs))} is drawn."
    return [
        Plot(name, caption, partial(_draw_overlaid, list(runs), dict(chosen)))
        for name, chosen in in_figures("trajectories", list(series.items()), 8)
    ]


def _draw_overlaid(labels: list[str], series: dict[str, dict[str, pd.DataFrame]]) -> Figure:
    figure, made = style.panels(len(series), "Year", columns=2)
    for axes, (heading, by_run) in zip(made, series.items(), strict=True):
        for label, rows in by_run.items():
            number = labels.index(label)
            band = number == 0 or len(labels) <= _MOST_BANDS
            draw_trajectory(axes, rows, label=label, band=band, linewidth=1.3, **style.line_style(number))
        from_zero(axes)
        style.title(axes, wrapped(heading, 44))
    style.legend(figure)
    return figure


def _fits(runs: Runs) -> list[Block]:
    def sdnr(run: Run) -> pd.Series:
        return pd.Series(
            {name: found["sdnr"] for name, found in run.summary["data_sets"].items()}, dtype=float
        )

    def parameters(run: Run) -> pd.Series:
        return parameters_as_used(run)[~is_deviation(run)].set_index("name")["value"]

    terms = _side_by_side(runs, "Term", objective_terms)
    tables = [
        Table(
            terms.loc[sorted(terms.index, key=lambda term: term == "Total")],
            "The objective at each mode. Terms are comparable only between runs that have the same data, "
            "likelihoods and weights.",
            decimals=3,
        ),
        Table(_side_by_side(runs, "Data set", sdnr), "The standard deviation of normalised residuals.", 3),
        Table(
            _side_by_side(runs, "Parameter", parameters), "Parameters at each mode, other than deviations."
        ),
    ]
    return [table for table in tables if len(table.frame)]


def _run_table(runs: Runs) -> Table:
    rows = {
        label: {
            "Model": run.title,
            "Converged": run.converged,
            "Parameters": len(run.summary["parameters"]),
            "Made": run.summary["made"][:10],
            "Inputs": run.summary["model"]["inputs_sha256"][:8],
        }
        for label, run in runs.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Run")
    return Table(table, "The runs. Inputs is the start of the hash of the model and its tables.")


def _differences(runs: Runs) -> list[Block]:
    """For variants of one model: each setting in which a run departs from the first."""
    if len({run.summary["model"]["name"] for run in runs.values()}) > 1:
        return []
    (first, base), *others = ((label, _settings(run)) for label, run in runs.items())
    rows = [
        (label, address, base.get(address), own.get(address))
        for label, own in others
        for address in base | own
        if base.get(address) != own.get(address)
    ]
    table = pd.DataFrame(rows, columns=["Run", "Address", "First run", "This run"])
    return [Table(table, f"How each run's inputs differ from those of {first}.")] if rows else []


def _settings(run: Run) -> dict[str, str]:
    """The keys of the model file by address, and a hash of each table."""
    settings = dict(_flattened(tomllib.loads(run.inputs["model.toml"].decode())))
    tables = {name: content for name, content in run.inputs.items() if name != "model.toml"}
    return settings | {
        name: f"hash {hashlib.sha256(content).hexdigest()[:8]}" for name, content in tables.items()
    }


def _flattened(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in tree.items():
        if key == "season" and not prefix:
            value = {season["name"]: season for season in value}
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, as_toml(value)
