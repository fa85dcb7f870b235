"""Tag releases and recaptures."""

from collections import defaultdict
from typing import Any

import numpy as np

from koura.importers.ss3.draft import SEXES, TAG_SHARES, TAG_TOTALS, SynthesisDraft
from koura.importers.ss3.files.data import Tags
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.files.stream import Row
from koura.importers.ss3.fleets import POPE
from koura.importers.ss3.terms import Amount, Term, logistic, signed

_AS_THE_ONE_BEFORE = -1000  # a phase; below it, the phase names the one that is copied
_ADDED = 1e-6  # to each fleet's expected recaptures


def add_tags(draft: SynthesisDraft) -> None:
    tags, data = draft.data.tags, draft.data
    if tags is None:
        return
    if draft.control.fishing.method == POPE or data.catching != data.fleets[: len(data.catching)]:
        draft.unsupported(
            tags.place, "a tag under Pope's method, or in a model that lists a survey before a fishery"
        )
    count, lines = len(tags.releases), draft.control.tag_lines
    returns = _returns(draft, tags)
    batches = defaultdict(list)
    for at, row in enumerate(tags.releases):
        weights = tuple(draft.weight(part, at + 1)[0] for part in (TAG_TOTALS, TAG_SHARES))
        if (
            any(weights)
            and returns[at][tags.mixing :].sum() >= tags.least_recaptures
            and len(returns[at]) > tags.mixing
        ):
            numbers = tuple(_value(draft, lines[kind * count : (kind + 1) * count], at) for kind in range(3))
            batches[numbers, weights, row[5] > 0 and data.sexes > 1].append(at)
    for (numbers, weights, sexed), members in batches.items():
        name = _add_releases(draft, tags, members, numbers, sexed)
        _add_recaptures(draft, tags, name, {at: returns[at] for at in members}, numbers[2], weights)


def _value(draft: SynthesisDraft, lines: list[Line], at: int, offset: int = 0) -> Amount:
    while lines[at].phase == _AS_THE_ONE_BEFORE and at:
        at -= 1
    copied = _AS_THE_ONE_BEFORE - lines[at].phase - 1 - offset if lines[at].phase < _AS_THE_ONE_BEFORE else at
    if not 0 <= copied < len(lines):
        raise lines[at].place.error("its phase names no parameter of the same kind")
    return draft.values.base(lines[copied])


def _start(draft: SynthesisDraft, release: Row) -> int:
    """In seasons from the model's first."""
    data, seasons = draft.data, len(draft.seasons)
    year = release.whole(2, "the year", data.first_year, data.last_year)
    return (year - data.first_year) * seasons + release.whole(3, "the season", 1, seasons) - 1


def _returns(draft: SynthesisDraft, tags: Tags) -> list[np.ndarray]:
    """For each release, [season at liberty, fleet].

    Stock Synthesis scores the last period tracked and all later ones together. With no recaptures in
    them, that is the sum of their own scores.
    """
    data, seasons = draft.data, len(draft.seasons)
    found = [
        np.zeros((len(data.years) * seasons - _start(draft, row), len(data.catching)))
        for row in tags.releases
    ]
    for row in tags.recaptures:
        at = row.whole(0, "the release", 1, len(found)) - 1
        time = (row.whole(1, "the year", data.first_year, data.last_year) - data.first_year) * seasons
        time += row.whole(2, "the season", 1, seasons) - 1 - _start(draft, tags.releases[at])
        if time < 0:
            raise row.place.error("the recapture comes before its release")
        fleet = row.whole(3, "the fleet", 1, len(data.catching)) - 1
        found[at][min(time, tags.most_periods), fleet] += row[4]
        if time >= tags.most_periods and row[4]:
            draft.unsupported(
                row.place, "a recapture in or after the last period that is tracked", "track more periods"
            )
    return found


def _add_releases(
    draft: SynthesisDraft, tags: Tags, members: list[int], numbers: tuple[Amount, ...], sexed: bool
) -> str:
    data, name = draft.data, draft.name("tags", "tags")
    header = ["group", *["area"] * (data.areas > 1), *[draft.sex_axis] * sexed, "age", "released"]
    rows = []
    for at in members:
        row = tags.releases[at]
        area = [draft.area(row.whole(1, "the area", 1, data.areas))] * (data.areas > 1)
        sex = [SEXES[row.whole(5, "the sex", 1, 2) - 1]] if sexed else []
        rows.append([row[2], int(row[3]) - 1, f"group{at + 1}", *area, *sex, row[6], row[7]])
    count, first = len(data.catching), 3 * len(tags.releases)
    reporting, trends = (
        {
            draft.fleet_name(fleet): _value(draft, draft.control.tag_lines[start : start + count], at, start)
            for at, fleet in enumerate(data.catching)
        }
        for start in (first, first + count)
    )
    if any(trend != 0 for trend in trends.values()) and len(set(draft.durations)) > 1:
        draft.unsupported(tags.place, "a decay in tag reporting with seasons of unequal length")
    if any(row[6] == 0 for row in tags.releases) and (len(draft.seasons) > 1 or draft.born_at):
        draft.unsupported(tags.place, "a release at age 0 with seasons")
    written = {
        "releases": draft.timed_table(f"{name}_released", tags.releases[members[0]].place, header, rows),
        "after": "recruitment" if len(draft.seasons) == 1 and not draft.born_at else None,
        "initial_loss": logistic(numbers[0]),
        "loss_rate": logistic(numbers[1]),
        "reporting": {fleet: logistic(value) for fleet, value in reporting.items()},
        "reporting_decay": {
            fleet: -(trend * len(draft.seasons)) for fleet, trend in trends.items() if trend != 0
        }
        or None,
    }
    return draft.add("tags", name, tags.place, written)


def _add_recaptures(
    draft: SynthesisDraft,
    tags: Tags,
    name: str,
    returns: dict[int, np.ndarray],
    dispersion: Amount,
    weights: tuple[float, ...],
) -> None:
    data = draft.data
    rows: list[list[Any]] = []
    for at, counts in returns.items():
        for time in range(tags.mixing, len(counts)):
            year, season = divmod(_start(draft, tags.releases[at]) + time, len(draft.seasons))
            rows.append([data.first_year + year, season, f"group{at + 1}", *counts[time]])

    def add(
        what: str, weight: float, header: list[str], listed: list[list[Any]], written: dict[str, Any]
    ) -> None:
        label = draft.name("observation", f"{name}_{what}")
        table = draft.timed_table(label, tags.place, ["group", *header], listed)
        draft.add(
            "observation",
            label,
            tags.place,
            written | {"tags": name, "data": table, "weight": None if weight == 1 else weight},
        )

    if weights[0]:
        overdispersion = (
            signed(dispersion, 1)
            if isinstance(dispersion, Term)
            else max(dispersion, 1.001 * (dispersion <= 1))
        )
        likelihood = {"type": "negative_binomial", "overdispersion": overdispersion}
        totals = [[*row[:3], sum(row[3:])] for row in rows]
        add(
            "recaptured",
            weights[0],
            ["recaptured"],
            totals,
            {
                "type": "tag_recaptures",
                "likelihood": likelihood,
                "added_to_expected": _ADDED * len(data.fleets),
            },
        )
    seen = [row for row in rows if any(row[3:])]
    if weights[1] and seen and len(data.catching) > 1:
        add(
            "by_fleet",
            weights[1],
            list(map(draft.fleet_name, data.catching)),
            seen,
            {"type": "recapture_shares", "added_to_expected": _ADDED},
        )
