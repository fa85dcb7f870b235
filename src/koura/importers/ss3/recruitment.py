"""The stock-recruit curve, and how recruits are shared out."""

from typing import Any

from koura.importers.ss3.draft import REGIME, SynthesisDraft
from koura.importers.ss3.estimates import by
from koura.importers.ss3.mortality import female_mortality
from koura.importers.ss3.strengths import strength
from koura.importers.ss3.terms import Amount, exp, signed

_RICKER, _BEVERTON_HOLT, _NO_CURVE, _SURVIVAL = 2, 3, 4, 7
_ADDED_SPAWNERS = 0.1
_USUAL_PLATOONS = {3: (0.15, 0.7, 0.15), 5: (0.031, 0.237, 0.464, 0.237, 0.031)}


def add_recruitment(draft: SynthesisDraft) -> None:
    recruitment, data = draft.control.recruitment, draft.data
    for line in (recruitment.ln_r0, *recruitment.shape):
        if line.variation:
            draft.unsupported(line.place, f"{line.name} that varies in time", "vary the regime parameter")
    if recruitment.cycle:
        draft.unsupported(recruitment.cycle[0].place, "a cycle in recruitment")
    curve = _curve(draft)
    written = {
        "type": "recruitment",
        "R0": exp(draft.values.base(recruitment.ln_r0)),
        "spawners": "spawning",
        **curve,
        "added_spawners": _ADDED_SPAWNERS / data.areas if curve else None,
        "strength": strength(draft),
    }
    draft.comments["process.recruitment.added_spawners"] = "as Stock Synthesis does"
    draft.add("process", "recruitment", recruitment.places["curve"], written | _distribution(draft, written))
    draft.add("process", "ageing", data.places["years"], {"type": "ageing"})
    _add_first_regime(draft)


def _curve(draft: SynthesisDraft) -> dict[str, Any]:
    recruitment = draft.control.recruitment
    if recruitment.curve == _NO_CURVE:
        return {}
    first = draft.values.base(recruitment.shape[0])
    if recruitment.curve == _BEVERTON_HOLT:
        return {"stock_recruit": {"type": "beverton_holt", "steepness": signed(first, 0.2, 1)}}
    if recruitment.curve == _RICKER:
        return {"stock_recruit": {"type": "ricker", "steepness": exp(0.8 * first) / 5}}
    if recruitment.curve != _SURVIVAL:
        draft.unsupported(recruitment.places["curve"], "this stock-recruit curve", "use 2, 3, 4 or 7")
        return {}
    if draft.data.areas > 1 or recruitment.regime.variation or recruitment.regime.value:
        draft.unsupported(recruitment.places["curve"], "the survival curve with areas or a regime")
    shape = draft.values.base(recruitment.shape[1])
    return {"type": "pup_survival", "z_fraction": signed(first, 0, 1), "shape": shape}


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


def _add_first_regime(draft: SynthesisDraft) -> None:
    recruitment = draft.control.recruitment
    line = recruitment.regime
    if not line.variation or (regime := draft.values.before_first_year(line)) == 0:
        return
    mortality = female_mortality(draft)
    if recruitment.starts_on_curve or "habitat" in draft.tree["process"]["recruitment"] or not mortality:
        what = (
            "a regime before the first year with steepness at the start, varying shares of recruits, "
            "or an M that varies"
        )
        draft.unsupported(line.place, what)
        return
    draft.tree["initial"] |= {"process": {"recruitment": {"habitat": exp(regime)}}, "recruitment": "unfished"}
    if recruitment.method and (weight := draft.weight(REGIME)[0]):
        score = regime * (1 / mortality - 0.5) / draft.values(recruitment.sd)
        draft.add(
            "penalty", "first_regime", line.place, {"type": "formula", "of": 0.5 * weight * score * score}
        )
