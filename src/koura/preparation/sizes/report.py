"""The report of combined size samples."""

from functools import partial
from pathlib import PurePath

import numpy as np
from matplotlib.figure import Figure

from koura.preparation.result import level_names
from koura.preparation.sizes.combining import CombinedSizes
from koura.reports import style
from koura.reports.page import Block, Headline, Headlines, Notice, Page, Plot, Section, Table
from koura.runs.wording import level_name


def sizes_page(result: CombinedSizes) -> Page:
    samples = result.samples
    headlines = [
        Headline("Samples", len(samples)),
        Headline("Animals", samples["measured"].sum()),
        Headline("Median catch covered", f"{samples['catch_share'].median():.0%}"),
    ]
    caption = "Proportions at size, as the areas of circles. A sample sums to 1 over all categories."
    weights: list[Block] = [
        "A cell is one month in one area. Its weight is its share of the season's catch times the cube roots "
        "of the animals measured and the days sampled. A sample's raw weight is the sum over its cells.",
        Table(samples, "Samples. catch_share is the share of the catch taken in cells that were sampled.", 3),
        Table(result.cells, "Cells.", 3),
    ]
    sections = [
        Section("Proportions", [Headlines(headlines), Plot("proportions", caption, partial(_draw, result))]),
        Section("Weights", weights),
    ]
    return Page(
        "Combined size samples", PurePath(result.file).name, list(map(Notice, result.messages)), sections
    )


def _draw(result: CombinedSizes) -> Figure:
    table = result.proportions.drop(columns="weight")
    names = level_names(result.samples.index)
    categories = table.groupby("category", observed=True)
    height = float(np.clip(0.8 + 0.16 * len(names), 2.4, 8))
    figure, panels = style.panels(
        len(categories), "Size (lower edge of the bin)", columns=3, height=height, share_x=True, share_y=True
    )
    for axes, (category, own) in zip(panels, categories, strict=True):
        row, column = np.nonzero(shares := own.to_numpy())
        area = 90 * shares[row, column] / table.to_numpy().max()
        axes.scatter(
            table.columns.to_numpy(float)[column], row, area, color=style.BLUE, alpha=0.6, linewidths=0
        )
        style.title(axes, level_name("category", str(category)))
    every = len(names) // 45 + 1
    panels[0].set_yticks(range(0, len(names), every), names[::every])
    panels[0].set_ylim(len(names) - 0.5, -0.5)
    return figure
