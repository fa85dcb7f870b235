"""@selectivity."""

import bisect
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

from koura.importers.casal2.addresses import is_addressed
from koura.importers.casal2.blocks import Block, Line, Series
from koura.importers.casal2.draft import Draft
from koura.importers.numbers import Number, formula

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
_CUTOFF = 5  # this many times ato95 from a50, Casal2 takes a logistic to be 0 or 1
_BY_AGE = ("all_values", "all_values_bounded", "increasing")


def read_selectivity(draft: Draft, block: Block) -> None:
    """Makes its curve, or None for a fixed 1."""
    kind = block.option("type", ("constant", "knife_edge", *_BY_AGE, *_SMOOTH))
    at_length, points = block.switch("length_based", False) and not draft.sizes, block.integer("intervals", 5)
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
        curve["ages"] = [block.integer("l"), _all_mature_at(draft, block)]
    if kind in ("knife_edge", *_SMOOTH):
        alpha = block.scalar("alpha", 1)
        curve["scale"] = alpha if alpha.value != 1 or is_addressed(draft, block, "alpha") else None
    if kind == "double_exponential" and (
        at_length or draft.sizes or block.number("x2") < draft.ages[-1] or is_addressed(draft, block, "x2")
    ):
        curve["after_last"] = formula("{0} / {1}", curve["at_last"], alpha)  # Casal2 leaves alpha out there
    if kind in ("logistic", "inverse_logistic"):
        curve["cutoff"] = _CUTOFF
    if kind not in ("knife_edge", "logistic_producing", *_BY_AGE) and (least := block.number("beta", 0)):
        curve = {"type": "product", "of": {"shape": curve, "cut": {"type": "knife_edge", "edge": least}}}
    if draft.sizes and kind in ("logistic_producing", "increasing"):
        block.refuse("type", f"{kind} is not supported in a length-based model")
    elif at_length and kind in ("logistic_producing", *_BY_AGE):
        block.refuse("length_based", f"is not supported for {kind}")
    elif at_length and curve["type"] != "values":
        spread = any(
            "cv" in draft.made[one][0] for one in draft.each("age_length") if one in draft.used - draft.failed
        )
        curve = (
            {"type": "mean_over_lengths", "points": points, "of": curve}
            if spread
            else curve | {"over": "mean_length"}
        )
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
    draft: Draft, block: Block, key: str, groups: Sequence[Sequence[str]], only: int | None = None
) -> dict[str, Block]:
    """By category, from one label for all, for each category or for each sum of categories.

    `only` is the place of the one sum whose categories are wanted.
    """
    categories, labels = [name for group in groups for name in group], block.words(key)
    if len(labels) == len(groups):
        labels = [label for label, group in zip(labels, groups, strict=True) for _ in group]
    else:
        labels = block.one_each(key, len(categories))
    sums = (at for at, group in enumerate(groups) for _ in group)
    return {
        name: find_selectivity(draft, label, block, key)
        for name, label, at in zip(categories, labels, sums, strict=True)
        if only in (None, at)
    }


def find_selectivity(draft: Draft, label: str, asker: Block, key: str | Line) -> Block:
    return draft.find("selectivity", label, asker, key)


def write_curves(draft: Draft) -> None:
    for block in draft.each("selectivity"):
        if block in draft.used and draft.made.get(block):
            draft.add("curve", draft.name("curve", block.label, block), block.place, draft.made[block])


def _all_mature_at(draft: Draft, block: Block) -> int:
    """Casal2 matures all the rest once the share mature has passed 0.99999."""
    first, last = block.integer("l"), block.integer("h")
    if any(is_addressed(draft, block, key) for key in _LOGISTIC.values()):
        return last
    passed = block.number("a50") + block.number("ato95") * math.log(99999) / math.log(19)
    return min(last, max(math.floor(passed) + 2, first + 1))


def _by_age(draft: Draft, block: Block, kind: str) -> dict[str, Any]:
    """Also by length, in a length-based model."""
    middles = [(low + high) / 2 for low, high in itertools.pairwise(draft.sizes)] or list(draft.ages)
    low, high = (middles[0], middles[-1]) if kind == "all_values" else (block.number("l"), block.number("h"))
    first, last = (bisect.bisect_right(draft.bins, end) - 1 for end in (low, high))
    if not 0 <= first <= last or not (draft.sizes or (low in draft.ages and high in draft.ages)):
        raise block.error(
            "l", f"l and h must be two of the model's {'lengths' if draft.sizes else 'ages'}, in order"
        )
    given = block.vector("v", range(1, last - first + 2), block.numbers("v"))
    inside = _increasing(draft, block, given) if kind == "increasing" else given
    values = [
        Number(0) if x < low else given[-1] if x > high else inside[at - first]
        for at, x in enumerate(middles)
    ]
    address = f"curve.{draft.name('curve', block.label, block)}.values"
    block.computed["values"] = {str(at): one for at, one in enumerate(values, start=1)}
    block.series["values"] = Series(address, "bin", {str(at): x for at, x in enumerate(draft.bins, start=1)})
    if kind != "increasing":
        block.series["v"] = Series(
            address, "bin", {str(at): x for at, x in enumerate(draft.bins[first : last + 1], start=1)}
        )
    return {"type": "values", "values": draft.by_bin(values)}


def _increasing(draft: Draft, block: Block, steps: list[Number]) -> list[Number]:
    """Each step closes a share of the gap to alpha."""
    draft.note(
        f"As in Casal2, and unlike its manual, each step of {block} acts one age late, and the ages above h "
        "take the last v."
    )
    alpha, values = Number(block.number("alpha", 1)), [steps[0], steps[0]]
    for at, step in enumerate(steps[1:-1], start=3):
        values.append(
            formula("{0} + max({1} - {0}, 0) * {2}", values[-1], alpha, step, name=f"{block.label}_{at}")
        )
    return values
