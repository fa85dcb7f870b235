"""Weight, maturity, fecundity and the spawning biomass."""

import math
from typing import Any

import numpy as np

from koura.importers.layout import number_text
from koura.importers.ss3.draft import SEXES, SynthesisDraft
from koura.importers.ss3.files.weights import FECUNDITY, SEASON_START
from koura.importers.ss3.terms import Amount, signed

_LENGTH_LOGISTIC, _MATURITY_AT_AGE, _FECUNDITY_AT_AGE, _FROM_FILE, _MATURITY_AT_LENGTH = 1, 3, 4, 5, 6
_WEIGHT = "wa * x^wb"
_EGGS = {
    1: f"{_WEIGHT} * (a + b * {_WEIGHT})",
    2: "a * x^b",
    3: f"a * ({_WEIGHT})^b",
    4: "max(a + b * x, 0)",
    5: f"max(a + b * {_WEIGHT}, 0)",
}


def add_weight_and_spawning(draft: SynthesisDraft) -> None:
    data, biology = draft.data, draft.control.biology
    place = biology.places["maturity"]
    if biology.empirical_weights:
        if biology.patterns > 1 or biology.platoons > 1 or (len(draft.seasons) > 1 and data.sexes > 1):
            draft.unsupported(
                biology.places["weights"], "wtatage.ss with growth patterns, platoons, or seasons and sexes"
            )
        draft.tree["population"]["weight"] = empirical(draft, SEASON_START, "weight")
        counted: dict[str, Any] = {"weight": empirical(draft, FECUNDITY, "fecundity")}
    else:
        draft.needs_lengths = True
        a, b = (
            draft.by_morph(lambda *morph, at=at: draft.values(biology.morphs[morph].weight[at]))
            for at in range(2)
        )
        draft.tree["population"]["weight"] = {"type": "power", "a": a, "b": b}
        counted = _output(draft)
    if data.females_only_spawn:
        share = draft.values.steady(biology.female_shares[0])
        inner = {"selectivity": counted["selectivity"]} if counted.get("selectivity") else {}
        counted["selectivity"] = {
            "type": "product",
            "of": inner | {"females": {"type": "values", "values": share}},
        }
    season, subseason, share = draft.moment(data.spawning_month)
    during = share * draft.durations[season] >= 0.0001
    elapsed = None if biology.empirical_weights else draft.elapsed(subseason)
    if with_males := biology.male_share > 0:
        counted = _with_males(draft, counted)
        elapsed = elapsed and draft.by_sex(lambda sex: 0.0 if sex else elapsed)
    written = {
        "type": "biomass",
        "title": "Spawning output" if counted.get("weight") else "Spawning biomass",
        "categories": [SEXES[0]] if data.sexes > 1 and not with_males else None,
        "seasons": [draft.seasons[season]] if len(draft.seasons) > 1 else None,
        **counted,
        **({"during": "fishing", "share_done": share, "interpolation": "exponential"} if during else {}),
        "growth_elapsed": elapsed,
    }
    draft.add("measure", draft.name("measure", "spawning", "spawning"), place, written)


def _with_males(draft: SynthesisDraft, of_females: dict[str, Any]) -> dict[str, Any]:
    """Among hermaphrodites, all males may count, for a share of their weight as the season begins."""

    def by_sex(female: Any, male: Any) -> dict[str, Any]:
        return {"type": "switch", "by": draft.sex_axis, "of": {"female": female, "male": male}}

    biology, eggs = draft.control.biology, of_females.get("weight")
    if min(line.value for line in biology.female_shares) < 0.999:
        draft.note(
            "Stock Synthesis counts males of age 0 in the unfished spawning biomass, and Koura may not."
        )
    return {
        "selectivity": by_sex(of_females.get("selectivity", 1), biology.male_share),
        "weight": eggs and by_sex(eggs, draft.tree["population"]["weight"]),
    }


def empirical(draft: SynthesisDraft, series: int, label: str) -> str:
    """The name of the curve that holds a series of wtatage.ss."""
    values, place, count = (
        draft.files.weights[series].copy(),
        draft.files.weights_place,
        len(draft.data.years),
    )
    if series == FECUNDITY:
        season = draft.moment(draft.data.spawning_month)[0]
        values = values[:, season : season + 1, :1]
    if len(gaps := np.argwhere(np.isnan(values))):
        year, season, sex, _ = gaps[0]
        cause = (
            f"has no row of fleet {series} for year {draft.data.first_year + year}, season {season + 1} "
            f"and sex {sex + 1}"
        )
        draft.refuse(place, cause)
        values = np.nan_to_num(values)

    def add() -> str:
        name = draft.name("curve", label)
        draft.add("curve", name, place, {"type": "values", "values": _table(draft, name, values[:count], 0)})
        if np.any(values[count:] != values[count - 1]):
            draft.future[f"curve.{name}.values"] = _table(draft, f"{name}_forecast", values[count:], count)
        return name

    return draft.once((values.shape, values.tobytes()), add)


def _table(draft: SynthesisDraft, stem: str, values: np.ndarray, first_row: int) -> dict[str, Any]:
    values = values[:1] if np.all(values == values[0]) else values
    axes = (
        ("year", range(draft.data.first_year + first_row, 10_000)),
        ("season", draft.seasons),
        ("category", SEXES),
    )
    kept = [at for at in range(3) if values.shape[at] > 1]
    if not kept:
        return {"by": "bin", "value": values.ravel().tolist()}
    header = [*(axes[at][0] for at in kept), *map(str, range(values.shape[3]))]
    rows = ([*(axes[at][1][cell[at]] for at in kept), *values[cell]] for cell in np.ndindex(values.shape[:3]))
    return {"table": draft.add_table(stem, draft.files.weights_place, header, rows), "by": "bin"}


def _of_females(draft: SynthesisDraft, group: str, at: int) -> Any:
    morphs = draft.control.biology.morphs
    return draft.by_morph(lambda _, pattern: signed(draft.values(getattr(morphs[0, pattern], group)[at])))


def _output(draft: SynthesisDraft) -> dict[str, Any]:
    biology = draft.control.biology
    kind, place = biology.maturity, biology.places["maturity"]
    if kind == _FROM_FILE:
        draft.refuse(
            place, "maturity option 5 needs wtatage.ss, which the control file's first option turns on"
        )
        return {}
    if len({row.values for row in biology.maturity_given}) > 1:
        draft.unsupported(place, "a list of maturities that differs between growth patterns")
    listed = list(biology.maturity_given[0].values) if biology.maturity_given else []
    maturity: dict[str, Any] = {"type": "values", "values": {"by": "bin", "value": listed}}
    if kind == _FECUNDITY_AT_AGE:
        return {"weight": draft.add("curve", draft.name("curve", "fecundity"), place, maturity)}
    if kind == _MATURITY_AT_LENGTH:
        points = dict(zip(map(number_text, draft.midpoints), listed, strict=True))
        maturity = {"type": "piecewise", "over": "length", "points": points}
    elif kind != _MATURITY_AT_AGE:
        maturity = _logistic(draft) | {"over": "length" if kind == _LENGTH_LOGISTIC else None}
    if biology.first_mature_age:
        old_enough = {"type": "knife_edge", "edge": biology.first_mature_age}
        maturity = {"type": "product", "of": {"mature": maturity, "old_enough": old_enough}}
    elif not listed or kind == _MATURITY_AT_LENGTH or listed[0]:
        draft.note(
            "Age 0 may spawn. Stock Synthesis counts it in the unfished spawning biomass only, and "
            "Koura never does."
        )
    return {
        "selectivity": draft.add("curve", draft.name("curve", "maturity"), place, maturity),
        "weight": _eggs(draft),
    }


def _logistic(draft: SynthesisDraft) -> dict[str, Any]:
    morphs, midpoint = draft.control.biology.morphs, _of_females(draft, "maturity", 0)
    if any(morph.maturity[1].value >= 0 for morph in morphs.values() if morph.maturity):
        given = {"midpoint": midpoint, "slope": _of_females(draft, "maturity", 1)}
        return {"type": "formula", "formula": "logistic(slope * (midpoint - x))", "given": given}

    def width(_: int, pattern: int) -> Amount:
        return -math.log(19) / draft.values(morphs[0, pattern].maturity[1])

    return {"type": "logistic", "midpoint": midpoint, "to_95": draft.by_morph(width)}


def _eggs(draft: SynthesisDraft) -> str | None:
    biology = draft.control.biology
    kind, place = biology.fecundity, biology.places["fecundity"]
    a, b = (_of_females(draft, "fecundity", at) for at in range(2))
    if kind not in _EGGS:
        draft.refuse(place, "the fecundity option must be from 1 to 5")
    if kind not in _EGGS or (kind, a, b) in ((1, 1, 0), (3, 1, 1), (5, 0, 1)):
        return None
    given = {"a": a, "b": b}
    if _WEIGHT in _EGGS[kind]:
        given |= {"wa": _of_females(draft, "weight", 0), "wb": _of_females(draft, "weight", 1)}
    written = {"type": "formula", "over": "length", "formula": _EGGS[kind], "given": given}
    if kind == 2 and isinstance(a, float) and isinstance(b, float) and min(a, b) > 0:
        written = {"type": "power", **given}
    return draft.add("curve", draft.name("curve", "fecundity"), place, written)
