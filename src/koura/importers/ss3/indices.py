"""Indices of abundance, effort, recruitment and depletion."""

from typing import Any

from koura.importers.ss3.draft import INDEX, SynthesisDraft
from koura.importers.ss3.estimates import NORMAL
from koura.importers.ss3.files.control import Catchability
from koura.importers.ss3.samples import (
    KEPT,
    Group,
    groups_of,
    label_of,
    observe,
    standing,
    time_of,
    without_repeats,
)
from koura.importers.ss3.strengths import bias_share
from koura.importers.ss3.terms import Amount, Term, exp, log, signed

_NUMBERS, _BIOMASS, _F = range(3)
_SPAWNING, _STRENGTH, _SPAWNING_BY_STRENGTH, _RECRUITS, _DEPLETION, _, _DEVIATION = range(30, 37)
_NORMAL, _LOGNORMAL, _MEAN_LOGNORMAL = -1, 0, 1
_MIRRORED, _POWER, _RATIO = 2, 3, 4


def add_indices(draft: SynthesisDraft) -> None:
    leaders: dict[int, str] = {}
    for group in groups_of(draft, draft.data.indices, INDEX):
        fleet = group.fleet
        kinds, setting = draft.data.index_kinds[fleet.number - 1], draft.control.catchabilities[fleet.number]
        if len(layers := without_repeats(draft, group)) > 1:
            draft.refuse(layers[1].place, f"is a second value of {fleet.name}'s index at one time")
        if kinds[2] not in (_NORMAL, _LOGNORMAL, _MEAN_LOGNORMAL):
            draft.unsupported(kinds.place, "an index with Student's t or gamma errors")
        if setting.link > _RATIO:
            draft.unsupported(setting.place, "catchability with an offset")
        label, added = label_of(draft, group, "index"), draft.adjustment(1, fleet)
        rows = [
            [*time_of(draft, row), row[3], row[4] + added if row[4] + added > 0 else 0.001]
            for row in group.rows
        ]
        extra = signed(draft.values(setting.lines["added_sd"])) if "added_sd" in setting.lines else 0.0
        written = {
            "type": "index",
            "measure": None,
            "data": draft.timed_table(label, group.place, ["index", "sd"], rows),
            "column": "index",
            "error_column": "sd",
            "likelihood": {
                "type": "normal" if kinds[2] == _NORMAL else "lognormal",
                "bias_correction": kinds[2] == _MEAN_LOGNORMAL or None,
                "added_sd": extra or None,
            },
            "power": 1 + draft.values(setting.lines["power"]) if setting.link == _POWER else None,
        }
        if setting.floats:
            _check_floating(draft, group, setting, None if fleet.number in leaders else label)
            written["q_from"] = leaders.get(fleet.number)
            leaders.setdefault(fleet.number, label)
        else:
            written["q"] = _q(draft, setting) if kinds[2] == _NORMAL else exp(_q(draft, setting))
        observe(draft, group, label, written | _followed(draft, group, int(kinds[1])))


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
    if own.prior and scored and draft.values.with_priors and isinstance(q, Term):
        draft.unsupported(
            own.place, "a prior on a mirrored catchability", "put it on the one that is mirrored"
        )
    return q


def _check_floating(draft: SynthesisDraft, group: Group, setting: Catchability, label: str | None) -> None:
    errors, line = draft.data.index_kinds[group.fleet.number - 1][2], setting.lines["q"]
    if errors == _NORMAL or setting.link != 1 or setting.bias_adjusted != (errors == _MEAN_LOGNORMAL):
        what = "a floating catchability with normal errors, a link, or a bias adjustment that its errors lack"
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
    if unit == _F and fleet in data.catching and len(draft.seasons) == 1:
        return {"measure": f"{name}_rate"}
    if unit in (_STRENGTH, _DEVIATION):
        strength = _strength(draft, group)
        return {"measure": {"type": "value", "of": strength if unit == _STRENGTH else log(strength)}}
    spawning_season = draft.moment(data.spawning_month)[0]
    if unit in (_SPAWNING, _DEPLETION) and all(
        time_of(draft, row)[1] == spawning_season for row in group.rows
    ):
        if unit == _SPAWNING:
            return {"measure": "spawning"}
        if draft.control.catchabilities[fleet.number].other == 1:
            draft.unsupported(place, "a depletion index that stops all but R0 from being estimated")
        if data.areas == 1:
            return {"measure": {"type": "relative", "of": "spawning", "to": "unfished"}}
        if not draft.control.catchabilities[fleet.number].floats:
            return {"measure": {"type": "relative", "of": "spawning", "to": "unfished", "to_all_areas": True}}
    if unit == _RECRUITS and len(draft.seasons) == 1:
        return {
            "measure": "recruits",
            "areas": [draft.area(at + 1) for at in range(data.areas)] if data.areas > 1 else None,
        }
    draft.unsupported(
        place,
        f"an index with unit {unit}" + " in this model" * (unit in (_F, _SPAWNING, _RECRUITS, _DEPLETION)),
    )
    return {}


def _strength(draft: SynthesisDraft, group: Group) -> Amount:
    """The exponential of the recruitment deviation alone."""
    recruitment = draft.control.recruitment
    sd, shares = (
        draft.values(recruitment.sd),
        {year: bias_share(draft, year) / 2 for year in draft.data.years},
    )
    bias = draft.once("bias", lambda: draft.values.yearly("half_bias_share", recruitment.sd, shares))
    if draft.files.forecast.recruitment == 1 and draft.files.forecast.recruitment_multiplier != 1:
        draft.unsupported(
            group.place, "an index of recruitment deviations with a multiplier on forecast recruits"
        )
    return Term("process.recruitment.strength") * exp(bias * sd * sd - draft.values(recruitment.regime))
