"""The forecast: its given catches, and its control rule."""

from typing import Any

from koura.importers.ss3.benchmarks import REFERENCES, conditions, counted_fleets, season_shares
from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.levels import in_runs

_DEAD_CATCH, _KEPT_CATCH, _RATE = 2, 3, 99
_VIRGIN, _AT_MSY = 1, 3  # anchors of the rule


def add_forecast(draft: SynthesisDraft) -> None:
    forecast, data = draft.files.forecast, draft.data
    place = forecast.places["method"]
    changes, first = _given_catches(draft)
    written: dict[str, Any] = {}
    for address, value in (draft.future | changes).items():
        section, name, key = address.split(".")
        written.setdefault(section, {}).setdefault(name, {})[key] = value
    if forecast.method in REFERENCES:
        rates = _forecast_rates(draft)
        rule = _rule(draft, rates) if first <= data.last_year + forecast.years else None
        written |= {"rule": rule, "rules_from": first if rule and first > data.last_year + 1 else None}
        written["overfishing"] = {"type": "reference_rate"} | rates
        limit = {
            "type": "overfishing_limit",
            "part": "dead",
            "counted_in": "weight",
            "fleets": counted_fleets(draft),
        }
        draft.tree["indicator"]["OFL"] = {"measure": limit, "at": "last+1"}
    else:
        draft.note(
            "The forecast at a recent or given F is not translated: each fleet goes on as in its last year."
        )
    draft.add("projection", "forecast", place, written or {"title": "Forecast"})
    for what, present in {
        "caps and allocations": forecast.limits,
        "implementation error": forecast.implementation_error,
        "recruitment at R0 or at a recent mean": forecast.recruitment > 1,
        "means of past biology": any(kind < 10 for kind in forecast.averages),
    }.items():
        if present:
            draft.note(f"The forecast leaves out its {what}. The fit does not depend on that.")


def _forecast_rates(draft: SynthesisDraft) -> dict[str, Any]:
    """A rule's keys: the benchmark's total F, capped, and divided by the forecast's relative F."""
    forecast, durations = draft.files.forecast, season_shares(draft)
    name = REFERENCES[
        forecast.msy if forecast.method == 2 and forecast.msy in REFERENCES else forecast.method
    ]
    keys = {"reference": name, "max_total_rate": draft.control.fishing.most * max(durations)}
    own = conditions(draft, of_forecast=True)
    if own != conditions(draft, forecast.benchmarks_use_forecast_f):
        pattern = draft.tree["reference"][name] | own
        keys["pattern_of"] = draft.add("reference", "forecast", forecast.places["method"], pattern)
    if min(durations) < max(durations):
        draft.note(
            "The forecast's total F adds up each season's own F, where Stock Synthesis adds yearly rates. "
            "They differ if the cap binds, or if the forecast's relative F is not the benchmarks'."
        )
    return keys


def _rule(draft: SynthesisDraft, rates: dict[str, Any]) -> dict[str, Any]:
    forecast, years = (
        draft.files.forecast,
        range(draft.data.last_year + 1, draft.data.last_year + draft.files.forecast.years + 1),
    )
    if not forecast.rule:
        return {"type": "reference_rate"} | rates
    buffers = {
        year: [0.0, *(one for since, one in forecast.buffers.items() if since <= year)][-1] for year in years
    }
    buffer = in_runs("year", buffers)
    buffered = {
        "buffer": None if buffer == 1 else buffer,
        "buffer_on": "rate" if forecast.rule <= 2 and buffer != 1 else None,
    }
    if forecast.inflection == 0 and forecast.protection <= 0:  # no biomass is low enough to be cut back
        return {"type": "reference_rate", **rates, **buffered}
    return {
        "type": "hockey_stick",
        **rates,
        "relative_to": _anchor(draft),
        "full_at": forecast.inflection if forecast.inflection >= 0 else 1,
        "zero_at": abs(forecast.cutoff),
        "closed_at": forecast.protection if forecast.protection > 0 else None,
        "line_on": "catch" if forecast.rule in (1, 3) else None,
        **buffered,
    }


def _anchor(draft: SynthesisDraft) -> str:
    """The equilibrium of which the rule's levels are shares."""
    forecast = draft.files.forecast
    if forecast.inflection < 0 or forecast.anchor == _AT_MSY:
        return REFERENCES.get(forecast.msy, "msy")
    first_year = (draft.data.first_year,) * 2
    if forecast.anchor != _VIRGIN and draft.biology_varies and forecast.biology_years != first_year:
        draft.note(
            "The forecast's rule measures the stock against B0. Stock Synthesis uses the unfished biomass "
            "under the benchmarks' biology."
        )
    return "unfished"


def _given_catches(draft: SynthesisDraft) -> tuple[dict[str, Any], int]:
    """The changes for the first years, in which catches are given, and the year that follows those."""
    forecast, data = draft.files.forecast, draft.data
    given = {(int(row[0]), int(row[1]), int(row[2])): row for row in forecast.catches}
    first = data.last_year + 1
    while any(year == first for year, *_ in given):
        first += 1
    changes = {}
    for fleet in data.catching if first > data.last_year + 1 else ():
        rows = {
            (year, season): row
            for (year, season, number), row in given.items()
            if number == fleet.number and year < first
        }
        bases = {row[4] if forecast.catch_basis == -1 else forecast.catch_basis for row in rows.values()}
        written = draft.tree["fleet"][draft.fleet_name(fleet)]
        if len(rows) < (first - data.last_year - 1) * len(draft.seasons) or (
            len(bases) > 1 and _RATE in bases
        ):
            draft.note(
                f"{fleet.name} lacks a forecast catch in some years before {first}, and goes on in "
                "those as it last did."
            )
            continue
        if _DEAD_CATCH in bases and ("retention" in written or "may_keep" in written):
            draft.note(
                f"The forecast catches of {fleet.name} include dead discards, but are taken as landings."
            )
        listed = [
            [year, season - 1, row[3] * (season_shares(draft)[season - 1] if bases == {_RATE} else 1)]
            for (year, season), row in sorted(rows.items())
        ]
        listed += [
            [year, *row[1:]]
            for year in range(first, data.last_year + forecast.years + 1)
            for row in listed[-len(draft.seasons) :]
        ]
        key = "harvest_rate" if bases == {_RATE} else "catch"
        table = draft.timed_table(f"{fleet.name}_forecast", forecast.places["method"], [key], listed)
        changes[f"fleet.{draft.fleet_name(fleet)}.{key}"] = {"table": table}
    if any(year >= first for year, *_ in given):
        draft.note(f"Forecast catches that are given after {first} are left out: the rule sets them.")
    return changes, first
