"""The @process that moves animals between categories, as in maturation."""

from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.selectivities import listed_selectivities, switch_of
from koura.importers.numbers import Number


def read_transition(draft: Draft, block: Block) -> None:
    sources, targets = draft.categories.listed(block, "from"), draft.categories.in_turn(block, "to")
    if len(targets) != len(sources):
        raise block.error("to", f"has {len(targets)} categories for {len(sources)} in from")
    if set(sources) & set(targets):
        block.refuse("to", "a category that is in both from and to is not supported")
    values = block.numbers("proportions", len(sources))
    # Casal2 knows a proportion by its target, so it has no address where categories merge.
    merging = len(set(targets)) < len(targets)
    shares = list(map(Number, values)) if merging else block.vector("proportions", targets, values)
    chance = switch_of(
        draft, listed_selectivities(draft, block, "selectivities", [[name] for name in sources])
    )
    table = {
        "type": "maturation",
        "immature": list(map(draft.category, sources)),
        "mature": list(map(draft.category, targets)),
        "probability": chance | {"scale": draft.by_category(dict(zip(sources, shares, strict=True)))},
    }
    name = draft.add("process", draft.name("process", block.label, block), block.place, table)
    for step in draft.steps_with(block):
        step.steps[block] = name
    for other in draft.each("process"):
        if (
            other in draft.used
            and "b0" in other.lines
            and not set(targets) <= set(draft.categories.listed(other))
        ):
            block.refuse("to", f"Casal2 scales to b0 only the categories of {other}; list these there too")
