"""Natural mortality and movement."""

from typing import Any

import numpy as np

from koura.framework.components.resolver import as_list
from koura.importers.layout import number_text
from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.estimates import in_runs
from koura.importers.ss3.growth import asymptote, growth_rate, morph_value, varying_lines
from koura.importers.ss3.terms import Amount, exp, signed, tidy

_CONSTANT, _BREAKPOINTS, _LORENZEN, _BY_AGE, _INTERPOLATED, _BY_MATURITY, _LORENZEN_RANGE = range(7)
_AS_FIRST_ROUTE, _AS_YOUNG = -9999, -9998  # values of a rate of movement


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


def add_movement(draft: SynthesisDraft) -> None:
    biology = draft.control.biology
    for season in sorted({int(row[0]) - 1 for row in biology.movements}):
        rows = [at for at, row in enumerate(biology.movements) if row[0] == season + 1]
        shares = {
            at: _shares(draft, at, rows)
            for at in rows
            if biology.movements[at][2] != biology.movements[at][3]
        }
        by_age = any(len(set(own.values())) > 1 for own in shares.values())
        if by_age and season == len(draft.seasons) - 1:
            why = "Stock Synthesis moves fish by one age at equilibrium, and by the next in later years"
            draft.unsupported(
                biology.movements[rows[0]].place, "movement by age in the year's last season", why
            )
        rates: dict[str, dict[str, Any]] = {}
        for at, own in shares.items():
            row = biology.movements[at]
            route = rates.setdefault(draft.area(row[2]), {}).setdefault(
                draft.area(row[3]), {"by": "category"} | {one.name: 0 for one in draft.categories}
            )
            share = draft.values.define(f"moving_{at + 1}", row.place, in_runs("bin", own))
            route |= {one.name: share for one in draft.categories if one.pattern + 1 == row[1]}
        written = {"type": "migration", "rate": rates}
        draft.add("process", f"movement_{draft.seasons[season]}", biology.movements[rows[0]].place, written)


def _shares(draft: SynthesisDraft, at: int, rows: list[int]) -> dict[int, Amount]:
    """By age, the share that takes one route."""
    biology, row = draft.control.biology, draft.control.biology.movements[at]
    season = int(row[0]) - 1
    rivals = [one for one in rows if biology.movements[one].values[1:3] == row.values[1:3]]
    stays = any(biology.movements[one][3] == row[2] for one in rivals)
    late = (
        draft.season_starts[season]
        + draft.durations[season] * (1 - 1 / draft.data.subseasons)
        - draft.born_at
    )
    found = {}
    for age in range(draft.data.last_age + 1):
        weights = {one: _weight(draft, one, age) for one in rivals}
        moves = max(age + late, 0) >= biology.first_moving_age
        found[age] = weights[at] / sum(weights.values(), start=0.0 if stays else 1.0) if moves else 0.0
    return found


def _weight(draft: SynthesisDraft, at: int, age: int) -> Amount:
    biology = draft.control.biology
    row, lines = biology.movements[at], biology.movement_rates[at]
    codes = [draft.values.code(line, lambda value: value in (_AS_FIRST_ROUTE, _AS_YOUNG)) for line in lines]
    young, old = (
        draft.values(biology.movement_rates[0][end] if codes[end] == _AS_FIRST_ROUTE else line)
        for end, line in enumerate(lines)
    )
    old = young if codes[1] == _AS_YOUNG else old
    between = (
        young
        if old == young or age <= row[4]
        else old
        if age >= row[5]
        else young + (old - young) * ((age - row[4]) / (row[5] - row[4]))
    )
    leaving = row[2] != row[3] and len(draft.seasons) > 1
    return signed(exp(between) * (draft.durations[int(row[0]) - 1] if leaving else 1.0))
