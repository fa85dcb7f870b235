"""Retrospective peels, and hindcasts of the indices."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from koura.reports import style
from koura.reports.drawing import from_zero, in_figures, observation_title, times, wrapped
from koura.reports.page import Block, Plot, Section, Table
from koura.reports.series import SeriesName, overall
from koura.runs.run import Run

ORDER = 82
_YEARS_BEFORE = 15  # drawn before the deepest peel's last


def sections(run: Run) -> list[Section]:
    if "retro_peels" not in run.tables:
        return []
    peels, rho, skill = (run.table(f"retro_{name}") for name in ("peels", "rho", "mase"))
    blocks: list[Block] = []
    centre = "posterior medians" if run.summary["retro"]["sampled"] else "estimates at the mode"
    drawn = [
        row
        for row in rho.itertuples()
        if SeriesName(row.measure, row.season, row.area) == overall(run.model.system, row.measure)
    ]
    caption = (
        f"Each peel, named by its last year, beside the whole fit: {centre}. A dotted line runs on for one "
        "year with the real catch."
    )
    for name, chosen in in_figures("retrospective", drawn, 8):
        blocks.append(Plot(name, caption, partial(_draw_peels, run, chosen)))
    if len(rho):
        caption = (
            "Mohn's rho: the mean relative difference of a peel's last year from the whole fit in that year. "
            "Forecast rho is the same for the year after."
        )
        blocks.append(Table(_headed(rho).set_index("Measure"), caption, 3))
    if len(skill):
        caption = (
            "Each index (grey), and its prediction by the peel that ends the year before (coloured). A MASE "
            "under 1 means that the model predicts better than the latest earlier value does."
        )
        for name, chosen in in_figures("hindcasts", list(skill.itertuples()), 8):
            blocks.append(Plot(name, caption, partial(_draw_hindcasts, run, chosen)))
        blocks.append(Table(_headed(skill).set_index("Data set"), "Mean absolute scaled errors.", 3))
    if len(quantities := run.table("retro_quantities")):
        blocks.append(_indicators(run, quantities, centre))
    shown = peels[
        [column for column in ("peel", "last_year", "status", "objective", "message") if column in peels]
    ]
    blocks.append(Table(_headed(shown.fillna({"message": ""})).set_index("Peel"), "The peels.", 5))
    return [Section("Retrospective", blocks)]


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(
        columns=lambda name: "MASE" if name == "mase" else name.capitalize().replace("_", " ")
    )


def _indicators(run: Run, quantities: pd.DataFrame, centre: str) -> Table:
    estimate = quantities["value"]
    if "median" in quantities:
        conditions = [run.model.system.indicators[name].is_condition for name in quantities["name"]]
        estimate = quantities["mean"].where(conditions, quantities["median"])
    wide = quantities.assign(estimate=estimate).pivot(index="name", columns="peel", values="estimate")
    wide = wide.loc[quantities["name"].unique()].rename_axis("Indicator")
    caption = (
        f"Indicators by last year: {centre}. Those of the last year and of projections are read as much "
        "earlier as the peel is, whatever their names say."
    )
    return Table(wide.rename(columns=lambda peel: str(run.model.grid.last_year - peel)), caption)


def _look(run: Run, peel: int) -> dict[str, Any]:
    shade = matplotlib.colormaps["plasma"](0.1 + 0.75 * peel / len(run.table("retro_peels")))
    return {"color": shade if peel else "black", "label": str(run.model.grid.last_year - peel)}


def _first_year_drawn(run: Run) -> int:
    return int(run.table("retro_peels")["last_year"].min()) - _YEARS_BEFORE


def _draw_peels(run: Run, chosen: Sequence[Any]) -> Figure:
    figure, made = style.panels(len(chosen), "Year", columns=2)
    table = run.table("retro_trajectories")
    for axes, row in zip(made, chosen, strict=True):
        series = SeriesName(row.measure, row.season, row.area)
        for peel, rows in series.among(table[table["year"] >= _first_year_drawn(run)]).groupby("peel"):
            look, kept = _look(run, peel), int((~rows["forecast"]).sum())
            year, value = rows["year"].to_numpy(), rows["value"].to_numpy(dtype=float)
            axes.plot(
                year[:kept],
                value[:kept],
                "o-",
                markevery=[-1],
                markersize=4,
                linewidth=1.1 if peel else 2,
                **look,
            )
            axes.plot(year[kept - 1 :], value[kept - 1 :], ":", color=look["color"], linewidth=1.1)
        from_zero(axes)
        style.year_ticks(axes)
        style.title(axes, wrapped(f"{series.label(run.model)}: rho\xa0=\xa0{row.rho:.2f}", 42))
    style.legend(figure)
    return figure


def _draw_hindcasts(run: Run, chosen: Sequence[Any]) -> Figure:
    figure, made = style.panels(len(chosen), "Year", columns=2)
    grid, hindcasts = run.model.grid, run.table("retro_hindcasts")
    for axes, index in zip(made, chosen, strict=True):
        fit = run.table(f"fit_{index.data_set}")
        fit = fit[fit["year"] >= _first_year_drawn(run) + 5]
        axes.plot(
            times(grid, fit),
            fit["observed"].to_numpy(),
            "o",
            color=style.GREY,
            markersize=4,
            label="Observed",
        )
        own = hindcasts[hindcasts["data_set"] == index.data_set]
        for peel, rows in own.groupby("peel"):
            at, look = times(grid, rows), _look(run, peel)
            axes.vlines(at, rows["observed"], rows["predicted"], color=look["color"], linewidth=0.9)
            axes.plot(at, rows["predicted"].to_numpy(), "D", markersize=4.5, **look)
        if "bin" in own and own["bin"].notna().any() and (fit["observed"] > 0).all():
            axes.set_yscale("log")  # the bins differ many times over
        else:
            from_zero(axes)
        style.year_ticks(axes)
        style.title(
            axes,
            wrapped(f"{observation_title(run.model, index.data_set)}: MASE\xa0=\xa0{index.mase:.2f}", 42),
        )
    style.legend(figure)
    return figure
