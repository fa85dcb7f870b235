"""Refits from scattered starts."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from koura.reports import style
from koura.reports.drawing import reference_line, with_units
from koura.reports.page import Block, Notice, Plot, Section, Table
from koura.runs.run import Run

ORDER = 83
_MOST_INDICATORS = 4
_LOOKS = {"converged": ("o", style.BLUE), "not converged": ("x", style.VERMILION)}


def sections(run: Run) -> list[Section]:
    if "jitter_fits" not in run.tables:
        return []
    caption = (
        "The objective of each jittered fit, less that of the base fit. Beyond 1 the scale is logarithmic."
    )
    blocks: list[Block] = [
        Plot("jitter", caption, partial(_draw, run.table("jitter_fits"))),
        Table(optima(run), "Each optimum that was reached, the best first, with its leading indicators.", 5),
    ]
    return [Section("Jitter", [verdict(run), *blocks])]


def verdict(run: Run) -> Notice:
    found = run.summary["jitter"]
    text = f"{found['at_best']} of {found['starts']} jittered fits reached the best optimum, "
    if found["beats_base"]:
        return Notice(text + "which is better than the base fit.")
    return Notice(text + "and none beat the base fit.", "good" if found["at_best"] else "warning")


def optima(run: Run) -> pd.DataFrame:
    """The converged jittered fits, gathered where they end at one objective."""
    fits = run.table("jitter_fits")
    fits = fits[(fits["fit"] > 0) & (fits["status"] == "converged")].sort_values("objective", kind="stable")
    quantities = with_units(run.model, run.table("jitter_quantities").set_index("name"))
    rows = []
    for _, own in fits.groupby((fits["objective"].diff() >= run.summary["jitter"]["tolerance"]).cumsum()):
        first = own.iloc[0]
        indicators = quantities["value"][quantities["fit"] == first["fit"]].head(_MOST_INDICATORS)
        change = round(first["change"], 3) + 0.0  # never -0
        rows.append(
            {
                "Objective": first["objective"],
                "Less the base": change,
                "Fits": len(own),
                **indicators.to_dict(),
            }
        )
    return pd.DataFrame(rows)


def _draw(fits: pd.DataFrame) -> Figure:
    figure, axes = style.single("Jittered fit", "Objective less the base fit's", height=2.9)
    reference_line(axes, 0, "Base fit")
    fits = fits[fits["fit"] > 0]
    for status, (marker, colour) in _LOOKS.items():
        if len(own := fits[fits["status"] == status]):
            axes.plot(
                own["fit"].to_numpy(),
                own["change"].to_numpy(),
                marker,
                color=colour,
                label=status.capitalize(),
            )
    change = fits["change"].fillna(0)
    axes.set_yscale("symlog", linthresh=1)
    axes.set_ylim(min(-1, 2 * change.min()), max(1, 2 * change.max()))
    axes.yaxis.set_major_formatter("{x:,g}")
    style.year_ticks(axes)
    style.legend(figure)
    return figure
