"""The report of a maturity ogive."""

from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from koura.errors import listed
from koura.preparation.maturity.fitted import Ogive
from koura.reports import style
from koura.reports.page import Block, Headline, Headlines, Notice, Page, Plot, Section, Table
from koura.runs.wording import level_name


def ogive_page(result: Ogive) -> Page:
    method = "NUTS" if result.sampler else "maximum likelihood"
    verdict = (
        Notice("The fit converged.", "good") if result.converged else Notice("The fit did not converge.")
    )
    headlines = [
        Headline(f"{_named(result, group)}: midpoint", row["value"], (row["lower"], row["upper"]))
        for group, row in result.parameters.xs("midpoint", level="parameter").iterrows()
    ]
    mature, immature = (
        listed([stage for stage, counted in result.stages.items() if counted == wanted])
        for wanted in (True, False)
    )
    fit: list[Block] = [
        Headlines(headlines, f"The {result.x} at which the ogive is half way up, with a 95% interval."),
        f"Stages of {result.y} that count as mature: {mature}. As immature: {immature}.",
        Plot("fit", "The fitted ogive, and the records in classes of size.", partial(_draw_fit, result)),
        Table(result.parameters, "The keys of a logistic curve, with 95% intervals."),
    ]
    sampler = [Table(pd.DataFrame([result.sampler]), "The worst over parameters.")] if result.sampler else []
    return Page(
        f"Maturity by {result.x}",
        f"{PurePath(result.file).name}: {result.records['animals'].sum():,.0f} animals, by {method}",
        [verdict, *map(Notice, result.messages)],
        [Section("Ogive", fit), Section("Sampler", sampler)],
    )


def _named(result: Ogive, group: object) -> str:
    return level_name(str(result.parameters.index.names[0]), str(group))


def _draw_fit(result: Ogive) -> Figure:
    groups, classes = result.records.groupby("group", observed=True), result.proportions
    figure, panels = style.panels(len(groups), result.x, "Share mature", share_x=True, share_y=True)
    for axes, (group, own) in zip(panels, groups, strict=True):
        curve = result.predict(np.linspace(own["x"].min(), own["x"].max(), 100), group)
        axes.fill_between(
            curve.index,
            curve["lower"],
            curve["upper"],
            color=style.BLUE,
            alpha=0.3,
            lw=0,
            label="95% interval",
        )
        axes.plot(curve["value"], color=style.BLUE, linewidth=1.2, label="Fitted")
        axes.plot(classes.loc[group]["observed"], "o", color=style.INK, markersize=3.5, label="Observed")
        axes.set_ylim(-0.03, 1.03)
        style.title(axes, _named(result, group))
    style.legend(figure)
    return figure
