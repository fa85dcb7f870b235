"""Benchmarks, the forecast and the indicators."""

from typing import Any

from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.estimates import in_runs
from koura.importers.ss3.files.forecast import RELATIVE_F, Span
from koura.importers.ss3.fleets import POPE
from koura.importers.ss3.recruitment import capacity_in
from koura.importers.ss3.terms import Term

_REFERENCES = {1: "spr_target", 2: "msy", 3: "biomass_target"}  # by option of MSY and of the forecast
_DEAD_CATCH, _KEPT_CATCH, _RATE = 2, 3, 99
_VIRGIN, _AT_MSY = 1, 3  # anchors of the rule


def add_advice(draft: SynthesisDraft) -> None:
    indicators, unfished = draft.tree["indicator"], {"measure": "spawning", "at": "unfished"}
    indicators["B0"] = unfished
    indicators["depletion"] = {"measure": "spawning", "at": "last", "relative_to": "B0"}
    if (first := capacity_in(draft, draft.data.first_year)) != 1:
        indicators |= {"B0": Term("B_unfished_at_first") / first, "B_unfished_at_first": unfished}
        draft.note(
            "R0 has changed by the first year. B0 is that of its base value, as SSB_Virgin is, but targets "
            "and rules that refer to the unfished stock take the first year's."
        )
    forecast = draft.files.forecast
    if forecast.benchmarks:
        _add_benchmarks(draft)
    if forecast.method > 0:
        _add_forecast(draft)


def _season_shares(draft: SynthesisDraft) -> list[float]:
    """An F is a yearly rate, but a harvest rate under Pope's method is the season's own."""
    return [1.0 if draft.control.fishing.method == POPE else length for length in draft.rate_spans]


def _counted_fleets(draft: SynthesisDraft) -> list[str] | None:
    """Those whose catch is part of MSY and the overfishing limit, unless all are."""
    left_out = {row[0] for row in draft.data.bycatch if row[1] == 2}
    counted = [draft.fleet_name(fleet) for fleet in draft.data.catching if fleet.number not in left_out]
    return counted if left_out else None


def _yield(draft: SynthesisDraft) -> str:
    """Stock Synthesis counts dead discards, in weight."""

    def add() -> str:
        fleets, counted = draft.tree["fleet"].values(), _counted_fleets(draft)
        if counted is None and not any(
            one["counted_in"] or "retention" in one or "may_keep" in one for one in fleets
        ):
            return "catch"
        written = {"type": "catch", "title": "Dead catch", "part": "dead", "fleets": counted}
        return draft.add(
            "measure", draft.name("measure", "dead_catch"), draft.files.forecast.places["msy"], written
        )

    return draft.once("yield", add)


def _conditions(draft: SynthesisDraft, of_forecast: bool) -> dict[str, Any]:
    """The keys that all references share. `of_forecast` gives them the forecast's relative F."""
    forecast, data, control = draft.files.forecast, draft.data, draft.control

    def unless_last(years: Span) -> list[int] | None:
        return None if years == (data.last_year,) * 2 else list(years)

    years = (
        forecast.averages.get(RELATIVE_F, (data.last_year,) * 2) if of_forecast else forecast.relative_f_years
    )
    varying = draft.biology_varies
    selective = control.selectivities.surfaces or any(line.variation for line in control.selectivities.lines)
    held = [row for row in data.bycatch if row[2] > 1]
    written: dict[str, Any] = {
        "pattern_years": unless_last(years) if len(data.catching) > 1 or len(draft.seasons) > 1 else None,
        "biology_years": list(forecast.biology_years) if varying else None,
        "selectivity_years": list(forecast.selectivity_years) if selective or varying else None,
        "held_fleets": [draft.fleet_name(data.fleets[int(row[0]) - 1]) for row in held] or None,
    }
    spans = [
        (max(int(row[3]), data.first_year), min(int(row[4]), data.last_year)) for row in held if row[2] == 3
    ]
    if spans:
        written["held_years"] = list(spans[0])
    if len(spans) < len(held) or len(set(spans)) > 1:
        first, last = spans[0] if spans else forecast.relative_f_years
        written["held_years"] = [first, last]
        draft.note(
            f"In benchmarks, all bycatch fleets keep their mean F of {first}-{last}, and not that given."
        )
    if of_forecast and forecast.relative_f and len(data.catching) * len(draft.seasons) > 1:
        given = {(row[1], row[0]): row[2] for row in forecast.relative_f}
        written["pattern_years"] = None
        written["pattern"] = {
            draft.fleet_name(fleet): draft.by_season(
                given.get((fleet.number, at + 1), 0.0) * length
                for at, length in enumerate(_season_shares(draft))
            )
            for fleet in data.catching
            if not any(row[0] == fleet.number for row in held)
        }
    if (
        varying
        and not draft.files.starter.benchmark_biology
        and forecast.biology_years != (data.first_year,) * 2
    ):
        draft.note(
            "Benchmarks keep the first year's stock-recruit curve, as Stock Synthesis does when starter.ss "
            "asks for its improved method. They differ from its legacy ones if the biology has changed."
        )
    return written


def _add_benchmarks(draft: SynthesisDraft) -> None:
    forecast, starter = draft.files.forecast, draft.files.starter
    place, shared = forecast.places["targets"], _conditions(draft, forecast.benchmarks_use_forecast_f)
    first_year = starter.depletion_basis == 1 and starter.benchmark_biology
    target = {
        "type": "depletion",
        "ratio": forecast.biomass_target,
        "unfished": "first_year" if first_year else None,
    }
    references: dict[str, dict[str, Any]] = {
        "msy": {"type": "msy", "of": _yield(draft)},
        "spr_target": {"type": "spr", "ratio": forecast.spr_target},
        "biomass_target": {"type": "f01", "of": _yield(draft)} if forecast.benchmarks == 2 else target,
    }
    for name, written in references.items():
        draft.add("reference", name, place, written | shared)
    if forecast.msy not in _REFERENCES:
        draft.note(
            "MSY is the largest dead catch here. Its definitions by the last F or by profit are "
            "not translated."
        )
    if forecast.benchmarks == 3:
        draft.note("The limit benchmark, Blim, is not translated.")
    biology, recruitment = draft.control.biology, draft.control.recruitment
    if any(line.variation for line in (recruitment.ln_r0, *recruitment.shape)):
        draft.note("Benchmarks take the last year's R0 and steepness, less any deviations that do not last.")
    spatial = [
        *biology.shares,
        *biology.female_shares,
        *(line for pair in biology.movement_rates for line in pair),
    ]
    if forecast.distribution_years != forecast.biology_years and any(line.variation for line in spatial):
        draft.note(
            "Benchmarks take movement and the shares of recruits from the years of biology, not their own."
        )
    at = {"MSY": _REFERENCES.get(forecast.msy, "msy"), "SPR": "spr_target", "target": "biomass_target"}
    for label, reference in at.items():
        draft.tree["indicator"] |= {
            "MSY" if label == "MSY" else f"yield_{label}": {"measure": _yield(draft), "at": reference},
            f"B_{label}": {"measure": "spawning", "at": reference},
        }


def _add_forecast(draft: SynthesisDraft) -> None:
    forecast, data = draft.files.forecast, draft.data
    place = forecast.places["method"]
    changes, first = _given_catches(draft)
    written: dict[str, Any] = {}
    for address, value in (draft.future | changes).items():
        section, name, key = address.split(".")
        written.setdefault(section, {}).setdefault(name, {})[key] = value
    if forecast.method in _REFERENCES:
        rates = _forecast_rates(draft)
        rule = _rule(draft, rates) if first <= data.last_year + forecast.years else None
        written |= {"rule": rule, "rules_from": first if rule and first > data.last_year + 1 else None}
        written["overfishing"] = {"type": "reference_rate"} | rates
        limit = {
            "type": "overfishing_limit",
            "part": "dead",
            "counted_in": "weight",
            "fleets": _counted_fleets(draft),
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
    forecast, durations = draft.files.forecast, _season_shares(draft)
    name = _REFERENCES[
        forecast.msy if forecast.method == 2 and forecast.msy in _REFERENCES else forecast.method
    ]
    keys = {"reference": name, "max_total_rate": draft.control.fishing.most * max(durations)}
    own = _conditions(draft, of_forecast=True)
    if own != _conditions(draft, forecast.benchmarks_use_forecast_f):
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
        return _REFERENCES.get(forecast.msy, "msy")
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
            [year, season - 1, row[3] * (_season_shares(draft)[season - 1] if bases == {_RATE} else 1)]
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
