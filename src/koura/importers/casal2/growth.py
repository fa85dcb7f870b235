"""@age_length and @length_weight."""

from typing import Any

import attrs
import numpy as np

from koura.importers.casal2.addresses import is_addressed
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.length_tables import mean_lengths
from koura.importers.casal2.population import GRAMS
from koura.importers.numbers import Number, Vector

_KEYS = {
    "von_bertalanffy": {"Linf": "linf", "k": "k", "t0": "t0"},
    "schnute": {"L1": "y1", "L2": "y2", "t1": "tau1", "t2": "tau2", "a": "a", "b": "b"},
}
_ONE = {"type": "values", "values": 1}
_NO_SPREAD = 1e-9  # the cv of lengths that Casal2 puts all in one bin


@attrs.frozen(eq=False)
class _Table:
    """Mean lengths, which are written once the model's years are known."""

    block: Block
    start: np.ndarray  # [time step, age]
    yearly: np.ndarray  # [year, time step, age]


def read_length_weight(draft: Draft, block: Block) -> None:
    draft.made[block] = {}
    if block.option("type", ("basic", "none")) == "basic":
        scale = Number(GRAMS[block.option("units", list(GRAMS))] / draft.grams)
        draft.made[block] = {"a": block.scalar("a"), "b": block.scalar("b"), "scale": scale}


def weights_of(draft: Draft, block: Block) -> Block | None:
    if block.word("length_weight", "none").lower() == "none":
        return None
    weights = draft.find("length_weight", block.word("length_weight"), block, "length_weight")
    draft.used.update([weights] if block in draft.used else [])
    return weights


def read_age_length(draft: Draft, block: Block) -> None:
    """Makes the keys of its lengths, and the block of its weights."""
    kind = block.option("type", (*_KEYS, "data", "none"))
    shares = (
        block.numbers("time_step_proportions", len(draft.steps)) if block.has("time_step_proportions") else []
    )
    distribution = block.option("distribution", ("normal", "lognormal", "none"), "normal")
    cv = block.scalar("cv_first", 0)
    cv_last = block.scalar("cv_last") if block.has("cv_last") else cv
    by_length = block.switch("by_length", True)
    weights = weights_of(draft, block)
    if kind != "none":
        block.raw("length_weight")
    older = block.option("compatibility_option", ("casal2", "casal"), "casal2") == "casal"
    older |= block.switch("casal_switch", False)
    lengths: dict[str, Any] = {"type": kind}
    if kind == "data":
        start, yearly = mean_lengths(draft, block, shares or [0] * len(draft.steps))
        draft.lead |= not np.allclose(start, yearly[0], rtol=1e-12, atol=0)
        lengths = {"type": "given", "lengths": _Table(block, start, yearly)}
    elif kind != "none":
        lengths |= {key: block.scalar(own) for key, own in _KEYS[kind].items()}
        lengths["growth_elapsed"] = draft.by_season(shares or [0] * len(draft.steps))
    if is_addressed(draft, block, "cv_first") != is_addressed(draft, block, "cv_last"):
        draft.note(
            f"Casal2 may leave the CVs of {block} at their starts unless both cv_first and cv_last are "
            "estimated. Koura estimates the one that is asked for."
        )
    if (
        kind != "none"
        and distribution != "none"
        and (cv.value or cv_last.value or is_addressed(draft, block, "cv_first"))
    ):
        lengths |= {"cv": cv, "cv_last": cv_last, "distribution": distribution}
        lengths["normal_cdf"] = "rational" if older else None
        lengths["cv_over"] = "age" if cv_last is not cv and not by_length else None
    draft.made[block] = lengths, weights


def write_growth(draft: Draft, categories: Block) -> None:
    population, blocks = draft.tree["population"], draft.made[categories]
    if any(block in draft.failed or draft.made[block][1] in draft.failed for block in blocks):
        return
    weights = [draft.made.get(draft.made[block][1], {}) for block in blocks]
    forms = (
        {}
        if draft.sizes
        else {block: _written(draft, draft.made[block][0]) for block in dict.fromkeys(blocks)}
    )
    sized = {own["type"] != "none" for own in forms.values()} or {bool(draft.sizes)}
    if len(sized) > 1 or len(set(map(bool, weights))) > 1 or (any(weights) and not any(sized)):
        cause = "either all categories have lengths or none does, likewise weights, and weights need lengths"
        raise categories.error("age_lengths|growth_increment", f"not supported: {cause}")
    if forms and any(sized):
        population["length_at_age"] = _length_at_age(draft, blocks, forms)
        draft.origins["population.length_at_age"] = blocks[0].place
    if not any(weights):
        population |= {"weight": _ONE, "weight_unit": "numbers"}
        return
    spread = any("cv" in own for own in forms.values())
    form = (
        {"type": "mean_power"}
        if spread
        else {"type": "power", "over": None if draft.sizes else "mean_length"}
    )
    population["weight"] = form | merged(draft, weights)
    draft.origins["population.weight"] = draft.made[blocks[0]][1].place
    if all(weight["scale"].value == 1 for weight in weights):
        del population["weight"]["scale"]


def _written(draft: Draft, lengths: dict[str, Any]) -> dict[str, Any]:
    if draft.lengths and lengths["type"] != "none" and "cv" not in lengths:
        lengths = lengths | {"cv": (cv := Number(_NO_SPREAD)), "cv_last": cv}
    if not isinstance(table := lengths.get("lengths"), _Table):
        return lengths
    rows = (
        [year, step.name, *(float(f"{value:.15g}") for value in at_age)]
        for year, own in zip(draft.all_years, [*[table.start] * draft.lead, *table.yearly], strict=True)
        for step, at_age in zip(draft.steps.values(), own, strict=True)
    )
    file = draft.add_table(
        table.block.label, table.block.place, ["year", "season", *map(str, draft.ages)], rows
    )
    return lengths | {"lengths": {"by": "bin", "table": file}}


def _length_at_age(draft: Draft, blocks: list[Block], forms: dict[Block, dict[str, Any]]) -> dict[str, Any]:
    """One table whose numbers vary by category, or a switch if more than their numbers differ."""
    lengths = [forms[block] for block in blocks]
    kinds = [
        {key: "" if isinstance(value, Number | Vector) else value for key, value in own.items()}
        for own in lengths
    ]
    if all(kind == kinds[0] for kind in kinds):
        return merged(draft, lengths) | _needless(lengths)
    levels = {draft.name("growth", block.label): block for block in forms}
    draft.tree["group"]["growth"] = {
        level: [
            draft.category(name)
            for name, own in zip(draft.categories.names, blocks, strict=True)
            if own is block
        ]
        for level, block in levels.items()
    }
    of = {level: forms[block] | _needless([forms[block]]) for level, block in levels.items()}
    return {"type": "switch", "by": "growth", "of": of}


def _needless(lengths: list[dict[str, Any]]) -> dict[str, None]:
    """The keys that would only repeat Koura's defaults."""
    usual = {
        "cv_last": all(own.get("cv_last") is own.get("cv") for own in lengths),
        "growth_elapsed": not any(
            cell.value
            for own in lengths
            if "growth_elapsed" in own
            for cell in own["growth_elapsed"].cells.values()
        ),
        "distribution": lengths[0].get("distribution") != "lognormal",
    }
    return dict.fromkeys(filter(usual.get, usual))


def merged(draft: Draft, tables: list[dict[str, Any]]) -> dict[str, Any]:
    """One table from one for each category."""
    names = draft.categories.names
    return {
        key: draft.by_category({name: table[key] for name, table in zip(names, tables, strict=True)})
        if isinstance(value, Number | Vector)
        else value
        for key, value in tables[0].items()
    }
