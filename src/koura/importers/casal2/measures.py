"""@derived_quantity, and the point in a time step at which it or an observation sees the population."""

from collections.abc import Sequence
from typing import Any

from koura.importers.casal2.age_weights import weight_of
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft, Step
from koura.importers.casal2.selectivities import listed_selectivities, selectivity_of

KINDS = {"biomass": "biomass", "abundance": "numbers"}


def read_derived_quantity(draft: Draft, block: Block) -> None:
    kind = block.option("type", list(KINDS))
    measure = {
        "type": KINDS[kind],
        **counted(draft, block, draft.categories.groups(block)),
        **timing(draft, block),
    }
    method = block.option("time_step_proportion_method", ("weighted_sum", "weighted_product"), "weighted_sum")
    if method == "weighted_product" and "share_done" in measure:
        measure["interpolation"] = "geometric"
    draft.add("measure", draft.name("measure", block.label, block), block.place, measure)


def counted(
    draft: Draft, block: Block, groups: Sequence[Sequence[str]], only: Sequence[str] = ()
) -> dict[str, Any]:
    """A measure's categories and selectivity, for all the groups or for some of their categories."""
    categories = only or [name for group in groups for name in group]
    keys: dict[str, Any] = {"categories": draft.only(categories)}
    if block.has("selectivities"):
        chosen = listed_selectivities(draft, block, "selectivities", groups)
        keys["selectivity"] = selectivity_of(draft, {name: chosen[name] for name in categories})
    if block.kind.endswith("biomass") and block.has(key := "age_weight_labels"):
        listed = [name for group in groups for name in group]
        labels = dict(zip(listed, block.one_each(key, len(listed)), strict=True))
        keys["weight"] = weight_of(draft, block, key, {name: labels[name] for name in categories})
    return keys


def timing(
    draft: Draft, block: Block, *, within_process: bool = False, share: float | None = None
) -> dict[str, Any]:
    """Part-way through the time step's mortality, or through a process that the block names."""
    step, key = draft.step_of(block), "process_proportion" if within_process else "time_step_proportion"
    share = block.number(key, 0.5) if share is None else share
    span = _mortality_block(draft, block, step)
    if not 0 <= share <= 1:
        block.refuse(key, "must be from 0 to 1")
    if within_process:
        span = [draft.find("process", block.word("process"), block, "process")]
        if span[0] not in step.processes:
            raise block.error("process", f"{span[0].label} does not run in this time step")
    names = step.names(span)
    keys: dict[str, Any] = {"seasons": [step.name] if len(draft.steps) > 1 else None}
    if not names:  # the end of the time step, or of a process that does nothing
        done = step.processes[: step.processes.index(span[-1])] if span else step.processes
        names, share = step.names(done), 1
    if not names:
        return keys
    if share in (0, 1):
        return keys | ({"after": names[-1]} if share else {"before": names[0]})
    return keys | {"during": names[0], "through": names[-1] if len(names) > 1 else None, "share_done": share}


def _mortality_block(draft: Draft, block: Block, step: Step) -> list[Block]:
    """An event that only a phase inserts must not move the point that the later years see."""
    span, own = step.mortality, [one for one in step.mortality if one not in draft.inserted]
    if block.command == "observation" or span == own:  # which has no value in a phase
        return own
    first = step.processes.index(span[0])
    if step.processes[first : first + len(span) if own else None] != span:
        event = next(one for one in span if one not in own)
        where = f"next to {own[0].label}" if own else "at the end of the time step"
        block.refuse("time_step", f"the initialisation inserts {event.label} here: it must come {where}")
    return span


def write_indicators(draft: Draft) -> None:
    """Without a stock-recruit curve, B0 is of the first derived biomass, or else of all animals."""
    measures, last = draft.tree["measure"], draft.years[-1]
    stocks = list(
        dict.fromkeys(one["spawners"] for one in draft.tree["process"].values() if "spawners" in one)
    )
    stocks = stocks or [name for name, table in measures.items() if table["type"] == "biomass"][:1]
    if not stocks:
        stocks = [draft.name("measure", "total_biomass")]
        measures[stocks[0]] = {"type": "biomass", "seasons": [next(iter(draft.steps.values())).name]}
    now = draft.name("indicator", f"B{last}")
    own: dict[str, Any] = {}
    names: list[tuple[str, ...]] = [("B0", now, "depletion")]
    if len(stocks) > 1:
        names = [tuple(draft.name("indicator", f"{what}_{stock}") for what in names[0]) for stock in stocks]
        unfished, latest, _ = (" + ".join(column) for column in zip(*names, strict=True))
        own = {"B0": unfished, now: latest, "depletion": f"{now} / B0"}
    for stock, (unfished, latest, depletion) in zip(stocks, names, strict=True):
        at_last = {"measure": stock, "at": "last"}
        own[unfished] = {"measure": stock, "at": "unfished"}
        own[latest] = at_last
        own[depletion] = at_last | {"relative_to": unfished}
    draft.tree["indicator"] = own | draft.tree["indicator"]
