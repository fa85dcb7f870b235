"""Observations of proportions and removals, by age and by length, and their @ageing_error."""

import itertools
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
from koura.importers.numbers import Number, Vector

TYPES = tuple(
    f"{kind}_{axis}"
    for kind in ("proportions_at", "process_proportions_at", "process_removals_by")
    for axis in ("age", "length")
)
Groups = Sequence[Sequence[str]]


def read_ageing_error(draft: Draft, block: Block) -> None:
    kind = block.option("type", ("none", "data", "normal", "off_by_one"))
    table: dict[str, Any] = {"type": kind}
    if kind == "data":
        rows = [block.row_numbers(row) for row in block.table("data")]
        if {len(rows), *map(len, rows)} != {len(draft.ages)}:
            raise block.error(
                "table data", f"needs {len(draft.ages)} rows of {len(draft.ages)}, one for each age"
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
    name, by_age = draft.name("observation", block.label), kind.endswith("age")
    likelihood = likelihood_of(draft, block, ("multinomial", "lognormal"))
    if "removals" in kind:
        sampled = _removals(draft, block, groups, years)
    else:
        when = timing(draft, block, within_process=kind.startswith("process_"))
        sampled = {"measure": {"type": "numbers", **counted(draft, block, groups), **when}}
    headers, ends = _ages(draft, block) if by_age else _lengths(draft, block)
    width, (key, levels) = len(groups) * len(headers), _levels(draft, name, groups)
    observed = np.array(rows_by_year(block, "obs", years, [width]))
    errors = np.array(
        [np.broadcast_to(row, width) for row in rows_by_year(block, "error_values", years, [1, width])]
    )
    keys = [[year, *level] for year in years for level in levels]
    proportions, row_errors = observed.reshape(len(keys), -1), errors.reshape(len(keys), -1)
    process_error, multiplier = (
        _process_errors(draft, block, years),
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
        if likelihood == "multinomial" and np.ptp(errors, axis=1).any():
            block.refuse("table error_values", "a sample size that differs between bins is not supported")
        if any(is_addressed(draft, block, name) for name in ("process_errors", "process_error")):
            # Koura's multinomial leaves out the factorials of the sample size, which would then matter.
            block.refuse("process_errors", "estimating a multinomial's process error is not supported")
        header = ["year", *key, "sample_size", *headers]
        rows = [
            [*row, size, *values]
            for row, size, values in zip(keys, row_errors[:, 0], proportions, strict=True)
        ]
        columns = {"sample_size_column": "sample_size", "process_sample_size": process_error}
        scored = {"type": "multinomial", "data_weight": unless_one(multiplier)}
    table = {
        "type": "proportions_at_age" if by_age else "proportions_at_size",
        "data": draft.add_table(name, block.place, header, rows),
        **sampled,
        **columns,
        **ends,
        "rescale": None if block.switch("sum_to_one", False) else False,
        "expected_floor": block.number("delta", DELTA),
        "weight": unless_one(block.number("likelihood_multiplier", 1)),
        "likelihood": scored,
    }
    draft.add("observation", name, block.place, table)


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
    if not observations:
        return
    edges = sorted({0.0}.union(*(table["bins"] for table in observations)))
    edges.append(2 * edges[-1] - edges[-2] if len(edges) > 1 else 1.0)
    draft.tree["population"]["lengths"] = edges
    for table in observations:
        own = table["bins"] + ([edges[-1]] if table["above"] == "pool" else [])
        first = edges.index(own[0])
        table["bins"] = None if edges[first : first + len(own)] == own else own


def _ages(draft: Draft, block: Block) -> tuple[list[str], dict[str, Any]]:
    first, last = block.integer("min_age"), block.integer("max_age")
    if not draft.ages[0] <= first <= last <= draft.ages[-1]:
        raise block.error("max_age", "min_age and max_age must be among the model's ages, in order")
    plus = block.switch("plus_group|age_plus", True)
    keys = {
        "below": "drop" if first > draft.ages[0] else None,
        "above": None if last == draft.ages[-1] or plus else "drop",
    }
    if block.has("ageing_error"):
        declared = draft.each("ageing_error")
        if block.word("ageing_error").lower() != "none" or any(
            one.label.lower() == "none" for one in declared
        ):
            error = draft.named_by(block, "ageing_error", "ageing_error")
            keys["ageing_error"] = (
                draft.name("ageing_error", error.label, error) if draft.made.get(error) else None
            )
    return [*map(str, range(first, last)), f"{last}+" if plus else str(last)], keys


def _lengths(draft: Draft, block: Block) -> tuple[list[str], dict[str, Any]]:
    edges = (
        block.numbers("length_bins")
        if block.has("length_bins") or not draft.length_bins
        else draft.length_bins
    )
    plus = block.switch("plus_group|length_plus", draft.length_plus)
    if len(edges) < 2 or edges[0] < 0 or any(low >= high for low, high in itertools.pairwise(edges)):
        raise block.error("length_bins", "needs at least two lengths, in rising order")
    if draft.length_bins and not set(edges) <= set(draft.length_bins):
        block.refuse("length_bins", "must all be among the length_bins of @model")
    if draft.length_bins and plus and not draft.length_plus:
        block.refuse("plus_group|length_plus", "a plus group needs length_plus true in @model")
    keys = {"bins": list(edges), "below": "drop" if edges[0] else None, "above": "pool" if plus else "drop"}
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
    if len(names) == 1 and (len(groups) > 1 or fished <= set(categories)):
        return {"fleet": names[0]}
    return {
        "measure": {
            "type": "catch",
            "fleets": names,
            "counted_in": "numbers",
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


def _process_errors(draft: Draft, block: Block, years: list[int]) -> Number | Vector | None:
    key = block.spelling("process_errors|process_error") or "process_errors"
    values = block.numbers(key) if block.has(key) else [0.0]
    if not any(values) and not is_addressed(draft, block, key):
        return None
    if len(values) == 1:
        return block.vector(key, [1], values)[0]
    given = dict(zip(years, block.vector(key, range(1, len(years) + 1), values), strict=True))
    return Vector("year", {str(year): given.get(year, Number(0)) for year in draft.years})
