"""Indices of abundance, effort, recruitment and depletion."""

from typing import Any

from koura.importers.ss3.draft import INDEX, INDEX_SD, SynthesisDraft
from koura.importers.ss3.estimates import NORMAL
from koura.importers.ss3.files.control import Catchability
from koura.importers.ss3.periods import Pooling
from koura.importers.ss3.recruitment import capacity_in
from koura.importers.ss3.samples import (
    KEPT,
    LEAST_SD,
    Group,
    blend,
    groups_of,
    label_of,
    observe,
    standing,
    time_of,
    without_repeats,
)
from koura.importers.ss3.strengths import deviation_factor
from koura.importers.ss3.terms import Amount, Term, exp, log, signed

_NUMBERS, _BIOMASS, _F = range(3)
_SPAWNING, _STRENGTH, _SPAWNING_BY_STRENGTH, _RECRUITS, _DEPLETION, _, _DEVIATION = range(30, 37)
_NORMAL, _LOGNORMAL, _MEAN_LOGNORMAL = -1, 0, 1
_MIRRORED, _RATIO = 2, 4


def add_indices(draft: SynthesisDraft) -> None:
    leaders: dict[int, str] = {}
    # A floating q is found from each row's own time, and Stock Synthesis then scores that too.
    pooling = Pooling(
        lambda row: row[4], applies_to=lambda fleet: not draft.control.catchabilities[fleet.number].floats
    )
    for group in groups_of(draft, draft.data.indices, INDEX, pooling=pooling):
        fleet = group.fleet
        kinds, setting = draft.data.index_kinds[fleet.number - 1], draft.control.catchabilities[fleet.number]
        if len(layers := without_repeats(draft, group)) > 1:
            draft.refuse(layers[1].place, f"is a second value of {fleet.name}'s index at one time")
        errors = kinds.whole(2, "the error type")
        if errors < _NORMAL:
            draft.unsupported(kinds.place, "an index with gamma errors")
        label, added = label_of(draft, group, "index"), draft.adjustment(INDEX_SD, fleet)
        rows = [
            [*time_of(draft, row), row[3], row[4] + added if row[4] + added > 0 else LEAST_SD]
            for row in group.rows
        ]
        extra = signed(draft.values(setting.lines["added_sd"])) if "added_sd" in setting.lines else 0.0
        written: dict[str, Any] = {
            "type": "index",
            "measure": None,
            "data": draft.timed_table(label, group.place, ["index", "sd"], rows),
            "column": "index",
            "error_column": "sd",
            "likelihood": _likelihood(errors) | {"added_sd": extra or None},
            "added_to_measure": signed(draft.values(setting.lines["offset"]))
            if "offset" in setting.lines
            else None,
            "power": 1 + draft.values(setting.lines["power"]) if "power" in setting.lines else None,
        }
        if setting.floats:
            _check_floating(draft, group, setting, None if fleet.number in leaders else label)
            if errors > _MEAN_LOGNORMAL or setting.bias_adjusted != (errors == _MEAN_LOGNORMAL):
                written["q_is"] = "mean" if setting.bias_adjusted else "median"
            written["q_shared_with"] = leaders.get(fleet.number)
            leaders.setdefault(fleet.number, label)
        else:
            written["q"] = _q(draft, setting) if kinds[2] == _NORMAL else exp(_q(draft, setting))
        factor = _factor(draft, int(kinds[1]))
        if factor != 1 or kinds[1] == _SPAWNING_BY_STRENGTH:
            if setting.floats or written["power"] or written["added_to_measure"]:
                what = f"an index with unit {kinds[1]:g} whose q floats, or has a power or offset"
                draft.unsupported(setting.place, what + ", beside a varying R0," * (kinds[1] == _DEPLETION))
            written["q"] = written.get("q", 1.0) * factor
        written |= _followed(draft, group, int(kinds[1]))
        if group.pooled:
            if (
                kinds[1] > _BIOMASS
                or setting.lines["q"].variation
                or setting.link not in (1, _MIRRORED, _RATIO)
            ):
                what = "a super-period of an index other than of numbers or biomass, with a plain, steady q"
                draft.unsupported(group.place, what)
            written["measure"] = blend(
                draft, group, label, written["measure"], None if errors == _NORMAL else "geometric"
            )
        observe(draft, group, label, written)


def _factor(draft: SynthesisDraft, unit: int) -> Amount:
    """What the index follows, over its measure."""
    if unit == _DEPLETION:  # the unfished stock has the first year's R0, and SSB_Virgin the base
        return capacity_in(draft, draft.data.first_year)
    return deviation_factor(draft) if unit == _SPAWNING_BY_STRENGTH else 1.0


def _likelihood(errors: int) -> dict[str, Any]:
    if errors > _MEAN_LOGNORMAL:
        return {"type": "log_student_t", "df": errors}
    kind = "normal" if errors == _NORMAL else "lognormal"
    return {"type": kind, "bias_correction": errors == _MEAN_LOGNORMAL or None}


def _q(draft: SynthesisDraft, setting: Catchability) -> Amount:
    """Its logarithm, unless the errors are normal."""
    if setting.link not in (_MIRRORED, _RATIO):
        return draft.values(setting.lines["q"])
    other = draft.control.catchabilities[setting.other]
    if other.floats or other.lines["q"].variation:
        draft.unsupported(setting.place, "the mirror of a catchability that floats or varies")
    q = _q(draft, other) + (draft.values(setting.lines["ratio"]) if setting.link == _RATIO else 0.0)
    own = setting.lines["q"]
    scored = draft.files.starter.priors_on_fixed or draft.values.is_active(own.phase)
    if scored and isinstance(q, Term) and (prior := draft.values.prior_of(own)):
        name = draft.name("penalty", own.name, own)
        draft.add("penalty", name, own.place, {"type": "prior", "of": q, "prior": prior})
    return q


def _check_floating(draft: SynthesisDraft, group: Group, setting: Catchability, label: str | None) -> None:
    errors, line = draft.data.index_kinds[group.fleet.number - 1][2], setting.lines["q"]
    if errors == _NORMAL or setting.link != 1:
        what = "a floating catchability with normal errors or a link"
        draft.unsupported(setting.place, what, "estimate it as a parameter")
    if label and line.prior and draft.files.starter.priors_on_fixed and draft.values.with_priors:
        if line.prior != NORMAL:
            draft.unsupported(line.place, "a prior other than the normal on a floating catchability")
        held = {"indicator": log(Term(f"observation.{label}.q")), "at": line.prior_mean, "sd": line.prior_sd}
        draft.add(
            "penalty",
            f"{label}_q",
            line.place,
            {"type": "hold", **held, "indicator": {"formula": held["indicator"]}},
        )


def _followed(draft: SynthesisDraft, group: Group, unit: int) -> dict[str, Any]:
    fleet, data = group.fleet, draft.data
    place, name = data.index_kinds[fleet.number - 1].place, draft.fleet_name(fleet)
    if unit in (_NUMBERS, _BIOMASS):
        return {"measure": standing(draft, group, KEPT, "biomass" if unit else "numbers")}
    if unit == _F and fleet in data.catching and draft.rate_spans == [1]:
        return {"measure": f"{name}_rate"}
    if unit in (_STRENGTH, _DEVIATION):
        strength = deviation_factor(draft)
        return {"measure": {"type": "value", "of": strength if unit == _STRENGTH else log(strength)}}
    spawning_season = draft.moment(data.spawning_month)[0]
    every_area = [draft.area(at + 1) for at in range(data.areas)] if data.areas > 1 else None
    if unit in (_SPAWNING, _SPAWNING_BY_STRENGTH, _DEPLETION) and all(
        time_of(draft, row)[1] == spawning_season for row in group.rows
    ):
        if unit != _SPAWNING_BY_STRENGTH and data.areas > 1 and draft.control.biology.male_share > 0:
            what = "an index of one area's spawners, where males count among them,"
            draft.unsupported(place, what, "Stock Synthesis leaves the males out of it")
        if unit == _SPAWNING:
            return {"measure": "spawning"}
        if unit == _SPAWNING_BY_STRENGTH:
            return {"measure": "spawning", "areas": every_area}
        if draft.control.catchabilities[fleet.number].other == 1:
            draft.unsupported(place, "a depletion index that stops all but R0 from being estimated")
        if data.areas == 1:
            return {"measure": {"type": "relative", "of": "spawning", "to": "unfished"}}
        if not draft.control.catchabilities[fleet.number].floats:
            return {"measure": {"type": "relative", "of": "spawning", "to": "unfished", "to_all_areas": True}}
    if unit == _RECRUITS and len(draft.seasons) == 1:
        return {"measure": "recruits", "areas": every_area}
    elsewhere = unit in (_F, _SPAWNING, _SPAWNING_BY_STRENGTH, _RECRUITS, _DEPLETION)
    draft.unsupported(place, f"an index with unit {unit}" + " in this model" * elsewhere)
    return {}
