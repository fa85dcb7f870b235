"""Lengths at age."""

import math
from typing import Any

from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.levels import by, in_runs
from koura.importers.ss3.plus_group import renewal_table
from koura.importers.ss3.population import edges
from koura.importers.ss3.terms import Amount, exp, signed, sqrt

_RICHARDS, _K_UPWARDS, _K_DOWNWARDS, _K_EACH, _CESSATION = 2, 3, 4, 5, 8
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
        is_unset = {"mortality": lambda value: value < 0, "spread": lambda value: value <= 0}.get(group)
        if (sex or pattern) and is_unset and draft.values.code(line, is_unset) is not None:
            return morph_value(draft, group, at, 0, 0)
        return draft.values(line)
    if biology.offsets == 3 and at and group != "growth":
        return morph_value(draft, group, at - 1, sex, pattern) * exp(draft.values(line))
    if sex or pattern:
        return morph_value(draft, group, at, 0, 0) * exp(draft.values(line))
    return draft.values(line)


def varying_lines(draft: SynthesisDraft) -> list[Line]:
    biology = draft.control.biology
    lines = [*(line for morph in biology.morphs.values() for line in morph.growth), biology.cohort_growth]
    return [line for line in lines if line.variation]


def growth_rate(draft: SynthesisDraft, sex: int, pattern: int) -> Amount:
    """The k that gives the asymptote, for one of the model's years."""
    k = morph_value(draft, "growth", 2, sex, pattern) * draft.year_length
    if draft.control.biology.growth == _K_UPWARDS:  # that of the last age
        return math.prod(_k_factors(draft, sex, pattern), start=k)
    return k


def _k_factors(draft: SynthesisDraft, sex: int, pattern: int) -> list[Amount]:
    biology = draft.control.biology
    lines = biology.morphs[sex, pattern].growth
    if biology.offsets > 1:  # these are never offsets
        return [draft.values(line) for line in lines[3:]]
    return [morph_value(draft, "growth", at, sex, pattern) for at in range(3, len(lines))]


def _k_multipliers(draft: SynthesisDraft, sex: int, pattern: int) -> dict[int, Amount]:
    """By age, k over `growth_rate`."""
    biology, ages = draft.control.biology, range(draft.data.last_age + 1)
    factors = dict(zip(biology.k_ages, _k_factors(draft, sex, pattern), strict=True))
    if biology.growth == _K_EACH:
        return {age: factors.get(age, 1.0) for age in ages}
    found: dict[int, Amount] = {}
    product: Amount = 1.0
    for age in reversed(ages):
        if biology.growth == _K_DOWNWARDS and age in factors:
            product = draft.values.define(f"k_ratio_{age}", biology.places["growth"], product * factors[age])
        found[age] = product
        if biology.growth == _K_UPWARDS and age in factors:
            product = draft.values.define(
                f"k_ratio_{age - 1}", biology.places["growth"], product / factors[age]
            )
    return dict(sorted(found.items()))


def _stepped(draft: SynthesisDraft) -> dict[str, Any]:
    biology, last, place = draft.control.biology, draft.data.last_age, draft.control.biology.places["growth"]
    if not (ages := list(biology.k_ages)):
        return {}
    allowed = {_K_UPWARDS: range(1, last + 1), _K_DOWNWARDS: range(last)}.get(biology.growth, range(last + 1))
    if ages != sorted(set(ages), reverse=biology.growth != _K_UPWARDS) or not set(ages) <= set(allowed):
        cause = f"the ages of k must be whole, from {allowed[0]} to {allowed[-1]}, and in rising order"
        raise place.error(cause if biology.growth == _K_UPWARDS else cause.replace("rising", "falling"))
    by_morph = {morph: _k_multipliers(draft, *morph) for morph in biology.morphs}
    young = range(min(math.ceil(biology.young_age), last) + 1 if biology.young_age % 1 else 0)
    if (
        varying_lines(draft)
        or draft.born_at
        or (biology.offsets > 1 and len(by_morph) > 1 and biology.growth != _K_UPWARDS)
        or any(own[age] != own[0] for own in by_morph.values() for age in young)
    ):
        what = (
            "an age-specific k that varies in time, is an offset, changes around a young age that is not "
            "whole, or has late settlement"
        )
        draft.unsupported(place, what)
    written = {one.name: in_runs("bin", by_morph[one.sex, one.pattern]) for one in draft.categories}
    if len(written) == 1:
        return {"type": "stepped_k", "k_multiplier": written[draft.categories[0].name]}
    cells = {
        name: {key: cell for key, cell in own.items() if key != "by"} if isinstance(own, dict) else own
        for name, own in written.items()
    }
    return {"type": "stepped_k", "k_multiplier": {"by": ["category", "bin"], **cells}}


def asymptote(draft: SynthesisDraft, sex: int, pattern: int) -> Amount:
    """Of von Bertalanffy growth."""
    biology = draft.control.biology
    young, old = (morph_value(draft, "growth", at, sex, pattern) for at in range(2))
    k = growth_rate(draft, sex, pattern)
    if biology.old_age == 999:
        return old
    return young + (old - young) / (1 - exp(-(k * (biology.old_age - biology.young_age))))


def add_growth(draft: SynthesisDraft) -> None:
    biology, population = draft.control.biology, draft.tree["population"]
    kind, place = biology.growth, biology.places["growth"]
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
        "rate" if kind == _CESSATION else "k": draft.by_morph(lambda *morph: growth_rate(draft, *morph)),
        "at_birth": draft.edges[0] if biology.young_age else None,
        "born_at": draft.born_at or None,
        "growth_elapsed": draft.by_season(draft.season_starts) or None,
    }
    if kind == _RICHARDS:
        written["b"] = draft.by_morph(lambda *morph: signed(morph_value(draft, "growth", 3, *morph)))
    elif kind == _CESSATION:
        written |= {"type": "cessation", "sharpness": value("growth", 3), "within_year": "coming_growth"}
        if draft.rate_spans != [1] or draft.born_at:
            draft.unsupported(
                place, "growth cessation with seasons, a short year, or settlement after month 1"
            )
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
        "length_at_age": written | _platoons(draft) | _by_cohort(draft) | _stepped(draft),
    }
    draft.origins["population.length_at_age"] = place


def _plus_group_gain(draft: SynthesisDraft, sex: int, pattern: int) -> Amount:
    biology, last = draft.control.biology, draft.data.last_age
    if biology.plus_group == _AS_IN_3_24:  # a straight line, to the asymptote at twice the last age
        weights = [math.exp(-_USUAL_Z * age) for age in range(last + 1)]
        return sum(weight * age / last for age, weight in enumerate(weights)) / sum(weights)
    if biology.plus_group <= 0.0001:
        return 0.0
    z, count = biology.plus_group, 2 * last + 1
    both = growth_rate(draft, sex, pattern) + z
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
    return {"shift_in_sds": by("category", offsets), "sd_multiplier": between * ratio}


def _by_cohort(draft: SynthesisDraft) -> dict[str, Any]:
    biology, data = draft.control.biology, draft.data
    if not (lines := varying_lines(draft)):
        return {}
    if biology.growth == _CESSATION or len(draft.seasons) > 1 or draft.born_at:
        draft.unsupported(
            lines[0].place, "growth that varies in time, with cessation, seasons or late settlement"
        )
    cohort, richards = biology.cohort_growth, biology.growth == _RICHARDS
    if cohort.variation and (richards or draft.values.base(cohort) != 1):
        draft.unsupported(
            cohort.place, "growth by cohort under Richards's curve, or from a base other than 1"
        )
    young_varies = any(morph.growth[0].variation for morph in biology.morphs.values())
    written = {
        "type": "by_cohort",
        "changes_from": max(min(_first_change(draft, line) for line in lines), data.first_year + 1),
        "carried_from": math.floor(biology.young_age - 1 + 1 / data.subseasons + 1e-9) + 2,
        "L1_of": "year" if richards and young_varies else None,
        "growth_multiplier": draft.values(cohort) if cohort.variation else None,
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
