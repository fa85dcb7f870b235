"""Natural mortality."""

from typing import Any

import numpy as np

from koura.framework.components.resolver import as_list
from koura.importers.layout import number_text
from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.growth import asymptote, growth_rate, morph_value, varying_lines
from koura.importers.ss3.terms import Amount, exp, tidy

_CONSTANT, _BREAKPOINTS, _LORENZEN, _BY_AGE, _INTERPOLATED, _BY_MATURITY, _LORENZEN_RANGE = range(7)


def add_natural_mortality(draft: SynthesisDraft) -> None:
    biology = draft.control.biology
    kind, place = biology.mortality, biology.places["mortality"]

    def value(at: int) -> Any:
        return draft.by_morph(lambda *morph: morph_value(draft, "mortality", at, *morph))

    if kind == _BY_MATURITY:
        draft.unsupported(place, "natural mortality that is linked to maturity")
        return
    if kind == _LORENZEN and len(draft.seasons) > 1:
        draft.unsupported(place, "Lorenzen mortality of option 2 with seasons", "use option 6")
    # How much older than its age a fish is, as each season begins.
    older = [start - draft.born_at % 1 for start in draft.season_starts]
    written: dict[str, Any] = {"type": "natural_mortality"}
    if kind == _INTERPOLATED and any(older):
        seasons = {name: _listed(draft, past % 1) for name, past in zip(draft.seasons, older, strict=True)}
        for own in seasons.values():
            axes = as_list(own.pop("by"))
        written["M"] = {"by": ["season", *axes], **seasons}
    elif kind in (_BY_AGE, _INTERPOLATED):
        written["M"] = _listed(draft)
    elif kind == _BREAKPOINTS:
        ages = biology.mortality_ages
        if list(ages) != sorted(ages):
            draft.refuse(place, "the ages of the breakpoints must not fall")
        places = [age - 1e-6 * ages[at + 1 :].count(age) for at, age in enumerate(ages)]  # two make a step
        curves = {
            name: {
                "type": "piecewise",
                "points": {number_text(tidy(age - past)): value(at) for at, age in enumerate(places)},
            }
            for name, past in zip(draft.seasons, older, strict=True)
        }
        relative = (
            {"type": "switch", "by": "season", "of": curves} if any(older) else curves[draft.seasons[0]]
        )
        level = all(value(at) == value(0) for at in range(len(ages)))
        written |= {"M": value(0)} if level else {"M": 1, "relative": relative}
    else:
        written |= {"M": value(0), "relative": None if kind == _CONSTANT else _lorenzen(draft)}
    written["duration"] = draft.year_length if draft.year_length < 1 else None
    draft.add("process", "natural", place, written)


def female_mortality(draft: SynthesisDraft) -> Amount | None:
    """At half the last age, where it is one number."""
    biology = draft.control.biology
    if biology.mortality_at_age:
        return biology.mortality_at_age[0][draft.data.last_age // 2]
    steady = biology.mortality == _CONSTANT and not biology.morphs[0, 0].mortality[0].variation
    return morph_value(draft, "mortality", 0, 0, 0) if steady else None


def _listed(draft: SynthesisDraft, towards_next: float = 0.0) -> dict[str, Any]:
    """M at age, some of the way to that of the next age."""
    biology, rows = draft.control.biology, {}
    for one in draft.categories:
        given = np.array(biology.mortality_at_age[one.sex * biology.patterns + one.pattern].values)
        rows[one.name] = (given + towards_next * np.diff(given, append=given[-1])).tolist()
    if len({row.values for row in biology.mortality_at_age}) == 1:
        return {"by": "bin", "value": next(iter(rows.values()))}
    return {"by": ["category", "bin"], **{name: {"value": row} for name, row in rows.items()}}


def _lorenzen(draft: SynthesisDraft) -> dict[str, Any]:
    biology, ages = draft.control.biology, [int(age) for age in draft.control.biology.mortality_ages]
    place = biology.places["mortality"]
    draft.needs_lengths = True
    if biology.growth != 1 or biology.platoons > 1 or varying_lines(draft):
        draft.unsupported(
            place, "Lorenzen mortality with platoons, or with growth other than a steady von Bertalanffy"
        )
    if ages[-1] > draft.data.last_age:
        draft.unsupported(place, "a reference age of Lorenzen mortality beyond the last age")

    def gain(*morph: int) -> Amount:
        k = growth_rate(draft, *morph)
        return asymptote(draft, *morph) * (exp(k if biology.mortality == _LORENZEN else -k) - 1)

    return {
        "type": "lorenzen",
        "gain": draft.by_morph(gain),
        "reference_ages": [ages[0], ages[-1]],
        "growth_elapsed": draft.elapsed(draft.data.subseasons // 2),
    }
