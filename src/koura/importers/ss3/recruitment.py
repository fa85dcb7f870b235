"""The stock-recruit curve, and how recruits are shared out."""

import math
from collections.abc import Callable
from typing import Any

from koura.importers.ss3.draft import REGIME, SynthesisDraft
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.levels import by
from koura.importers.ss3.mortality import female_mortality
from koura.importers.ss3.strengths import strength
from koura.importers.ss3.terms import Amount, exp, signed

_RICKER, _BEVERTON_HOLT, _NO_CURVE, _HOCKEY_STICK, _LEVELLED, _SURVIVAL, _SHEPHERD = range(2, 9)
_ADDED_SPAWNERS = 0.1
_USUAL_PLATOONS = {3: (0.15, 0.7, 0.15), 5: (0.031, 0.237, 0.464, 0.237, 0.031)}


def add_recruitment(draft: SynthesisDraft) -> None:
    recruitment, data = draft.control.recruitment, draft.data
    _check_variation(draft)
    if recruitment.cycle:
        draft.unsupported(recruitment.cycle[0].place, "a cycle in recruitment")
    curve, ln_r0 = _curve(draft, draft.values), recruitment.ln_r0
    written = {
        "type": "recruitment",
        "R0": exp(draft.values.base(ln_r0)),
        "capacity_multiplier": exp(draft.values(ln_r0) - draft.values.base(ln_r0))
        if ln_r0.variation
        else None,
        "spawners": "spawning",
        **curve,
        "added_spawners": _ADDED_SPAWNERS / data.areas if curve else None,
        "strength": strength(draft),
    }
    draft.comments["process.recruitment.added_spawners"] = "as Stock Synthesis does"
    draft.add("process", "recruitment", recruitment.places["curve"], written | _distribution(draft, written))
    draft.add("process", "ageing", data.places["years"], {"type": "ageing"})
    _add_start(draft)


def capacity_in(draft: SynthesisDraft, year: int) -> Amount:
    """R0 over its base value, in the first year or the one before."""
    line = draft.control.recruitment.ln_r0
    value, base = draft.values.at_start(line, year), draft.values.base(line)
    return 1.0 if value == base else exp(value - base)


def _check_variation(draft: SynthesisDraft) -> None:
    recruitment = draft.control.recruitment
    lines = [line for line in (recruitment.ln_r0, *recruitment.shape) if line.variation]
    if lines and (draft.biology_varies or recruitment.curve == _SURVIVAL):
        what = f"{lines[0].name} that varies in time, beside varying biology or with the survival curve"
        draft.unsupported(lines[0].place, what, "vary the regime parameter")
    if recruitment.curve == _BEVERTON_HOLT:
        steepness = recruitment.shape[0]
        if steepness.variation and steepness.phase < 0 and steepness.value >= 0.999999:
            why = "Stock Synthesis then keeps recruitment at R0; give a base below 1"
            draft.unsupported(steepness.place, "a steepness that varies from a fixed base of 1", why)
    times = {(one.pattern, one.variable, one.deviation_years) for line in lines if (one := line.variation)}
    if recruitment.ln_r0.variation and len(times) > 1:
        why = "Stock Synthesis then misses changes in R0; give both the same blocks, variable and years"
        draft.unsupported(lines[1].place, "a curve whose R0 and shape change at different times", why)


def _curve(draft: SynthesisDraft, value_of: Callable[[Line], Amount]) -> dict[str, Any]:
    recruitment = draft.control.recruitment
    if recruitment.curve == _NO_CURVE:
        return {}
    first, *others = map(value_of, recruitment.shape)
    if recruitment.curve in (_BEVERTON_HOLT, _LEVELLED):
        kind = "levelled_beverton_holt" if recruitment.curve == _LEVELLED else "beverton_holt"
        return {"stock_recruit": {"type": kind, "steepness": signed(first, 0.2, 1)}}
    if recruitment.curve == _HOCKEY_STICK:
        keys = {"full_at": signed(first, 0, 0.97), "intercept": signed(others[0], 0, 1)}
        return {"stock_recruit": {"type": "hockey_stick", **keys}}
    if recruitment.curve == _SHEPHERD:  # its steepness is scaled so that 1 is the most that the shape allows
        steepest = exp(math.log(5) * (others[0] - 1))
        keys = {"steepness": 0.2 + (first - 0.2) / 0.8 * (steepest - 0.2), "shape": others[0]}
        return {"stock_recruit": {"type": "shepherd", **keys}}
    if recruitment.curve == _RICKER:
        return {"stock_recruit": {"type": "ricker", "steepness": exp(0.8 * first) / 5}}
    if recruitment.curve != _SURVIVAL:
        draft.unsupported(recruitment.places["curve"], "this stock-recruit curve", "use one from 2 to 8")
        return {}
    if draft.data.areas > 1 or recruitment.regime.variation or recruitment.regime.value:
        draft.unsupported(recruitment.places["curve"], "the survival curve with areas or a regime")
    return {"type": "pup_survival", "z_fraction": signed(first, 0, 1), "shape": others[0]}


def _distribution(draft: SynthesisDraft, written: dict[str, Any]) -> dict[str, Any]:
    biology, areas = draft.control.biology, range(1, draft.data.areas + 1)
    shares = [draft.values(line) for line in biology.shares]
    weights: dict[tuple[int, int], Amount] = {}  # by area and pattern
    for at, row in enumerate(biology.settlements):
        pattern, area = int(row[0]) - 1, int(row[2])
        if len(biology.settlements) == 1:
            weights[area, pattern] = 1.0
        elif biology.distribution == 3:
            weights[area, pattern] = exp(shares[at])
        else:
            own = shares[pattern] if biology.patterns > 1 else 0.0
            weights[area, pattern] = exp(
                own + (shares[biology.patterns + area - 1] if len(areas) > 1 else 0.0)
            )
    platoons = _USUAL_PLATOONS[biology.platoons] if biology.platoon_shares[0] < 0 else biology.platoon_shares

    def within(area: int) -> dict[str, Amount]:
        found = {}
        for one in draft.categories:
            female = draft.values(biology.female_shares[one.pattern])
            sex = (1 - female if one.sex else female) if draft.data.sexes > 1 else 1.0
            has_any = biology.patterns > 1 and any(at == area for at, _ in weights)
            found[one.name] = (
                sex * platoons[one.platoon] * (weights.get((area, one.pattern), 0.0) if has_any else 1.0)
            )
        return found

    if biology.patterns > 1 and len(areas) > 1:
        found: dict[str, Any] = {
            "share": {"by": ["area", "category"], **{draft.area(at): within(at) for at in areas}}
        }
    else:
        share = by("category", within(1))
        found = {"share": share if isinstance(share, dict) else None}
    if draft.data.sexes == 1 and len({draft.values(line) for line in biology.female_shares}) > 1:
        draft.unsupported(
            biology.female_shares[0].place, "a fraction female that differs by pattern in a one-sex model"
        )
    if len(areas) == 1:
        return found
    names, total = list(map(draft.area, areas)), sum(weights.values())
    of_area = {
        draft.area(area): sum(w for (at, _), w in weights.items() if at == area) / total for area in areas
    }
    if any(line.variation for line in biology.shares):
        found |= {"R0": {"by": "area", "value": written["R0"]}, "habitat": {"by": "area", **of_area}}
    else:
        found["R0"] = {"by": "area", **{name: written["R0"] * share for name, share in of_area.items()}}
    if "stock_recruit" in written:  # all areas' spawners make one pool
        found |= {
            "type": "settlement",
            "dispersal": {name: dict.fromkeys(names, 1 / len(names)) for name in names},
        }
    return found


def _add_start(draft: SynthesisDraft) -> None:
    """The recruitment of the equilibrium from which the model starts: that of the year before the first."""
    recruitment, year = draft.control.recruitment, draft.data.first_year
    regime, first = _first_regime(draft), capacity_in(draft, year)
    changes: dict[str, Any] = {}
    if recruitment.starts_on_curve:
        changes |= {"capacity_multiplier": 1} if first != 1 else {}
        if draft.control.fishing.initial and any(line.variation for line in recruitment.shape):
            curve = _curve(draft, lambda line: draft.values.at_start(line, year - 1)).get("stock_recruit", {})
            changes["stock_recruit"] = {key: value for key, value in curve.items() if key != "type"} or None
    elif (before := capacity_in(draft, year - 1)) != first or regime != 0:
        if "habitat" in draft.tree["process"]["recruitment"]:
            what = "a regime or R0 of its own before the first year, with varying shares of recruits"
            draft.unsupported(recruitment.regime.place, what)
        changes["habitat"] = exp(regime) * (1.0 if before == first else before / first)
        draft.tree["initial"]["recruitment"] = "unfished"
    if changes:
        draft.tree["initial"]["process"] = {"recruitment": changes}


def _first_regime(draft: SynthesisDraft) -> Amount:
    """Adds its penalty too."""
    recruitment = draft.control.recruitment
    line = recruitment.regime
    if not line.variation or (regime := draft.values.at_start(line, draft.data.first_year - 1)) == 0:
        return 0.0
    mortality = female_mortality(draft)
    if recruitment.starts_on_curve or not mortality:
        what = "a regime before the first year with steepness at the start, or with an M that varies"
        draft.unsupported(line.place, what)
        return 0.0
    if recruitment.method and (weight := draft.weight(REGIME)[0]):
        score = regime * (1 / mortality - 0.5) / draft.values(recruitment.sd)
        draft.add(
            "penalty",
            "first_regime",
            line.place,
            {"type": "formula", "formula": 0.5 * weight * score * score},
        )
    return regime
