"""Observations of proportions and removals, by age and by length, and their @ageing_error."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from koura.errors import InputError, nearest
from koura.importers.casal2.addresses import is_addressed
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.measures import counted, timing
from koura.importers.casal2.observations import DELTA, likelihood_of, rows_by_year, unless_one, years_of
from koura.importers.layout import number_text
from koura.importers.numbers import Number, Vector, formula

_REMOVALS = {"": "kept", "_retained": "kept", "_retained_total": "caught"}  # by the end of the type's name
_ROUNDING = 0.01  # how far from 1 rounded proportions may add up to
FOR_GROWTH = "tag_recapture_by_length_for_growth"
TYPES = (
    *(
        f"{kind}_{axis}"
        for kind in ("proportions_at", "process_proportions_at")
        for axis in ("age", "length")
    ),
    *(f"process_removals_by_{axis}{end}" for axis in ("age", "length") for end in _REMOVALS),
    FOR_GROWTH,
)
Groups = Sequence[Sequence[str]]


def read_ageing_error(draft: Draft, block: Block) -> None:
    kind = block.option("type", ("none", "data", "normal", "off_by_one"))
    table: dict[str, Any] = {"type": kind}
    if kind == "data":
        rows = [block.row_numbers(row) for row in block.table("data|table")]
        if {len(rows), *map(len, rows)} != {len(draft.ages)}:
            raise block.error(
                "table data|table table",
                f"needs {len(draft.ages)} rows of {len(draft.ages)}, one for each age",
            )
        table = {"type": "matrix", "data": [[age, *row] for age, row in zip(draft.ages, rows, strict=True)]}
        draft.ignore_keys(block, "it only checks the data", "tolerance")
    elif kind != "none":
        keys = {"cv": "cv"} if kind == "normal" else {"younger": "p1", "older": "p2"}
        table |= {key: block.scalar(own) for key, own in keys.items()}
        table |= {"exact_below": block.integer("k", 0) or None, "above": None if draft.plus_group else "drop"}
    draft.made[block] = None if kind == "none" else table


def read_composition(draft: Draft, block: Block) -> None:
    kind, groups, years = block.word("type").lower(), draft.categories.groups(block), years_of(draft, block)
    name, by_age = draft.name("observation", block.label), "_age" in kind
    likelihood = likelihood_of(
        draft, block, ("multinomial", "lognormal", "dirichlet", "dirichlet_multinomial")
    )
    if "removals" in kind:
        sampled = _removals(draft, block, groups, years)
    else:
        when = timing(draft, block, within_process=kind.startswith("process_"))
        sampled = {"measure": {"type": "numbers", **counted(draft, block, groups), **when}}
    headers, ends = _ages(draft, block) if by_age else _lengths(draft, block)
    width, (key, levels) = len(groups) * len(headers), _levels(draft, name, groups)
    observed, errors = _samples(block, years, width)
    keys = [[year, *level] for year in years for level in levels]
    proportions, row_errors = observed.reshape(len(keys), -1), errors.reshape(len(keys), -1)
    process_error, multiplier = (
        process_errors(draft, block, years),
        block.number("error_value_multiplier", 1),
    )
    if likelihood == "lognormal":
        if not observed.all():
            block.refuse("table obs", "a lognormal likelihood needs every proportion to be above zero")
        header = ["year", *key, "age" if by_age else "length", "proportion", "cv"]
        rows = [
            [*row, *cell]
            for row, values, cvs in zip(keys, proportions, row_errors, strict=True)
            for cell in zip(headers, values, cvs, strict=True)
        ]
        columns: dict[str, Any] = {"column": "proportion", "error_column": "cv"}
        scored = {
            "type": "lognormal_proportions",
            "process_error": process_error,
            "sd_multiplier": unless_one(multiplier),
        }
    else:
        if np.ptp(errors, axis=1).any() and not block.refused:
            block.refuse("table error_values", "a sample size that differs between bins is not supported")
        header = ["year", *key, "sample_size", *headers]
        rows = [
            [*row, size, *values]
            for row, size, values in zip(keys, row_errors[:, 0], proportions, strict=True)
        ]
        if likelihood == "dirichlet_multinomial":
            _check_for_theta(draft, block, years, observed)
        scored, columns = _of_counts(draft, block, likelihood, process_error, multiplier)
    table = {
        "type": "proportions_at_age" if by_age else "proportions_at_size",
        "data": draft.add_table(name, block.place, header, rows),
        **sampled,
        **ends,
        "rescale": None if block.switch("sum_to_one", False) else False,
        "expected_floor": block.number("delta", DELTA),
        **columns,
        "weight": unless_one(block.number("likelihood_multiplier", 1)),
        "likelihood": scored,
    }
    draft.add("observation", name, block.place, table)


def _samples(block: Block, years: list[int], width: int) -> tuple[np.ndarray, np.ndarray]:
    """[year, class]: the proportions, and their sample sizes or CVs."""
    if block.kind != FOR_GROWTH:
        errors = [
            np.broadcast_to(row, width) for row in rows_by_year(block, "error_values", years, [1, width])
        ]
        return np.array(rows_by_year(block, "obs", years, [width])), np.array(errors)
    counts = np.array(rows_by_year(block, "recaptured", years, [width]))
    if not (totals := counts.sum(axis=1, keepdims=True)).all():
        raise block.error("table recaptured", "has a year with no recaptures")
    return counts / totals, np.broadcast_to(totals, counts.shape)


def _check_for_theta(draft: Draft, block: Block, years: list[int], observed: np.ndarray) -> None:
    """Where Casal2's Dirichlet-multinomial is not that distribution."""
    for year, total in zip(years, observed.sum(axis=1), strict=True):
        if abs(total - 1) > _ROUNDING and not block.switch("sum_to_one", False):
            cause = f"the proportions of {year} add up to {total:g}; correct them, or add sum_to_one true"
            block.refuse("table obs", cause)
    why = "it has no effect on a Dirichlet-multinomial"
    draft.ignore_keys(block, why, "error_value_multiplier", "process_errors|process_error")
    if block.number("likelihood_multiplier", 1) != 1:
        draft.note(
            f"Koura multiplies all of {block} by its likelihood_multiplier. Casal2 leaves out the terms in "
            "the total sample size, which changes theta."
        )


def _of_counts(
    draft: Draft, block: Block, kind: str, process_error: Number | Vector | None, multiplier: float
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A likelihood that takes sample sizes, and the observation's keys that go with it."""
    keys: dict[str, Any] = {"sample_size_column": "sample_size"}
    if kind == "dirichlet":  # whose process error multiplies the sample size
        error = (
            Number(0, f"{block.label}_weight", definition=process_error)
            if isinstance(process_error, Vector)
            else process_error
        )
        weight = (
            formula(f"{number_text(multiplier)} * ({{0}} + ({{0}} <= 0))", error)
            if error
            else unless_one(multiplier)
        )
        scored = {"type": kind, "data_weight": weight, "observed_floor": block.number("delta", DELTA) / 2}
        return scored, keys | {"rescale": None}
    if kind == "dirichlet_multinomial":
        declared = draft.find("likelihood", block.word("likelihood"), block, "likelihood")
        draft.note(
            "Koura counts the Dirichlet-multinomial's terms in the total sample size once for each sample. "
            "Some versions of Casal2 count them again for each year, which changes theta."
        )
        theta = declared.estimable.get("theta", {"": Number(1)})[""]
        return {"type": kind, "theta": theta}, keys | {"rescale": None, "expected_floor": None}
    if any(is_addressed(draft, block, name) for name in ("process_errors", "process_error")):
        # Koura's multinomial leaves out the factorials of the sample size, which would then matter.
        block.refuse("process_errors", "estimating a multinomial's process error is not supported")
    return {"type": "multinomial", "data_weight": unless_one(multiplier)}, keys | {
        "process_sample_size": process_error
    }


def write_ageing_errors(draft: Draft) -> None:
    for block in draft.each("ageing_error"):
        if block in draft.used and (table := draft.made.get(block)):
            name = draft.add(
                "ageing_error", draft.name("ageing_error", block.label, block), block.place, table
            )
            if "data" in table:
                table["data"] = draft.add_table(
                    name, block.place, ["age", *map(str, draft.ages)], table["data"]
                )


def write_lengths(draft: Draft) -> None:
    """Koura's end bins take the tails, and Casal2's do not, so there is a further bin at each end."""
    observations = [table for table in draft.tree["observation"].values() if "bins" in table]
    edges = draft.sizes
    if draft.lengths and not draft.sizes:
        edges = sorted({0.0} | draft.lengths)
        edges.append(2 * edges[-1] - edges[-2] if len(edges) > 1 else 1.0)
        draft.tree["population"]["lengths"] = edges
    for table in observations:
        own = table["bins"] + ([edges[-1]] if table["above"] == "pool" else [])
        first = edges.index(own[0])
        table["bins"] = None if edges[first : first + len(own)] == own else own


def ages_of(draft: Draft, block: Block) -> tuple[int, int, bool]:
    """The first and last age, and whether the last is a plus group."""
    if draft.sizes:
        raise block.error("type", "a length-based model has no ages")
    first, last = block.integer("min_age"), block.integer("max_age")
    if not draft.ages[0] <= first <= last <= draft.ages[-1]:
        raise block.error("max_age", "min_age and max_age must be among the model's ages, in order")
    return first, last, block.switch("plus_group|age_plus", True)


def ageing_error_of(draft: Draft, block: Block) -> dict[str, Any]:
    labels = [one.label.lower() for one in draft.each("ageing_error")]
    if not block.has("ageing_error") or (
        block.word("ageing_error").lower() == "none" and "none" not in labels
    ):
        return {}
    error = draft.named_by(block, "ageing_error", "ageing_error")
    return {"ageing_error": draft.name("ageing_error", error.label, error) if draft.made.get(error) else None}


def _ages(draft: Draft, block: Block) -> tuple[list[str], dict[str, Any]]:
    first, last, plus = ages_of(draft, block)
    keys = {
        "below": "drop" if first > draft.ages[0] else None,
        "above": None if last == draft.ages[-1] or plus else "drop",
    }
    return [*map(str, range(first, last)), f"{last}+" if plus else str(last)], keys | ageing_error_of(
        draft, block
    )


def length_edges(draft: Draft, block: Block) -> tuple[list[float], bool]:
    """And whether the last begins a plus group."""
    own = block.has("length_bins") or not draft.length_bins
    edges = block.numbers("length_bins") if own else draft.length_bins
    plus = block.switch("plus_group|length_plus", draft.length_plus)
    if len(edges) < 2 or edges[0] < 0 or any(low >= high for low, high in itertools.pairwise(edges)):
        raise block.error("length_bins", "needs at least two lengths, in rising order")
    if draft.length_bins and not set(edges) <= set(draft.length_bins):
        block.refuse("length_bins", "must all be among the length_bins of @model")
    if draft.length_bins and plus and not draft.length_plus:
        block.refuse("plus_group|length_plus", "a plus group needs length_plus true in @model")
    draft.lengths.update(edges)
    return edges, plus


def _lengths(draft: Draft, block: Block) -> tuple[list[str], dict[str, Any]]:
    edges, plus = length_edges(draft, block)
    below = "drop" if edges[0] > (draft.sizes or [0])[0] else None
    keys = {"bins": list(edges), "below": below, "above": "pool" if plus else "drop"}
    return [*map(number_text, edges[:-1]), *([f"{number_text(edges[-1])}+"] if plus else [])], keys


def _removals(draft: Draft, block: Block, groups: Groups, years: list[int]) -> dict[str, Any]:
    process = draft.named_by(block, "mortality_process|mortality_instantaneous_process|process", "process")
    key = "method_of_removal|fishery"
    if process in draft.failed:
        raise InputError()
    known, fisheries = draft.fisheries.get(process, {}), []
    for label in block.words(key):
        found = known.get(label) or next(
            (one for name, one in known.items() if name.lower() == label.lower()), None
        )
        if found is None or found in fisheries:
            raise block.error(key, f"must list methods of {process}, each once. {nearest(label, known)}")
        fisheries.append(found)
    steps = {draft.step_of(block, "time_step", label).name for label in block.words("time_step")}
    if steps != {fishery.step.name for fishery in fisheries}:
        block.refuse("time_step", "must be the time steps of its methods of removal")
    if idle := [year for year in years if not any(year in fishery.years_fished for fishery in fisheries)]:
        block.refuse("years", f"there is no catch to sample in {idle[0]}")
    categories, names = list(itertools.chain(*groups)), [fishery.name for fishery in fisheries]
    fished = {category for fishery in fisheries for category in fishery.categories}
    if spared := [category for category in categories if category not in fished]:
        block.refuse("categories", f"its methods of removal do not take {spared[0]}")
    part = _REMOVALS[ending := re.sub(r"process_removals_by_[a-z]+", "", block.kind)]
    if process.kind.endswith("retained") and not ending:
        block.refuse("type", f"{process} discards: use {block.kind}_retained or {block.kind}_retained_total")
    if len(names) == 1 and part == "kept" and (len(groups) > 1 or fished <= set(categories)):
        return {"fleet": names[0]}
    return {
        "measure": {
            "type": "catch",
            "fleets": names,
            "counted_in": "numbers",
            "part": None if part == "kept" else part,
            "categories": draft.only(categories),
        }
    }


def _levels(draft: Draft, name: str, groups: Groups) -> tuple[list[str], list[list[str]]]:
    """The column that tells the groups apart, if there are several, and what it holds for each."""
    if len(groups) == 1:
        return [], [[]]
    if all(len(group) == 1 for group in groups):
        return ["category"], [[draft.category(group[0])] for group in groups]
    key, listed = f"{name}_categories", set(itertools.chain(*groups))
    rest = [category for category in draft.categories.names if category not in listed]
    members = {
        draft.name(key, "_and_".join(group)): list(map(draft.category, group))
        for group in (*groups, rest)
        if group
    }
    draft.tree["group"][key] = members
    return [key], [[level] for level in list(members)[: len(groups)]]


def process_errors(draft: Draft, block: Block, years: list[int]) -> Number | Vector | None:
    key = block.spelling("process_errors|process_error") or "process_errors"
    values = block.numbers(key) if block.has(key) else [0.0]
    if not any(values) and not is_addressed(draft, block, key):
        return None
    if len(values) == 1:
        return block.vector(key, [1], values)[0]
    given = dict(zip(years, block.vector(key, range(1, len(years) + 1), values), strict=True))
    return draft.by_year(given, Number(0))
