"""Observations of biomass and abundance, and their @catchability."""

from typing import Any

from koura.importers.casal2.addresses import is_addressed
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.measures import KINDS, counted, timing
from koura.importers.casal2.observations import DELTA, likelihood_of, rows_by_year, unless_one, years_of

TYPES = (*KINDS, *(f"process_{kind}" for kind in KINDS))
_FAR_BELOW = 1e-3  # a floor on predictions this far below every observed value cannot act near a fit


def read_catchability(draft: Draft, block: Block) -> None:
    """Makes an index's keys for q."""
    if block.option("type", ("free", "nuisance"), "free") == "free":
        draft.made[block] = {"q": block.scalar("q")}
        return
    draft.ignore_keys(block, "a nuisance q is calculated", "q")
    bounds = [block.number("lower_bound", 0), block.number("upper_bound", 1e300)]
    bounded = block.has("lower_bound") or block.has("upper_bound")
    draft.made[block] = {"q": "closed_form", "q_bounds": bounds if bounded else None}


def read_index(draft: Draft, block: Block) -> None:
    """Each category, or sum of categories, that has a column becomes an index of its own."""
    kind, groups, years = block.word("type").lower(), draft.categories.groups(block), years_of(draft, block)
    likelihood, weight = _likelihood(draft, block), unless_one(block.number("likelihood_multiplier", 1))
    when = timing(draft, block, within_process=kind.startswith("process_"))
    catchability, rows = (
        draft.named_by(block, "catchability", "catchability"),
        _rows(block, years, len(groups)),
    )
    if block.number("delta", DELTA) > max(DELTA, _FAR_BELOW * min(min(row[:-1]) for row in rows)):
        block.refuse("delta", "a floor so near the observed values is not supported for an index")
    q, quantity = draft.made.get(catchability, {}), kind.removeprefix("process_")
    leader = None
    for at, group in enumerate(groups):
        name = draft.name("observation", "_".join([block.label, *group]) if len(groups) > 1 else block.label)
        values = ([year, row[at], row[-1]] for year, row in zip(years, rows, strict=True))
        table = {
            "type": "index",
            "data": draft.add_table(name, block.place, ["year", quantity, "cv"], values),
            "column": quantity,
            "error_column": "cv",
            "weight": weight,
            "likelihood": likelihood,
            **q,
            "measure": {"type": KINDS[quantity], **counted(draft, block, groups, group), **when},
        }
        draft.add("observation", name, block.place, table)
        if q.get("q") != "closed_form":
            continue
        table["q_weights"] = "unscaled" if likelihood["sd_multiplier"] else None
        if leader:
            table |= {"q_shared_with": leader, "q_bounds": None}
            continue
        leader = name
        draft.nuisance.setdefault(catchability, []).append(table)
        if len(draft.nuisance[catchability]) > 1:
            draft.note(f"As in Casal2, each observation that names {catchability} has a q of its own.")
        draft.tree["indicator"][draft.name("indicator", catchability.label)] = f"observation.{name}.q"


def _likelihood(draft: Draft, block: Block) -> dict[str, Any]:
    kind, error = likelihood_of(draft, block, ("lognormal", "normal")), block.scalar("process_error", 0)
    return {
        "type": kind,
        "sd_is": "cv",
        "process_error": error if error.value or is_addressed(draft, block, "process_error") else None,
        "sd_multiplier": unless_one(block.number("error_value_multiplier", 1)),
        "bias_correction": kind == "lognormal" or None,
    }


def _rows(block: Block, years: list[int], count: int) -> list[list[float]]:
    """Each year's values and then its CV, from a table or from the older `obs` and `error_value`."""
    if not block.has("obs"):
        return rows_by_year(block, "obs", years, [count + 1])
    if count > 1 or len(values := block.numbers("obs")) != len(years):
        raise block.error("obs", "needs one value for each year, of one category or sum of categories")
    return [list(row) for row in zip(values, block.numbers("error_value", len(years)), strict=True)]
