"""@additional_prior."""

from typing import Any

from koura.importers.casal2.addresses import Address, numbers_at, read_address
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.priors import PRIOR_KEYS, priors_of
from koura.importers.layout import number_text
from koura.importers.numbers import Number, formula

_AVERAGES = {"k": None, "l": "log", "m": "log_of_mean"}
_OF_VECTORS = ("vector_average", "vector_smoothing", "vector_smooth")
_MOST_TERMS = 15  # in one formula


def read_additional_prior(draft: Draft, block: Block) -> None:
    kind = block.option("type", (*_OF_VECTORS, "element_difference", *PRIOR_KEYS))
    address = read_address(draft, block)
    if kind in _OF_VECTORS:
        tables = [_vector_penalty(draft, block, address, kind)]
    elif kind == "element_difference":
        tables = _differences(draft, block, address)
    elif (prior := priors_of(block, kind, 1)[0]) is None:
        return draft.ignore(block, "a uniform prior adds nothing to the objective")
    elif address.block in draft.nuisance and address.key == "q":
        return _prior_on_nuisance(block, draft.nuisance[address.block], prior)
    elif address.block.command == "selectivity" and address.key == "values":
        tables = [_prior_on_curve(draft, address, prior)]
    else:
        numbers = numbers_at(draft, address)
        tables = priors_on(draft, address, numbers, [prior] * len(numbers))
    for table in tables:
        draft.add("penalty", draft.name("penalty", block.label), block.place, table)
    return None


def priors_on(
    draft: Draft, address: Address | None, numbers: list[Number], priors: list[Any]
) -> list[dict[str, Any]]:
    """One penalty, where they are a stretch of a vector and share their prior."""
    series = address and address.block.series.get(address.key)
    if address and series and len(numbers) > 1 and priors[0] and all(prior == priors[0] for prior in priors):
        labels = address.pick(draft, series.labels)
        if _follow_on(labels):
            stretch = {"of": series.address, "along": series.along, "range": [labels[0], labels[-1]]}
            return [{"type": "prior_on_each", **stretch, "prior": priors[0]}]
    return [
        {"type": "prior", "of": one, "prior": prior}
        for one, prior in zip(numbers, priors, strict=True)
        if prior
    ]


def _prior_on_nuisance(block: Block, indices: list[dict[str, Any]], prior: dict[str, Any]) -> None:
    index = indices[0]
    solved = ("log_uniform", "lognormal") if index["likelihood"]["type"] == "lognormal" else ("log_uniform",)
    if "q_prior" in index or prior["type"] not in solved:
        block.refuse("type", "a nuisance q has no closed form under this prior, or under two; make it free")
    elif len(indices) > 1:
        cause = "Casal2 solves a nuisance q anew for each observation: give each its own, or make it free"
        block.refuse("parameter", cause)
    index["q_prior"] = prior


def _prior_on_curve(draft: Draft, address: Address, prior: dict[str, Any]) -> dict[str, Any]:
    block = address.block
    if not draft.made.get(block) or (block.switch("length_based", False) and not draft.sizes):
        raise address.error(
            "a prior on the values of a constant or length-based selectivity is not supported"
        )
    labels = address.pick(draft, {str(at): label for at, label in enumerate(draft.bins, start=1)})
    if labels != list(draft.bins[draft.bins.index(labels[0]) :][: len(labels)]):
        raise address.error("a prior on elements that do not follow one another is not supported")
    draft.used.add(block)
    curve = draft.name("curve", block.label, block)
    return {"type": "prior_on_curve", "curve": curve, "range": [labels[0], labels[-1]], "prior": prior}


def _differences(draft: Draft, block: Block, address: Address) -> list[dict[str, Any]]:
    sides = [
        numbers_at(draft, one, looking=True)
        for one in (address, read_address(draft, block, "second_parameter"))
    ]
    if len(sides[0]) != len(sides[1]):
        raise block.error("second_parameter", f"names {len(sides[1])} values, and parameter {len(sides[0])}")
    weight, tables = number_text(block.number("multiplier", 1)), []
    for first in range(0, len(sides[0]), _MOST_TERMS):
        pairs = list(zip(*(side[first : first + _MOST_TERMS] for side in sides), strict=True))
        squares = " + ".join(f"({{{2 * at}}} - {{{2 * at + 1}}})^2" for at in range(len(pairs)))
        tables.append(
            {
                "type": "formula",
                "formula": formula(f"{weight} * ({squares})", *(one for pair in pairs for one in pair)),
            }
        )
    return tables


def _follow_on(labels: list[Any]) -> bool:
    return labels == [labels[0] + at for at in range(len(labels))]


def _vector_penalty(draft: Draft, block: Block, address: Address, kind: str) -> dict[str, Any]:
    if (series := address.block.series.get(address.key)) is None:
        raise address.unsupported("a penalty on", address.block.series)
    draft.used.add(address.block)
    labels = address.pick(draft, series.labels)
    keys: dict[str, Any]
    if kind == "vector_average":
        keys = {"at": block.number("k"), "scale": _AVERAGES[block.option("method", list(_AVERAGES), "k")]}
    else:
        first, last = block.integer("lower_bound", 0) or 1, block.integer("upper_bound", 0) or len(labels)
        if not first <= last <= len(labels):
            raise block.error(
                "upper_bound", f"the bounds count elements of the vector, from 1 to {len(labels)}"
            )
        labels = labels[first - 1 : last]
        keys = {"order": block.integer("r", 2), "scale": "log" if block.switch("log_scale", False) else None}
    if not (draft.sizes and series.along == "bin") and not _follow_on(labels):
        raise address.error("a penalty on elements that do not follow one another is not supported")
    return {
        "type": "average" if kind == "vector_average" else "smoothing",
        "of": series.address,
        "along": series.along,
        "range": [labels[0], labels[-1]],
        **keys,
        "weight": block.number("multiplier", 1),
    }
