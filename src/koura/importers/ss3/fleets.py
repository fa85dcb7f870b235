"""Fisheries: their catches or estimated rates, and the fished start."""

import math
from typing import Any

from koura.importers.ss3.draft import CATCH, INITIAL_CATCH, SynthesisDraft
from koura.importers.ss3.files.control import SOLVED
from koura.importers.ss3.files.data import FISHERY, Fleet
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.levels import by
from koura.importers.ss3.selectivity import discarding, patterns_of, selectivity
from koura.importers.ss3.spawning import empirical
from koura.importers.ss3.terms import Amount

POPE = 1
_USUAL_SD = 0.01  # of a catch


def add_fishing(draft: SynthesisDraft) -> None:
    fishing, data = draft.control.fishing, draft.data
    if not data.catching:
        draft.unsupported(data.fleets[0].place, "a model with no fishery")
    pope = fishing.method == POPE
    # Stock Synthesis caps each fleet's F, and Koura all fleets' together.
    most = fishing.most if pope else -math.expm1(-min(fishing.most * len(data.catching), 9))
    written = {
        "type": "fishing",
        "method": None if pope else "baranov",
        "steps": None,
        "natural_mortality": "natural",
        "fleets": [draft.fleet_name(fleet) for fleet in data.catching],
        "max_exploitation": round(most, 4),
    }
    draft.add("process", "fishing", fishing.places["method"], written)
    for fleet in data.catching:
        _add_fleet(draft, fleet)
    if not pope and any("catch" in fleet for fleet in draft.tree["fleet"].values()):
        written |= {"type": "approximate_fishing", "iterations": fishing.tuning_steps}
        draft.comments["process.fishing.type"] = 'as Stock Synthesis does; "fishing" takes catches exactly'
    for row in data.catches:
        if row[3] and (row[2] < 0 or data.fleets[int(row[2]) - 1] not in data.catching):
            draft.leave_out(row.place, "the catch is not that of a fishery")
    _add_start(draft)


def _add_fleet(draft: SynthesisDraft, fleet: Fleet) -> None:
    name, biology = draft.fleet_name(fleet), draft.control.biology
    written = _effort(draft, fleet) | {
        "counted_in": "numbers" if fleet.in_numbers else None,
        "areas": draft.areas_of(fleet),
        "selectivity": selectivity(draft, fleet),
        **discarding(draft, fleet),
    }
    if biology.empirical_weights:
        written["weight"] = empirical(draft, fleet.number, f"{name}_weight")
        if patterns_of(draft, fleet)[0].pattern:
            draft.unsupported(
                patterns_of(draft, fleet)[0].place, "a fishery's selectivity by length with wtatage.ss"
            )
    draft.add(
        "fleet", name, fleet.place, written | {"growth_elapsed": draft.elapsed(draft.data.subseasons // 2)}
    )


def multiplier(draft: SynthesisDraft, fleet: Fleet) -> Amount:
    line = draft.control.biology.catch_multipliers.get(fleet.number)
    return draft.values(line) if line else 1.0


def _effort(draft: SynthesisDraft, fleet: Fleet) -> dict[str, Any]:
    fishing, data, name = draft.control.fishing, draft.data, draft.fleet_name(fleet)
    rates = {
        (year, season - 1): line
        for (number, year, season), line in fishing.rates.items()
        if number == fleet.number
    }
    solved = [line.phase >= SOLVED for line in rates.values()]
    if any(solved) and not all(solved):
        draft.unsupported(
            fishing.details[0].place, f"an F that is a parameter in only some of {name}'s years"
        )
    if any(0 < draft.files.starter.last_phase < line.phase < SOLVED for line in rates.values()):
        what = f"an F of {name} whose phase comes after the last in starter.ss"
        draft.unsupported(fishing.places["method"], what, "raise that, or solve for F with method 3")
    if fleet.kind != FISHERY and all(solved) and data.catch_rows(fleet):
        draft.refuse(fleet.place, "a bycatch fleet needs its F to be a parameter, under F method 2 or 4")
    if rates and not any(solved):
        if fleet.kind == FISHERY:
            _observe_catch(draft, fleet, CATCH, data.years)
        return {"harvest_rate": _rates(draft, rates)}
    catch = {"table": draft.once("catch", lambda: _catch_table(draft)), "column": name}
    if (reported := multiplier(draft, fleet)) != 1:
        return {"catch": draft.values.define(f"{name}_reported_catch", fleet.place, catch) / reported}
    return {"catch": catch}


def _catch_table(draft: SynthesisDraft) -> str:
    data = draft.data
    estimated = {number for (number, *_), line in draft.control.fishing.rates.items() if line.phase < SOLVED}
    catches = {
        draft.fleet_name(fleet): data.catch_rows(fleet)
        for fleet in data.catching
        if fleet.number not in estimated
    }
    rows = (
        [year, season, *(max(own.get((year, season + 1), (0,))[0], 0) for own in catches.values())]
        for year in data.years
        for season in range(len(draft.seasons))
    )
    return draft.timed_table(
        "catch", data.catches[0].place if data.catches else data.places["years"], list(catches), rows
    )


def _rates(draft: SynthesisDraft, rates: dict[tuple[int, int], Line]) -> dict[str, Any]:
    """Stock Synthesis's F is a yearly rate, and Koura's that of the whole season."""

    def in_season(season: int) -> dict[str, Any]:
        length, lines = draft.rate_spans[season], [rates.get((year, season)) for year in draft.data.years]
        starts = [min(max(line.value, 0), line.upper) * length if line else 0.0 for line in lines]
        phase = min((line.phase for line in lines if line and draft.values.is_estimated(line)), default=None)
        if phase is None:
            return {"value": starts}
        fixed = {
            str(year): start
            for year, line, start in zip(draft.data.years, lines, starts, strict=True)
            if not (line and draft.values.is_estimated(line))
        }
        return {
            "bounds": [0, draft.control.fishing.most * length],
            "phase": phase if phase > 1 else None,
            **fixed,
            "start": starts,
        }

    if len(draft.seasons) == 1:
        return {"by": "year", **in_season(0)}
    return {"by": ["season", "year"], **{name: in_season(at) for at, name in enumerate(draft.seasons)}}


def _observe_catch(draft: SynthesisDraft, fleet: Fleet, part: int, years: range) -> None:
    weight, name, first = draft.weight(part, fleet.number)[0], draft.fleet_name(fleet), draft.data.first_year
    rows = []
    for (year, season), (amount, row) in sorted(draft.data.catch_rows(fleet).items()):
        if year in years and amount > 0:
            sds = [row[4] if row[1] > 0 else _USUAL_SD]
            sds += [
                one[4]
                for one in draft.control.fishing.details
                if one[0] == fleet.number
                and year >= first
                and (year == one[1] or 0 <= -one[1] <= year)
                and one[4] != -999
            ]
            rows.append([max(year, first), season - 1, amount, sds[-1]])
    if not (weight and rows):
        return
    label = draft.name("observation", f"{name}_{'initial_' * (part == INITIAL_CATCH)}catch")
    reported = multiplier(draft, fleet) if part == CATCH else 1.0
    written = {
        "type": "catch",
        "fleet": name,
        "at": "initial" if part == INITIAL_CATCH else None,
        "areas": draft.areas_of(fleet),
        "reporting": None if reported == 1 else reported,
        "data": draft.timed_table(label, fleet.place, ["catch", "sd"], rows),
        "column": "catch",
        "error_column": "sd",
        "likelihood": {"type": "damped_lognormal"},
        "weight": None if weight == 1 else weight,
    }
    draft.add("observation", label, fleet.place, written)


def _add_start(draft: SynthesisDraft) -> None:
    fishing, data = draft.control.fishing, draft.data
    changes = {}
    for fleet in data.catching:
        lines = [fishing.initial.get((fleet.number, at + 1)) for at in range(len(draft.seasons))]
        if not any(lines):
            continue
        if fishing.method == POPE:
            draft.unsupported(
                next(filter(None, lines)).place, "an initial F under Pope's method", "use F method 3"
            )
        rates = {
            season: draft.values.base(line) * length if line else 0.0
            for season, line, length in zip(draft.seasons, lines, draft.rate_spans, strict=True)
        }
        changes[draft.fleet_name(fleet)] = {"harvest_rate": by("season", rates)}
        if fleet.kind == FISHERY:
            _observe_catch(draft, fleet, INITIAL_CATCH, range(data.first_year - 1, data.first_year))
    if changes:
        on_curve = draft.control.recruitment.starts_on_curve
        draft.tree["initial"] |= {"fleet": changes, "recruitment": None if on_curve else "unfished"}
        draft.origins["initial"] = next(iter(fishing.initial.values())).place
