"""@selectivity."""

from collections.abc import Mapping, Sequence
from typing import Any

from koura.importers.casal2.addresses import is_addressed
from koura.importers.casal2.blocks import Block, Line, Series
from koura.importers.casal2.draft import Draft
from koura.importers.numbers import Number, Vector

_LOGISTIC = {"midpoint": "a50", "to_95": "ato95"}
_WIDTHS = {"left": "sigma_l", "right": "sigma_r"}
# Koura's key for each of Casal2's, where the curve has the same name in both.
_SMOOTH = {
    "logistic": _LOGISTIC,
    "inverse_logistic": _LOGISTIC,
    "logistic_producing": _LOGISTIC,
    "double_normal": {"peak": "mu", **_WIDTHS},
    "double_normal_plateau": {"peak": "a1", "plateau": "a2", **_WIDTHS},
    "double_exponential": {
        "first": "x1",
        "middle": "x0",
        "last": "x2",
        "at_first": "y1",
        "at_middle": "y0",
        "at_last": "y2",
    },
}
_BY_AGE = ("all_values", "all_values_bounded", "increasing")


def read_selectivity(draft: Draft, block: Block) -> None:
    """Makes its curve, or None for a fixed 1."""
    kind = block.option("type", ("constant", "knife_edge", *_BY_AGE, *_SMOOTH))
    at_length, points = block.switch("length_based", False), block.integer("intervals", 5)
    curve: dict[str, Any] = {"type": kind.removesuffix("_plateau")}
    if kind == "constant":
        curve = {"type": "values", "values": block.scalar("c", 1)}
        if block.number("a", 0) != 0:
            block.refuse("a", "a constant selectivity with a power term is not supported")
        block.number("b", 0)
    elif kind == "knife_edge":
        curve["edge"] = block.number("e")
    elif kind in _BY_AGE:
        curve = _by_age(draft, block, kind)
    else:
        curve |= {key: block.scalar(own) for key, own in _SMOOTH[kind].items()}
    if kind == "logistic_producing":
        curve["ages"] = [block.integer("l"), block.integer("h")]
    if kind in ("logistic_producing", "increasing"):
        if block.number("alpha", 1) != 1:
            block.refuse("alpha", f"other than 1 is not supported for {kind}")
    elif kind in ("knife_edge", *_SMOOTH):
        alpha = block.scalar("alpha", 1)
        curve["scale"] = alpha if alpha.value != 1 or is_addressed(draft, block, "alpha") else None
    if kind not in ("knife_edge", "logistic_producing", *_BY_AGE) and (least := block.number("beta", 0)):
        curve = {"type": "product", "of": {"shape": curve, "cut": {"type": "knife_edge", "edge": least}}}
    if at_length and kind in ("logistic_producing", *_BY_AGE):
        block.refuse("length_based", f"is not supported for {kind}")
    elif at_length and curve["type"] != "values":
        curve = {"type": "mean_over_lengths", "points": points, "of": curve}
    is_one = kind == "constant" and curve["type"] == "values" and curve["values"].value == 1
    draft.made[block] = None if is_one and not is_addressed(draft, block, "c") else curve


def selectivity_of(draft: Draft, chosen: Mapping[str, Block], *, exclusive: bool = False) -> Any:
    """A curve's name, a switch between curves by category, or None for 1.

    With `exclusive`, the categories that are not chosen take 0; without, whatever is simplest to write.
    """
    switch = switch_of(draft, chosen)
    curves = {switch["of"][draft.category(category)] for category in chosen}
    if len(curves) > 1 or (exclusive and len(chosen) < len(draft.categories.names)):
        return switch
    return None if curves == {1} else curves.pop()


def switch_of(draft: Draft, chosen: Mapping[str, Block]) -> dict[str, Any]:
    """Each chosen category's curve, and 0 for the others."""
    draft.used.update(chosen.values())
    of: dict[str, str | int] = dict.fromkeys(map(draft.category, draft.categories.names), 0)
    for category, block in chosen.items():
        of[draft.category(category)] = draft.name("curve", block.label, block) if draft.made.get(block) else 1
    return {"type": "switch", "by": "category", "of": of}


def listed_selectivities(
    draft: Draft, block: Block, key: str, groups: Sequence[Sequence[str]]
) -> dict[str, Block]:
    """By category, from one label for all, for each category or for each sum of categories."""
    categories, labels = [name for group in groups for name in group], block.words(key)
    if len(labels) == len(groups):
        labels = [label for label, group in zip(labels, groups, strict=True) for _ in group]
    else:
        labels = block.one_each(key, len(categories))
    return {
        name: find_selectivity(draft, label, block, key)
        for name, label in zip(categories, labels, strict=True)
    }


def find_selectivity(draft: Draft, label: str, asker: Block, key: str | Line) -> Block:
    return draft.find("selectivity", label, asker, key)


def write_curves(draft: Draft) -> None:
    for block in draft.each("selectivity"):
        if block in draft.used and draft.made.get(block):
            draft.add("curve", draft.name("curve", block.label, block), block.place, draft.made[block])


def _by_age(draft: Draft, block: Block, kind: str) -> dict[str, Any]:
    ages = draft.ages if kind == "all_values" else range(block.integer("l"), block.integer("h") + 1)
    if not ages or ages[0] not in draft.ages or ages[-1] not in draft.ages:
        raise block.error("l", "l and h must be two of the model's ages, in order")
    given = dict(zip(ages, block.vector("v", range(1, len(ages) + 1), block.numbers("v")), strict=True))
    after = given[ages[-1]] if kind != "increasing" else Number(0)
    vector = Vector(
        "bin", {str(age): given.get(age, Number(0) if age < ages[0] else after) for age in draft.ages}, True
    )
    key = "steps" if kind == "increasing" else "values"
    address = f"curve.{draft.name('curve', block.label, block)}.{key}"
    block.series["v"] = Series(address, "bin", {str(at): age for at, age in enumerate(ages, start=1)})
    if kind != "increasing":
        block.series["values"] = Series(address, "bin", {str(age): age for age in draft.ages})
    elif ages[-1] < draft.ages[-1] and (given[ages[-1]].value != 1 or is_addressed(draft, block, "v")):
        block.refuse("h", "Casal2's manual leaves an increasing curve unclear above h; make h the last age")
    return {"type": "increasing" if kind == "increasing" else "values", key: vector}
