"""Compares when a table says that a survey ran with when its measure is taken."""

import numpy as np

from koura.framework.components.measure import Standing
from koura.framework.components.resolver import Resolver
from koura.framework.tables import Table

_SLACK = 0.01  # years
_DEATHS = ("fishing", "approximate_fishing", "natural_mortality")


def mistimed(resolver: Resolver, measure: Standing, rows: Table, seasons: np.ndarray) -> str | None:
    """Why a measure does not suit the `start` and `end` of some row; `seasons` are [row]."""
    start, end = (rows.numbers(name, allow_missing=True) for name in ("start", "end"))
    for row, season in enumerate(seasons.tolist()):
        earliest, latest = _share_of_year(resolver, measure, season)
        if latest < start[row] - _SLACK or earliest > end[row] + _SLACK:
            when = f"at {earliest:g}" if earliest == latest else f"between {earliest:g} and {latest:g}"
            return (
                f"is taken {when} of the year, but {rows.file} says that the survey ran from {start[row]:g} "
                f"to {end[row]:g}. Give it that season, and `during` with `share_done` and "
                '`interpolation = "exponential"`'
            )
    return None


def _share_of_year(resolver: Resolver, measure: Standing, season: int) -> tuple[float, float]:
    """The earliest and latest time that its point can stand for, judging by the deaths before and after."""
    grid, processes = resolver.grid, resolver.section("process")
    begins, length = sum(grid.season_lengths[:season]), grid.season_lengths[season]
    deadly = [at for at, name in enumerate(grid.steps[season]) if processes[name].get("type") in _DEATHS]
    first, last = measure.positions[season], measure.ends[season]
    shares = 0.0, 1.0
    if deadly and last <= deadly[0]:
        shares = 0.0, 0.0
    elif deadly and first > deadly[-1]:
        shares = 1.0, 1.0
    elif deadly and first <= deadly[0] and last > deadly[-1] and measure.share_done is not None:
        shares = measure.share_done, measure.share_done
    return begins + shares[0] * length, begins + shares[1] * length
