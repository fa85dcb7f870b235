"""The report of a conversion between measurements."""

from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from koura.preparation.morphometrics.conversion import Conversion
from koura.reports import style
from koura.reports.page import Block, Headline, Headlines, Notice, Page, Plot, Section, Table
from koura.runs.wording import level_name

_ERRORS = {
    "log_student_t": "Errors on the log scale are Student-t, with scale sigma and nu degrees of freedom.",
    "lognormal": "Errors on the log scale are normal, with an sd of sigma.",
    "normal": "Errors are normal, with an sd of sigma at every size.",
}


def conversion_page(result: Conversion) -> Page:
    method = "NUTS" if result.sampler else "the posterior mode"
    verdict = (
        Notice("The fit converged.", "good") if result.converged else Notice("The fit did not converge.")
    )
    headlines = [
        Headline(
            f"{_named(result, group)}: {result.x} {row['size']:g} as {result.y}",
            row["value"],
            (row["lower"], row["upper"]),
        )
        for group, row in result.limits.iterrows()
    ]
    limits: list[Block] = [
        Headlines(headlines, "The median animal at the limit, with a 95% interval."),
        Table(result.limits, "Converted limits. The last two columns hold 95% of single animals."),
    ]
    law = f"The law is {result.y} = a {result.x}^b. {_ERRORS[result.family]}"
    if result.family != "normal":
        law += f" The error in log {result.x} is assumed to have an sd of {result.measurement_sd:g}."
    residual = "Each record less" if result.family == "normal" else "The log of each record over"
    fit: list[Block] = [
        law,
        Plot(
            "fit", "The records and the fitted law. Dashes mark any size limit.", partial(_draw_fit, result)
        ),
        Table(result.parameters, "Parameters, with 95% intervals."),
        Plot("residuals", f"{residual} the fitted law.", partial(_draw_residuals, result)),
    ]
    sampler = [Table(pd.DataFrame([result.sampler]), "The worst over parameters.")] if result.sampler else []
    return Page(
        f"From {result.x} to {result.y}",
        f"{PurePath(result.file).name}: {len(result.records):,} animals, by {method}",
        [verdict, *map(Notice, result.messages)],
        [
            Section("Size limit", limits if headlines else []),
            Section("Conversion", fit),
            Section("Sampler", sampler),
        ],
    )


def _named(result: Conversion, group: object) -> str:
    return level_name(str(result.parameters.index.names[0]), str(group))


def _draw_fit(result: Conversion) -> Figure:
    groups = result.records.groupby("group", observed=True)
    figure, panels = style.panels(len(groups), result.x, result.y, share_x=True, share_y=True)
    for axes, (group, own) in zip(panels, groups, strict=True):
        law = result.predict(np.linspace(own["x"].min(), own["x"].max(), 60), group)
        band: dict[str, Any] = {"color": style.BLUE, "linewidth": 0}
        axes.plot(own["x"], own["y"], ".", color=style.GREY, markersize=2.5, alpha=0.5, zorder=0.9)
        axes.fill_between(
            law.index, law["animal_lower"], law["animal_upper"], alpha=0.15, label="95% of animals", **band
        )
        axes.fill_between(law.index, law["lower"], law["upper"], alpha=0.5, label="95% interval", **band)
        axes.plot(law["value"], color=style.BLUE, linewidth=1.2, label="Median")
        if group in result.limits.index:
            axes.axvline(result.limits.loc[group, "size"], color=style.VERMILION, linestyle="--", linewidth=1)
            axes.axhline(
                result.limits.loc[group, "value"], color=style.VERMILION, linestyle="--", linewidth=1
            )
        style.title(axes, _named(result, group))
    style.legend(figure)
    return figure


def _draw_residuals(result: Conversion) -> Figure:
    groups = result.records.groupby("group", observed=True)
    logged = result.family != "normal"
    figure, panels = style.panels(
        len(groups), result.x, "Log residual" if logged else "Residual", share_x=True, share_y=True
    )
    for axes, (group, own) in zip(panels, groups, strict=True):
        ends = np.log(result.predict([own["x"].min(), own["x"].max()], group)["value"])
        law = np.interp(np.log(own["x"]), np.log(ends.index), ends)
        residual = np.log(own["y"]) - law if logged else own["y"] - np.exp(law)
        axes.plot(own["x"], residual, ".", color=style.BLUE, markersize=2.5, alpha=0.5)
        axes.axhline(0, color=style.INK, linewidth=0.8)
        style.title(axes, _named(result, group))
    return figure
