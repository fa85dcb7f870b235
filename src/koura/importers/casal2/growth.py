"""@age_length and @length_weight."""

from typing import Any

from koura.importers.casal2.addresses import is_addressed
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.population import GRAMS
from koura.importers.numbers import Number, Vector

_KEYS = {
    "von_bertalanffy": {"Linf": "linf", "k": "k", "t0": "t0"},
    "schnute": {"L1": "y1", "L2": "y2", "t1": "tau1", "t2": "tau2", "a": "a", "b": "b"},
}
_ONE = {"type": "values", "values": 1}


def read_length_weight(draft: Draft, block: Block) -> None:
    draft.made[block] = {}
    if block.option("type", ("basic", "none")) == "basic":
        scale = Number(GRAMS[block.option("units", list(GRAMS))] / draft.grams)
        draft.made[block] = {"a": block.scalar("a"), "b": block.scalar("b"), "scale": scale}


def read_age_length(draft: Draft, block: Block) -> None:
    """Makes the keys of its lengths, and the block of its weights."""
    kind = block.option("type", (*_KEYS, "none"))
    shares = (
        block.numbers("time_step_proportions", len(draft.steps)) if block.has("time_step_proportions") else []
    )
    distribution = block.option("distribution", ("normal", "lognormal", "none"), "normal")
    cv = block.scalar("cv_first", 0)
    cv_last = block.scalar("cv_last") if block.has("cv_last") else cv
    by_length = block.switch("by_length", True)
    weights = None
    if block.word("length_weight", "none").lower() != "none":
        weights = draft.find("length_weight", block.word("length_weight"), block, "length_weight")
        draft.used.update([weights] if block in draft.used else [])
    elif kind != "none":
        block.raw("length_weight")
    older = block.option("compatibility_option", ("casal2", "casal"), "casal2") == "casal"
    if block.switch("casal_switch", False) or older:
        draft.notes.append(
            f"{block} asks for CASAL's approximate normal distribution function; Koura uses the exact one."
        )
    lengths: dict[str, Any] = {"type": kind}
    if kind != "none":
        lengths |= {key: block.scalar(own) for key, own in _KEYS[kind].items()}
        lengths["growth_elapsed"] = draft.by_season(shares or [0] * len(draft.steps))
    if (
        kind != "none"
        and distribution != "none"
        and (cv.value or cv_last.value or is_addressed(draft, block, "cv_first"))
    ):
        lengths |= {"cv": cv, "cv_last": cv_last, "distribution": distribution}
        lengths["cv_over"] = "age" if cv_last is not cv and not by_length else None
    draft.made[block] = lengths, weights


def write_growth(draft: Draft, categories: Block) -> None:
    population, blocks = draft.tree["population"], draft.made[categories]
    if any(block in draft.failed or draft.made[block][1] in draft.failed for block in blocks):
        return
    lengths = [draft.made[block][0] for block in blocks]
    weights = [draft.made.get(draft.made[block][1], {}) for block in blocks]
    sized = {own["type"] != "none" for own in lengths}
    if len(sized) > 1 or len(set(map(bool, weights))) > 1 or (any(weights) and not any(sized)):
        cause = "either all categories have lengths or none does, likewise weights, and weights need lengths"
        raise categories.error("age_lengths", f"not supported: {cause}")
    if any(sized):
        population["length_at_age"] = _length_at_age(draft, lengths)
        draft.origins["population.length_at_age"] = blocks[0].place
    if not any(weights):
        population |= {"weight": _ONE, "weight_unit": "numbers"}
        return
    spread = any("cv" in own for own in lengths)
    form = {"type": "mean_power"} if spread else {"type": "power", "over": "mean_length"}
    population["weight"] = form | _merged(draft, weights)
    draft.origins["population.weight"] = draft.made[blocks[0]][1].place
    if all(weight["scale"].value == 1 for weight in weights):
        del population["weight"]["scale"]


def _length_at_age(draft: Draft, lengths: list[dict[str, Any]]) -> dict[str, Any]:
    """One table whose numbers vary by category, or a switch if more than their numbers differ."""
    forms = [
        {key: "" if isinstance(value, Number | Vector) else value for key, value in own.items()}
        for own in lengths
    ]
    if all(form == forms[0] for form in forms):
        return _merged(draft, lengths) | _needless(lengths)
    names = map(draft.category, draft.categories.names)
    of = {name: own | _needless([own]) for name, own in zip(names, lengths, strict=True)}
    return {"type": "switch", "by": "category", "of": of}


def _needless(lengths: list[dict[str, Any]]) -> dict[str, None]:
    """The keys that would only repeat Koura's defaults."""
    usual = {
        "cv_last": all(own.get("cv_last") is own.get("cv") for own in lengths),
        "growth_elapsed": not any(
            cell.value for own in lengths for cell in own["growth_elapsed"].cells.values()
        ),
        "distribution": lengths[0].get("distribution") != "lognormal",
    }
    return dict.fromkeys(filter(usual.get, usual))


def _merged(draft: Draft, tables: list[dict[str, Any]]) -> dict[str, Any]:
    """One table from one for each category."""
    names = draft.categories.names
    return {
        key: draft.by_category({name: table[key] for name, table in zip(names, tables, strict=True)})
        if isinstance(value, Number | Vector)
        else value
        for key, value in tables[0].items()
    }
