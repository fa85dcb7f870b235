"""Whether the residuals are random: runs tests, and one-step-ahead residuals of compositions."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import betaincinv, ndtri

from koura.framework.language.model import Model
from koura.reports import style
from koura.reports.drawing import (
    in_figures,
    normal_quantiles,
    observation_title,
    reference_line,
    size_label,
    times,
    wrapped,
)
from koura.reports.intervals import is_prior_only
from koura.reports.page import Block, Plot, Section, Table
from koura.runs.residuals import residual_tables
from koura.runs.run import Run

ORDER = 80
_HEADINGS = {
    "data_set": "Data set",
    "series": "Series",
    "of": "Of",
    "count": "Residuals",
    "runs": "Runs",
    "expected_runs": "Expected runs",
    "mean": "Mean",
    "sd": "SD",
    "passed": "Passed",
}


def sections(run: Run) -> list[Section]:
    if is_prior_only(run):
        return []
    tables = run.tables if "runs_tests" in run.tables else residual_tables(run, run.summary["seed"])
    model, blocks = run.model, list[Block]()
    if len(tests := tables["runs_tests"]):
        caption = (
            "Runs tests at the mode. p is the chance of so few runs of one sign among random residuals; "
            "a series fails below 0.05. Each area and season is a series. A composition is judged by its "
            "mean age or size."
        )
        blocks.append(Table(_readable(model, tests.drop(columns="limit")), caption, 3))
        caption = (
            "Normalised residuals in order of time, blue where the runs test passes and orange where it "
            "fails. The band is three standard deviations, as estimated from successive differences."
        )
        for name, chosen in in_figures("runs_tests", list(tests.itertuples()), 8):
            blocks.append(Plot(name, caption, partial(_draw_runs, model, chosen, tables["runs_residuals"])))
    if len(tests := tables["quantile_tests"]):
        caption = (
            "One-step-ahead quantile residuals, which are independent and standard normal if the model is "
            "right. p is that of a Kolmogorov-Smirnov test. An SD under 1 means that samples vary less than "
            "their sizes imply."
        )
        blocks.append(Table(_readable(model, tests), caption, 3))
        for name, rows in tables["quantile_residuals"].groupby("data_set", sort=False):
            caption = (
                f"{observation_title(model, name)}: one-step-ahead residuals against normal quantiles, with "
                "a pointwise 95% band, and by class and year, with their means."
            )
            blocks.append(
                Plot(f"one_step_ahead_{name}", caption, partial(_draw_quantiles, model, rows), str(name))
            )
    return [Section("Residual tests", blocks)]


def _readable(model: Model, tests: pd.DataFrame) -> pd.DataFrame:
    if "series" in tests and (tests["series"] == "all").all():
        tests = tests.drop(columns="series")
    titled = tests.assign(data_set=[observation_title(model, name) for name in tests["data_set"]])
    return titled.rename(columns=_HEADINGS).set_index("Data set")


def _draw_runs(model: Model, tests: Sequence[Any], residuals: pd.DataFrame) -> Figure:
    figure, made = style.panels(len(tests), "Year", "Normalised residual", columns=2, height=2.4)
    for axes, test in zip(made, tests, strict=True):
        rows = residuals[(residuals["data_set"] == test.data_set) & (residuals["series"] == test.series)]
        colour, at = style.BLUE if test.passed else style.VERMILION, times(model.grid, rows)
        axes.axhspan(-test.limit, test.limit, color=colour, alpha=0.12, linewidth=0)
        reference_line(axes, 0)
        axes.vlines(at, 0, rows["residual"], color=colour, linewidth=0.9)
        axes.plot(at, rows["residual"].to_numpy(), "o", color=colour, markersize=3.5)
        extra = [part for part in (test.series, test.of) if part not in ("all", "values")]
        heading = ", ".join([observation_title(model, test.data_set), *map(str, extra)])
        failed = "" if test.passed else ",\xa0fails"
        style.title(axes, wrapped(f"{heading}: p\xa0=\xa0{test.p:.2g}{failed}", 40))
        style.year_ticks(axes)
    return figure


def _draw_quantiles(model: Model, rows: pd.DataFrame) -> Figure:
    binned = getattr(model.system.observations[rows["data_set"].iloc[0]], "bin_keys", ())
    classes = {"bin": size_label(model, binned[0])} if binned else {"category": "Category"}
    against = {column: name for column, name in classes.items() if rows[column].notna().any()} | {
        "year": "Year"
    }
    figure, (quantiles, *others) = style.panels(
        1 + len(against), y="One-step-ahead residual", height=2.6, share_y=True
    )
    count = len(rows)
    rank = np.arange(1, count + 1)
    normal = normal_quantiles(count)
    low, high = (ndtri(betaincinv(rank, count + 1 - rank, share)) for share in (0.025, 0.975))
    quantiles.fill_between(normal, low, high, color=style.GREY, alpha=0.2, linewidth=0)
    quantiles.plot(normal, normal, color=style.GREY, linewidth=0.9)
    quantiles.plot(normal, np.sort(rows["residual"]), "o", color=style.BLUE, markersize=3, markeredgewidth=0)
    style.dress(quantiles, "Normal quantile")
    for axes, (column, name) in zip(others, against.items(), strict=True):
        means = rows.groupby(column)["residual"].mean()
        reference_line(style.dress(axes, name), 0)
        axes.plot(
            rows[column].to_numpy(),
            rows["residual"].to_numpy(),
            "o",
            color=style.BLUE,
            alpha=0.35,
            markersize=3,
            markeredgewidth=0,
        )
        axes.plot(means.index.to_numpy(), means.to_numpy(), color=style.VERMILION, linewidth=1.3)
    style.year_ticks(others[-1])
    if binned:
        style.year_ticks(others[0])
    return figure
