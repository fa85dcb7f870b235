"""Discards."""

from collections import defaultdict
from typing import Any

from koura.importers.ss3.draft import DISCARD, DISCARD_SD, SynthesisDraft
from koura.importers.ss3.files.data import Fleet
from koura.importers.ss3.files.stream import Row
from koura.importers.ss3.levels import in_runs
from koura.importers.ss3.periods import periods_of
from koura.importers.ss3.samples import (
    LEAST_SD,
    Group,
    Timing,
    fitted,
    fleet_of,
    observe,
    time_of,
)

_AS_CATCH, _FRACTION, _NUMBERS = 1, 2, 3
_NORMAL_WITH_SD, _LOGNORMAL = -1, -2


def add_discards(draft: SynthesisDraft) -> None:
    data, by_fleet = draft.data, defaultdict(list)
    for row in fitted(draft, data.discards, DISCARD):
        if row[3] >= 0:
            by_fleet[fleet_of(draft, row)].append(row)
    for fleet, rows in by_fleet.items():
        if fleet.number not in data.discard_kinds or fleet not in data.catching:
            draft.refuse(rows[0].place, f"{fleet.name} is not a fishery with a row of discard units")
            continue
        catches = data.catch_rows(fleet)
        for period in periods_of(draft, data.discards, fleet):
            own = [row for row in period if row in rows]
            rows = [row for row in rows if row not in own]
            if len(own) != 1 or len(draft.seasons) > 1 or data.discard_kinds[fleet.number][1] == _FRACTION:
                draft.unsupported(
                    period[0].place, "a super-period of fractions or seasons, or without one fitted row"
                )
                continue
            weights = {int(row[0]): 1.0 if row is own[0] else max(row[4], LEAST_SD) for row in period}
            _add_discards(
                draft, fleet, own, in_runs("year", {year: weights.get(year, 0.0) for year in data.years})
            )
        for row in rows:
            year, season = time_of(draft, row)
            if catches.get((year, season + 1), (0,))[0] <= 0:
                draft.refuse(
                    row.place, "has discards in a season with no catch; make its fleet's number negative"
                )
        if rows:
            _add_discards(draft, fleet, rows, None)


def _add_discards(draft: SynthesisDraft, fleet: Fleet, rows: list[Row], year_weights: Any) -> None:
    kinds = draft.data.discard_kinds[fleet.number]
    unit, errors = (
        kinds.option(1, "the unit", (_AS_CATCH, _FRACTION, _NUMBERS)),
        kinds.whole(2, "the error type", -3),
    )
    if errors < _LOGNORMAL:
        draft.unsupported(kinds.place, "a truncated normal error")
    likelihood = (
        {"type": "student_t", "df": errors}
        if errors > 0
        else {"type": "lognormal" if errors == _LOGNORMAL else "normal"}
    )

    def sd(row: Row) -> float:
        given = (row[4] if row[4] > 0 else LEAST_SD) * (row[3] if errors > _NORMAL_WITH_SD else 1)
        return max(given + draft.adjustment(DISCARD_SD, fleet), LEAST_SD)

    group = Group(fleet, Timing(0, None), None, rows, draft.weight(DISCARD, fleet.number)[0])
    label = draft.name("observation", f"{draft.fleet_name(fleet)}_discards")
    listed = [[*time_of(draft, row), row[3], sd(row)] for row in rows]
    written = {
        "type": "discard_fraction" if unit == _FRACTION else "catch",
        "fleet": draft.fleet_name(fleet),
        "part": None if unit == _FRACTION else "discarded",
        "counted_in": "numbers" if unit == _NUMBERS or fleet.in_numbers else None,
        "year_weights": year_weights,
        "data": draft.timed_table(label, group.place, ["discards", "sd"], listed),
        "column": "discards",
        "error_column": "sd",
        "likelihood": likelihood,
    }
    observe(draft, group, label, written)
