"""Reads how long tagged animals were at liberty."""

import numpy as np

from koura.errors import InputError
from koura.framework.components.grid import Grid
from koura.framework.components.observation import refuse_rows
from koura.framework.components.resolver import Resolver
from koura.framework.components.source import Source

MOST_YEARS = 100  # at liberty
# A table may time its tags in several ways, of which a model needs one.
_TIMING_KEYS = (
    *(f"{event}_{unit}" for event in ("release", "recapture") for unit in ("time", "year", "season")),
    "years_at_liberty",
    "moults",
    "season",
)


def years_at_liberty(source: Source, grid: Grid) -> np.ndarray:
    source.ledger.asked.update(_TIMING_KEYS)
    rows, column = source.rows, source.column
    if source.has("years_at_liberty"):
        years = rows.numbers(column("years_at_liberty"), positive=True)
    elif source.has("release_time"):
        years = rows.numbers(column("recapture_time")) - rows.numbers(column("release_time"))
    elif len(grid.seasons) > 1 and source.has("release_year") and source.has("release_season"):
        middles = _middles(grid)
        released, recaptured = (np.divmod(period, len(grid.seasons)) for period in periods(source, grid))
        years = recaptured[0] - released[0] + middles[recaptured[1]] - middles[released[1]]
    else:
        cause = (
            "needs a column years_at_liberty, or release_time and recapture_time; name yours with `columns`"
        )
        raise InputError(rows.problem(None, None, cause))
    refuse_rows(rows, years <= 0, "the recapture must come after the release")
    refuse_rows(
        rows, years > MOST_YEARS, f"is at liberty for over {MOST_YEARS} years; times must be in years"
    )
    return years


def release_times(source: Source, grid: Grid) -> np.ndarray:
    """In years from the start of the model."""
    rows, column = source.rows, source.column
    if source.has("release_time"):
        return rows.numbers(column("release_time")) - grid.first_year
    if len(grid.seasons) > 1 and source.has("release_year") and source.has("release_season"):
        season = source.label_indices("release_season", grid.seasons, "season")
        return rows.years(column("release_year")) - grid.first_year + _middles(grid)[season]
    cause = (
        "needs a column release_time, as in 1995.5, since growth depends on the density while each tag was "
        "at liberty; name yours with `columns`"
    )
    raise InputError(rows.problem(None, None, cause))


def recapture_years(source: Source, grid: Grid) -> np.ndarray | None:
    """None if the table does not say. A release is midway through its season, or else its year."""
    rows, column = source.rows, source.column
    if source.has("recapture_year"):
        return rows.years(column("recapture_year"))
    if source.has("recapture_time"):
        return np.floor(rows.numbers(column("recapture_time")))
    if not (source.has("years_at_liberty") and (source.has("release_time") or source.has("release_year"))):
        return None
    if source.has("release_time") or (len(grid.seasons) > 1 and source.has("release_season")):
        released = grid.first_year + release_times(source, grid)
    else:
        released = rows.years(column("release_year")) + 0.5
    return np.floor(released + years_at_liberty(source, grid))


def _middles(grid: Grid) -> np.ndarray:
    return np.cumsum(grid.season_lengths) - np.divide(grid.season_lengths, 2)


def periods(source: Source, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Of release and of recapture, counted in seasons from the start of the model."""
    source.ledger.asked.update(_TIMING_KEYS)
    rows, count, found = source.rows, len(grid.seasons), []
    for event in ("release", "recapture"):
        needed = [f"{event}_year", f"{event}_season"] if count > 1 else [f"{event}_year"]
        if missing := [key for key in needed if not source.has(key)]:
            cause = f"needs a column {missing[0]}, or one of `moults`; name yours with `columns`"
            raise InputError(rows.problem(None, None, cause))
        season = source.label_indices(f"{event}_season", grid.seasons, "season") if count > 1 else 0
        found.append((rows.years(source.column(f"{event}_year")) - grid.first_year) * count + season)
    refuse_rows(rows, found[1] < found[0], "the recapture must not come before the release")
    refuse_rows(rows, found[1] - found[0] > MOST_YEARS * count, f"is at liberty for over {MOST_YEARS} years")
    return found[0], found[1]


def moults_at_liberty(resolver: Resolver, source: Source, growth: str) -> list[list[tuple[int, int]]]:
    """For each tag, the (year, season) of each growth step between its release and its recapture."""
    grid, count = resolver.grid, len(resolver.grid.seasons)
    fishing = [
        name
        for name, table in resolver.section("process").items()
        if isinstance(table, dict) and "fleets" in table
    ]
    early = {}  # by season in which it runs: whether growth comes before the fishing that tags and recaptures
    for name in grid.seasons_of(growth) or grid.seasons:
        steps = grid.steps[season := grid.seasons.index(name)]
        early[season] = growth in steps and any(step in fishing for step in steps[steps.index(growth) :])
    return [
        [
            divmod(period, count)
            for period in range(released, recaptured + 1)
            if period % count in early and period != (released if early[period % count] else recaptured)
        ]
        for released, recaptured in zip(*(at.tolist() for at in periods(source, grid)), strict=True)
    ]


def counted_moults(source: Source) -> np.ndarray:
    source.ledger.asked.update(_TIMING_KEYS)
    column = source.column("moults")
    counts = source.rows.numbers(column, minimum=0)
    wrong = (counts % 1 > 0) | (counts > 10 * MOST_YEARS)
    refuse_rows(source.rows, wrong, "must be a whole number of moults", column)
    return counts.astype(int)
