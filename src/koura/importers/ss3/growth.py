"""Lengths at age."""

import math
from typing import Any

from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.estimates import by
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.plus_group import renewal_table
from koura.importers.ss3.population import edges
from koura.importers.ss3.terms import Amount, exp, signed, sqrt

_VON_BERTALANFFY, _RICHARDS, _CESSATION = 1, 2, 8
_AS_IN_3_24, _NO_UPDATE = -999, -998  # options for the plus group
_USUAL_Z = 0.2


def morph_value(draft: SynthesisDraft, group: str, at: int, sex: int, pattern: int) -> Amount:
    """A parameter of mortality, growth or spread, once its offset is applied."""
    biology = draft.control.biology
    line: Line = getattr(biology.morphs[sex, pattern], group)[at]
    if biology.offsets == 1:
        copies = sex and line.initial == 0 and line.phase < 0 and group != "spread"
        if copies:
            return morph_value(draft, group, at, 0, pattern)
        unset = {"mortality": line.value < 0, "spread": line.value <= 0}.get(group) and (sex or pattern)
        return morph_value(draft, group, at, 0, 0) if unset else draft.values(line)
    if biology.offsets == 3 and at and group != "growth":
        return morph_value(draft, group, at - 1, sex, pattern) * exp(draft.values(line))
    if sex or pattern:
        return morph_value(draft, group, at, 0, 0) * exp(draft.values(line))
    return draft.values(line)


def varying_lines(draft: SynthesisDraft) -> list[Line]:
    return [
        line for morph in draft.control.biology.morphs.values() for line in morph.growth if line.variation
    ]


def asymptote(draft: SynthesisDraft, sex: int, pattern: int) -> Amount:
    """Of von Bertalanffy growth."""
    biology = draft.control.biology
    young, old, k = (morph_value(draft, "growth", at, sex, pattern) for at in range(3))
    if biology.old_age == 999:
        return old
    return young + (old - young) / (1 - exp(-(k * (biology.old_age - biology.young_age))))


def add_growth(draft: SynthesisDraft) -> None:
    biology, population = draft.control.biology, draft.tree["population"]
    kind, place = biology.growth, biology.places["growth"]
    if kind not in (_VON_BERTALANFFY, _RICHARDS, _CESSATION):
        draft.unsupported(place, "growth with an age-specific k")
        return
    if biology.old_age != 999 and biology.old_age > draft.data.last_age:
        draft.refuse(
            place, "the older reference age of growth lies beyond the last age; give 999 for the asymptote"
        )

    def value(group: str, at: int) -> Any:
        return draft.by_morph(lambda sex, pattern: morph_value(draft, group, at, sex, pattern))

    written = {
        "type": "two_point",
        "t1": biology.young_age or None,
        "L1": value("growth", 0),
        "t2": None if biology.old_age == 999 else biology.old_age,
        "L2": value("growth", 1),
        "rate" if kind == _CESSATION else "k": value("growth", 2),
        "at_birth": draft.edges[0] if biology.young_age else None,
        "born_at": draft.born_at or None,
        "growth_elapsed": draft.by_season(draft.season_starts) or None,
    }
    if kind == _RICHARDS:
        written["b"] = draft.by_morph(lambda *morph: signed(morph_value(draft, "growth", 3, *morph)))
    elif kind == _CESSATION:
        written |= {"type": "cessation", "sharpness": value("growth", 3), "within_year": "coming_growth"}
        if len(draft.seasons) > 1 or draft.born_at:
            draft.unsupported(place, "growth cessation with seasons, or with settlement after month 1")
    key, young, old = "cv" if biology.spread <= 1 else "sd", value("spread", 0), value("spread", 1)
    written |= {
        key: young,
        f"{key}_last": None if old == young else old,
        "cv_over": "age" if biology.spread in (1, 3, 4) and old != young else None,
        "distribution": "lognormal" if biology.spread == 4 else None,
        "added_sd": biology.added_sd or None,
    }
    gain = draft.by_morph(lambda *morph: _plus_group_gain(draft, *morph))
    written |= {"plus_group_gain": gain} if gain else {"plus_group_stops_growing": True}
    population |= {
        "lengths": edges(draft.edges),
        "length_at_age": written | _platoons(draft) | _by_cohort(draft),
    }
    draft.origins["population.length_at_age"] = place


def _plus_group_gain(draft: SynthesisDraft, sex: int, pattern: int) -> Amount:
    biology, last = draft.control.biology, draft.data.last_age
    if (
        biology.plus_group == _AS_IN_3_24
    ):  # growth runs in a straight line, to the asymptote at twice the last age
        weights = [math.exp(-_USUAL_Z * age) for age in range(last + 1)]
        return sum(weight * age / last for age, weight in enumerate(weights)) / sum(weights)
    if biology.plus_group <= 0.0001:
        return 0.0
    z, count = biology.plus_group, 2 * last + 1
    both = morph_value(draft, "growth", 2, sex, pattern) + z
    return 1 - (1 - exp(-z)) / (1 - exp(-z * count)) * (1 - exp(-(both * count))) / (1 - exp(-both))


def _platoons(draft: SynthesisDraft) -> dict[str, Any]:
    biology = draft.control.biology
    if biology.platoons == 1:
        return {}
    if biology.spread == 4:
        draft.unsupported(biology.places["platoons"], "a platoon with lognormal lengths")
    ratio = draft.values.base(biology.platoon_line) if biology.platoon_line else biology.platoon_ratio
    between = 1 / sqrt(1 + ratio * ratio)
    offsets = {one.name: between * (one.platoon - biology.platoons // 2) for one in draft.categories}
    return {"offset": by("category", offsets), "sd_multiplier": between * ratio}


def _by_cohort(draft: SynthesisDraft) -> dict[str, Any]:
    biology, data = draft.control.biology, draft.data
    if not (lines := varying_lines(draft)):
        return {}
    if biology.growth == _CESSATION or len(draft.seasons) > 1 or draft.born_at:
        draft.unsupported(
            lines[0].place, "growth that varies in time, with cessation, seasons or late settlement"
        )
    for morph in biology.morphs.values():
        if morph.growth[0].variation:
            draft.unsupported(morph.growth[0].place, "a length at the young age that varies in time")
    written = {
        "type": "by_cohort",
        "changes_from": max(min(_first_change(draft, line) for line in lines), data.first_year + 1),
        "carried_from": math.floor(biology.young_age - 1 + 1 / data.subseasons + 1e-9) + 2,
    }
    if biology.plus_group != _NO_UPDATE:
        written["plus_group_renewal"] = renewal_table(draft)
    return written


def _first_change(draft: SynthesisDraft, line: Line) -> int:
    varied, data = line.variation, draft.data
    assert varied is not None
    years = list(varied.deviation_years[:1]) + [data.first_year] * (varied.pattern < 0)
    if varied.pattern > 0:
        for first, last in draft.control.biology.times.patterns[varied.pattern - 1]:
            years.append(first if first > data.first_year else last + 1)
    if varied.link:
        years += [int(row[0]) for row in data.environment if row[1] == varied.variable and row[0] > 0]
    return min(years, default=data.last_year)
