"""Growth in a length-based model: @growth_increment, and the @process that applies it."""

from typing import Any

from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.growth import merged, weights_of
from koura.importers.numbers import Number

_CURVES = {"basic": "linear", "exponential": "exponential"}


def read_increment(draft: Draft, block: Block) -> None:
    """Makes its form, the numbers that may differ within one form, and the block of its weights."""
    kind = block.option("type", (*_CURVES, "none"))
    block.option("distribution", ("normal",), "normal")
    older = block.option("compatibility_option", ("casal2", "casal"), "casal2") == "casal"
    weights = weights_of(draft, block)
    if block.has("time_step_proportions"):
        for step, share in zip(
            draft.steps.values(), block.numbers("time_step_proportions", len(draft.steps)), strict=True
        ):
            if kind != "none" and share != 1 and any(process.kind == "growth" for process in step.processes):
                block.refuse("time_step_proportions", f"must be 1 in {step.name}, where growth runs")
    if kind == "none":
        draft.ignore_keys(block, "these animals do not grow", "cv", "min_sigma")
        draft.made[block] = None, weights
        return
    form = _CURVES[kind], block.number("l_alpha"), block.number("l_beta"), older
    numbers = {"first": "g_alpha", "second": "g_beta", "cv": "cv", "min_sd": "min_sigma"}
    draft.made[block] = (form, {key: block.scalar(own) for key, own in numbers.items()}), weights


def read_growth(draft: Draft, block: Block) -> None:
    """One process for each form of growth, which moves only its own categories."""
    increments = dict(zip(draft.categories.names, draft.made[draft.each("categories")[0]], strict=False))
    if not increments:
        raise block.error(None, "needs growth_increment in @categories")
    growing = {
        name: draft.made[increments[name]][0]
        for name in draft.categories.listed(block)
        if increments[name] not in draft.failed and draft.made[increments[name]][0]
    }
    for form in dict.fromkeys(form for form, _ in growing.values()):
        own = {name: numbers for name, (other, numbers) in growing.items() if other == form}
        numbers = merged(draft, [own.get(name, next(iter(own.values()))) for name in draft.categories.names])
        kind, *sizes, older = form
        table: dict[str, Any] = {
            "type": "growth",
            "per": "moult",
            "increment": {
                "type": kind,
                "sizes": sizes,
                "first": numbers["first"],
                "second": numbers["second"],
            },
            "cv": numbers["cv"],
            "min_sd": numbers["min_sd"],
            "floors": "sharp",
            "normal_cdf": "rational" if older else None,
        }
        if draft.only(list(own)):
            table["moult"] = {"type": "values", "values": draft.by_category(dict.fromkeys(own, Number(1)))}
        draft.runs(block, draft.add("process", draft.name("process", block.label), block.place, table))
