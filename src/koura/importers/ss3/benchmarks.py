"""Benchmarks, and the conditions under which they are found."""

from typing import Any

from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.files.forecast import RELATIVE_F, Span
from koura.importers.ss3.fleets import POPE

REFERENCES = {1: "spr_target", 2: "msy", 3: "biomass_target"}  # by option of MSY and of the forecast


def season_shares(draft: SynthesisDraft) -> list[float]:
    """An F is a yearly rate, but a harvest rate under Pope's method is the season's own."""
    return [1.0 if draft.control.fishing.method == POPE else length for length in draft.rate_spans]


def counted_fleets(draft: SynthesisDraft) -> list[str] | None:
    """Those whose catch is part of MSY and the overfishing limit, unless all are."""
    left_out = {row[0] for row in draft.data.bycatch if row[1] == 2}
    counted = [draft.fleet_name(fleet) for fleet in draft.data.catching if fleet.number not in left_out]
    return counted if left_out else None


def _yield(draft: SynthesisDraft) -> str:
    """Stock Synthesis counts dead discards, in weight."""

    def add() -> str:
        fleets, counted = draft.tree["fleet"].values(), counted_fleets(draft)
        if counted is None and not any(
            one["counted_in"] or "retention" in one or "may_keep" in one for one in fleets
        ):
            return "catch"
        written = {"type": "catch", "title": "Dead catch", "part": "dead", "fleets": counted}
        return draft.add(
            "measure", draft.name("measure", "dead_catch"), draft.files.forecast.places["msy"], written
        )

    return draft.once("yield", add)


def conditions(draft: SynthesisDraft, of_forecast: bool) -> dict[str, Any]:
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
                for at, length in enumerate(season_shares(draft))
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


def add_benchmarks(draft: SynthesisDraft) -> None:
    forecast, starter = draft.files.forecast, draft.files.starter
    place, shared = forecast.places["targets"], conditions(draft, forecast.benchmarks_use_forecast_f)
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
    if forecast.msy not in REFERENCES:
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
    at = {"MSY": REFERENCES.get(forecast.msy, "msy"), "SPR": "spr_target", "target": "biomass_target"}
    for label, reference in at.items():
        draft.tree["indicator"] |= {
            "MSY" if label == "MSY" else f"yield_{label}": {"measure": _yield(draft), "at": reference},
            "BMSY" if label == "MSY" else f"B_{label}": {"measure": "spawning", "at": reference},
        }
