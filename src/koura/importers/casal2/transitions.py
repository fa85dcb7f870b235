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
    if block.kind == "maturation":
        shares = [_yearly_rate(draft, block)] * len(sources)
    else:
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
    draft.runs(block, draft.add("process", draft.name("process", block.label, block), block.place, table))
    for other in draft.each("process"):
        if other in draft.used and "b0" in other.lines:
            scaled = draft.categories.listed(other)
            if any(
                left in scaled and joined not in scaled for left, joined in zip(sources, targets, strict=True)
            ):
                block.refuse(
                    "to", f"Casal2 scales to b0 only the categories of {other}; list these there too"
                )


def _yearly_rate(draft: Draft, block: Block) -> Number:
    years = block.integers("years")
    if missing := [year for year in draft.years if year not in years]:
        block.refuse("years", f"must list every year of the model, and lacks {missing[0]}")
    rates = dict(zip(years, block.vector("rates", years, block.numbers("rates", len(years))), strict=True))
    return Number(
        0,
        f"{block.label}_rate",
        definition=draft.by_year(rates, rates[min(years, key=lambda y: abs(y - draft.years[0]))]),
    )
