"""The equilibrium yield, against the harvest rate and against abundance."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from koura.reports import style
from koura.reports.cells import format_value
from koura.reports.curves import RATE_COUNT, SCOUTING_MULTIPLES, curves_at, curves_of
from koura.reports.drawing import plain_numbers, with_unit, wrapped
from koura.reports.page import Plot, Section
from koura.reports.production import production_plots
from koura.reports.series import status_series
from koura.runs.run import Run
from koura.runs.wording import measure_unit

ORDER = 50
_NEGLIGIBLE = 1e-4  # of the largest yield


def sections(run: Run) -> list[Section]:
    curve = yield_curve(run)
    return [Section("Yield and production", [*_yield_plots(run, curve), *production_plots(run, curve)])]


def _yield_plots(run: Run, curve: pd.DataFrame | None) -> list[Plot]:
    if curve is None:
        return []
    caption = (
        "The yield that each harvest rate sustains, at the posterior mode and under the last year's biology "
        "and selectivity. All fleets' rates are scaled together; the rate shown is their sum in the season "
        "and area that are fished hardest."
    )
    if not _has_peak(curve):
        caption += " The yield does not fall at high rates, so its maximum is a poor reference point."
    return [Plot("yield", caption, partial(_draw, run, curve))]


def yield_curve(run: Run) -> pd.DataFrame | None:
    """`rate`, `yield` and perhaps `abundance`, from no fishing on, with close steps around the maximum."""
    if not (scouted := curves_of(run).get("equilibria")) or not np.any(scouted["yield"] > 0):
        return None
    multiples, yields = SCOUTING_MULTIPLES, np.nan_to_num(scouted["yield"])
    best = int(yields.argmax())
    # The curve ends at five times the best rate, or sooner if the stock collapses or the cap binds.
    changing = np.flatnonzero(np.abs(np.diff(yields)) > _NEGLIGIBLE * yields[best])
    highest = min(multiples[changing.max(initial=0) + 1], 5 * multiples[best])
    passes = (
        np.linspace(0, highest, RATE_COUNT),
        np.linspace(multiples[max(best - 1, 0)], multiples[min(best + 1, RATE_COUNT - 1)], RATE_COUNT),
    )
    found = [pd.DataFrame(curves_at(run, tried)["equilibria"]).assign(multiple=tried) for tried in passes]
    curve = pd.concat([*found, pd.DataFrame(scouted).assign(multiple=multiples)]).dropna()
    curve = curve[curve["multiple"] <= highest].sort_values("rate", ignore_index=True)
    unsettled = (curve["yield"] - curve["yield"].iloc[-1]).abs() > _NEGLIGIBLE * yields[best]
    return curve.iloc[: np.flatnonzero(unsettled).max(initial=0) + 2]


def _has_peak(curve: pd.DataFrame) -> bool:
    return bool(curve["yield"].iloc[-1] < (1 - 10 * _NEGLIGIBLE) * curve["yield"].max())


def _draw(run: Run, curve: pd.DataFrame) -> Figure:
    model, status = run.model, status_series(run.model.system)
    reference: Any = model.system.references["msy"]
    unit = measure_unit(model.system, reference.of)
    against = {"rate": "Harvest rate, before any cap"}
    if status:
        against["abundance"] = wrapped(status.label(model), 48)
    figure, made = style.panels(len(against), height=2.9, share_y=True)
    best = curve.loc[curve["yield"].idxmax()]
    for axes, (column, label) in zip(made, against.items(), strict=True):
        style.dress(axes, label, with_unit("Yield a year", unit) if column == "rate" else "")
        axes.plot(curve[column], curve["yield"], color=style.BLUE, linewidth=1.8)
        axes.plot([best[column]] * 2, [0, best["yield"]], ":", color=style.VERMILION, linewidth=1)
        largest = f"Largest yield, {format_value(best['yield'], 3)} {unit}".strip()
        axes.plot(best[column], best["yield"], "o", color=style.VERMILION, label=largest)
    if status and "trajectories" in run.tables:
        now = status.rows(run).set_index("year")["value"][model.grid.last_year]
        made[1].axvline(now, color=style.INK, linestyle="--", lw=1, label=f"Stock in {model.grid.last_year}")
    for axes in made:
        axes.set(xlim=(0, None), ylim=(0, 1.08 * best["yield"]))
        plain_numbers(axes)
        plain_numbers(axes, "x")
    style.legend(figure)
    return figure
