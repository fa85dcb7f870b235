"""Observations of the share of animals that are of one kind: tagged, mature, migrating or in a category."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from koura.importers.casal2.blocks import Block
from koura.importers.casal2.compositions import ageing_error_of, ages_of, length_edges, process_errors
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.measures import timing
from koura.importers.casal2.observations import DELTA, likelihood_of, rows_by_year, unless_one, years_of
from koura.importers.casal2.selectivities import listed_selectivities, selectivity_of
from koura.importers.numbers import Number

RECAPTURES = ("tag_recapture_by_length", "tag_recapture_by_age")
BY_CATEGORY = ("proportions_by_category", "process_proportions_by_category")
MATURE, MIGRATING = "proportions_mature_by_age", "process_proportions_migrating"
TYPES = (*RECAPTURES, *BY_CATEGORY, MATURE, MIGRATING)


@attrs.frozen
class Bins:
    header: tuple[str, ...]
    cells: Sequence[Sequence[Any]]  # for each bin
    keys: dict[str, Any] = attrs.field(factory=dict)


def read_shares(draft: Draft, block: Block) -> None:
    """Each category, or sum of categories, that has columns becomes an observation of its own."""
    years, pairs, bins = years_of(draft, block), _measures(draft, block), _bins(draft, block)
    kind = likelihood_of(
        draft, block, ("binomial",) if block.kind in RECAPTURES else ("binomial", "lognormal", "normal")
    )
    shape, width = (len(years), len(pairs), len(bins.cells)), len(pairs) * len(bins.cells)
    if block.kind in RECAPTURES:
        found, errors = (
            np.reshape(rows_by_year(block, table, years, [width]), shape)
            for table in ("recaptured", "scanned")
        )
        shares = found / np.where(errors > 0, errors, np.inf)
    else:
        shares = np.reshape(rows_by_year(block, "obs", years, [width]), shape)
        errors = np.reshape(
            [np.broadcast_to(row, width) for row in rows_by_year(block, "error_values", years, [1, width])],
            shape,
        )
    keys: dict[str, Any]
    if kind == "binomial":
        errors, keys = _sample_sizes(block, years, errors), {"likelihood": _binomial(draft, block, years)}
    else:
        keys = {"error_column": "cv", "likelihood": _of_values(draft, block, years, kind)}
    if block.kind in RECAPTURES:
        keys["detection"] = block.scalar("detection", 1)
    header = ["year", *bins.header, "proportion", "sample_size" if kind == "binomial" else "cv"]
    for at, (label, measures) in enumerate(pairs.items()):
        name = draft.name("observation", f"{block.label}_{label}" if len(pairs) > 1 else block.label)
        rows = [
            [year, *cells, share, error]
            for year, own, own_errors in zip(years, shares[:, at], errors[:, at], strict=True)
            for cells, share, error in zip(bins.cells, own, own_errors, strict=True)
            if error > 0 or kind != "binomial"  # a sample of none adds nothing
        ]
        table = {"type": "proportion", "data": draft.add_table(name, block.place, header, rows), **measures}
        weight = unless_one(block.number("likelihood_multiplier", 1))
        draft.add("observation", name, block.place, table | bins.keys | {"weight": weight} | keys)


def _measures(draft: Draft, block: Block) -> dict[str, dict[str, Any]]:
    """For each set of columns: the animals of the kind, and those among which they are counted."""
    if block.kind == MIGRATING:
        when = timing(draft, block, within_process=True, share=0)
        after = timing(draft, block, within_process=True, share=1)
        return {
            label: {"of": numbers | after, "among": numbers | when, "complement": True}
            for label, numbers in _numbers(draft, block, "categories", None)
        }
    when = timing(draft, block, within_process=block.kind.startswith("process_"))
    if block.kind in RECAPTURES:
        some = _numbers(draft, block, "tagged_categories", "tagged_selectivities")
        sampled = _numbers(draft, block, "categories", "selectivities")
    elif block.kind == MATURE:
        some = _numbers(draft, block, "categories", None)
        sampled = _numbers(draft, block, "total_categories", None, draft.categories.groups(block))
    else:
        some = _numbers(draft, block, "categories", "selectivities")
        sampled = _numbers(
            draft, block, "total_categories", "selectivities_for_total_categories|total_selectivities"
        )
    if len(some) != len(sampled):
        raise block.error("categories", f"has {len(some)} sets of categories to count among {len(sampled)}")
    return {
        label: {"of": of | when, "among": among | when}
        for (label, of), (_, among) in zip(some, sampled, strict=True)
    }


def _numbers(
    draft: Draft, block: Block, key: str, selectivities: str | None, besides: Sequence[list[str]] = ()
) -> list[tuple[str, dict[str, Any]]]:
    groups = draft.categories.groups(block, key, repeats=True)
    for group, others in zip(groups, besides, strict=False):
        if set(group) & set(others):
            block.refuse(key, "must not repeat any of categories, which Casal2 would count twice")
        group += [name for name in others if name not in group]
    found = []
    for at, group in enumerate(groups):
        measure: dict[str, Any] = {"type": "numbers", "categories": draft.only(group)}
        if selectivities and block.has(selectivities):
            chosen = listed_selectivities(draft, block, selectivities, groups, at)
            measure["selectivity"] = selectivity_of(draft, chosen)
        found.append(("_".join(group), measure))
    return found


def _bins(draft: Draft, block: Block) -> Bins:
    if draft.sizes or block.kind == "tag_recapture_by_length":
        return Bins(("size", "to"), draft.length_spans(*length_edges(draft, block)))
    first, last, plus = ages_of(draft, block)
    if plus and block.kind in (MATURE, MIGRATING) and last < draft.ages[-1]:
        draft.note(f"As in Casal2, the plus group of {block} holds only the ages above its max_age.")
        oldest = f"{last + 1}+"
    else:
        oldest = f"{last}+" if plus else str(last)
    return Bins(("age",), [*([age] for age in range(first, last)), [oldest]], ageing_error_of(draft, block))


def _sample_sizes(block: Block, years: list[int], sizes: np.ndarray) -> np.ndarray:
    key = "process_errors|process_error"
    if block.kind in RECAPTURES or not block.has(key):
        return sizes
    limits = np.reshape(block.numbers(key, len(years)), (-1, 1, 1))
    return np.where(limits > 0, sizes * limits / np.where(limits > 0, sizes + limits, 1), sizes)


def _binomial(draft: Draft, block: Block, years: list[int]) -> dict[str, Any]:
    multiplier = block.number("error_value_multiplier", 1)
    weight: Any = unless_one(multiplier)
    if block.kind in RECAPTURES and block.has("dispersion"):
        dispersions = block.numbers("dispersion", len(years))
        if min(dispersions) <= 0:
            raise block.error("dispersion", "must be above zero")
        weights = {year: Number(multiplier / own) for year, own in zip(years, dispersions, strict=True)}
        weight = draft.by_year(weights, weights[years[0]])
    return {"type": "binomial", "data_weight": weight, "expected_floor": block.number("delta", DELTA) or None}


def _of_values(draft: Draft, block: Block, years: list[int], kind: str) -> dict[str, Any]:
    if block.number("delta", DELTA) > 1e-4:
        block.refuse("delta", f"a floor above 0.0001 is not supported for a {kind} share")
    return {
        "type": kind,
        "sd_is": "cv",
        "process_error": process_errors(draft, block, years),
        "sd_multiplier": unless_one(block.number("error_value_multiplier", 1)),
        "bias_correction": kind == "lognormal" or None,
    }
