"""Core vessels: those that fished often enough, in enough years (Roberts and Webber 2021, section 4.1)."""

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem
from koura.framework.tables import Table
from koura.framework.tables.cells import is_year, read_year, split_season
from koura.preparation.records import read_labels


@attrs.frozen
class CoreFleet:
    """Keep the vessels that made at least `trips` trips in each of at least `years` years.

    The other fields name columns. Without `trip`, each record is a trip. With `catch`, the share of the
    catch that each rule keeps is reported.
    """

    trips: int
    years: int
    vessel: str = "vessel"
    trip: str | None = None
    catch: str | None = None

    @property
    def columns(self) -> list[str]:
        return [column for column in (self.vessel, self.trip, self.catch) if column]


def _years(table: Table, column: str) -> np.ndarray:
    """A code for each record's year, however it is spelled, and without any season that shares its cell."""
    levels = read_labels(table, column)
    years = [(split_season(str(label)) or [str(label)])[0] for label in levels.categories]
    return np.array([str(read_year(year)) if is_year(year) else year for year in years])[levels.codes]


def select_core(table: Table, year: str, rule: CoreFleet) -> tuple[Table, pd.DataFrame]:
    """All records of the core vessels, and what this rule and its neighbours keep, by trips and years."""
    if min(rule.trips, rule.years) < 1:
        raise InputError(Problem("", "core vessels", "the numbers of trips and years must be at least 1."))
    records = pd.DataFrame(
        {
            "vessel": read_labels(table, rule.vessel).codes,
            "year": _years(table, year),
            "trip": read_labels(table, rule.trip).codes if rule.trip else np.arange(len(table)),
        }
    )
    trips = records.groupby(["vessel", "year"])["trip"].nunique().unstack(fill_value=0).to_numpy()
    vessel = records["vessel"].to_numpy()
    totals = {"share_of_records": np.bincount(vessel)}  # each [vessel]
    if rule.catch:
        totals["share_of_catch"] = np.bincount(vessel, table.numbers(rule.catch, minimum=0))

    def core(least_trips: int, least_years: int) -> np.ndarray:
        return (trips >= least_trips).sum(axis=1) >= least_years

    chosen = core(rule.trips, rule.years)
    if not chosen.any():
        most = (trips >= rule.trips).sum(axis=1).max()
        cause = f"no vessel made {rule.trips} trips in each of {rule.years} years; the most years is {most}."
        raise InputError(table.problem(None, rule.vessel, cause))
    years = range(1, min(trips.shape[1], max(10, rule.years + 2)) + 1)
    rules = pd.MultiIndex.from_product([sorted({1, 3, 5, 10, rule.trips}), years], names=["trips", "years"])
    kept = np.array([core(*pair) for pair in rules])  # [rule, vessel]
    shares = {name: kept @ total / total.sum() for name, total in totals.items() if total.any()}
    choices = pd.DataFrame({"vessels": kept.sum(axis=1), **shares}, index=rules)
    choices["chosen"] = [pair == (rule.trips, rule.years) for pair in rules]
    return table.take(chosen[vessel]), choices
