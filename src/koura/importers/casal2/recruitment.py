"""The @process blocks of recruitment and ageing."""

import math
from typing import Any

from koura.importers.casal2.blocks import Block, Series
from koura.importers.casal2.draft import Draft
from koura.importers.numbers import Number, Vector

CURVES = {"recruitment_beverton_holt": "beverton_holt", "recruitment_ricker": "ricker"}
CONSTANT = ("recruitment_constant", "constant_recruitment")


def read_ageing(draft: Draft, block: Block) -> None:
    if draft.only(draft.categories.listed(block)):
        block.refuse("categories", "ageing only some of the categories is not supported")
    _add_once_a_year(draft, block, {"type": "ageing", "plus_group": None if draft.plus_group else False})


def read_recruitment(draft: Draft, block: Block) -> None:
    kind, age = block.word("type").lower(), block.integer("age", draft.ages[0])
    if age not in draft.ages:
        raise block.error("age", "is not one of the model's ages")
    table: dict[str, Any] = {"type": "recruitment"}
    if kind in CURVES and block.has("b0") == block.has("r0"):
        raise block.error(None, "needs either b0 or r0")
    amount = "b0" if kind in CURVES and block.has("b0") else "r0"
    table[amount.upper()] = block.scalar(amount)
    categories = draft.categories.listed(block)
    shares = [1 / len(categories)] * len(categories)
    if block.has("proportions"):
        shares = block.numbers("proportions", len(categories))
    if not math.isclose(sum(shares), 1, abs_tol=1e-5):
        block.refuse("proportions", f"add up to {sum(shares):g}, not 1")
    if len(set(shares)) > 1 or draft.only(categories):
        table["share"] = draft.by_category(dict(zip(categories, map(Number, shares), strict=True)))
    if age != draft.ages[0]:
        at_age = Vector("bin", {str(other): Number(float(other == age)) for other in draft.ages})
        table["sizes"] = {"type": "values", "values": at_age}
    if kind in CURVES:
        spawners = draft.named_by(block, "ssb", "derived_quantity")
        lag = (
            block.integer("ssb_offset")
            if block.has("ssb_offset")
            else _usual_lag(draft, block, spawners, age)
        )
        table |= {
            "stock_recruit": {"type": CURVES[kind], "steepness": block.scalar("steepness", 1)},
            "spawners": draft.name("measure", spawners.label, spawners),
            "lag": lag,
            **_strengths(draft, block, lag),
        }
        if block.has(key := "b0_initialisation_phase|b0_intialisation_phase"):
            draft.find("initialisation_phase", block.word(key), block, key)
    _add_once_a_year(draft, block, table)


def _add_once_a_year(draft: Draft, block: Block, table: dict[str, Any]) -> None:
    name = draft.add("process", draft.name("process", block.label, block), block.place, table)
    steps = draft.steps_with(block)
    for step in steps:
        step.steps[block] = name
    if len(steps) > 1:
        block.refuse(None, f"{table['type']} in more than one time step is not supported")
    if sum(other["type"] == table["type"] for other in draft.tree["process"].values()) > 1:
        block.refuse(None, f"more than one {table['type']} process is not supported")


def _usual_lag(draft: Draft, block: Block, spawners: Block, age: int) -> int:
    """The years from spawning to recruitment, from the order of those two and ageing in the year."""
    spawning_step, order = draft.step_of(spawners), ""
    for step in draft.steps.values():
        for process in step.processes:
            is_ageing = process.has("type") and process.raw("type")[0].lower() == "ageing"
            order += "R" if process is block else "A" if is_ageing else ""
            if step is spawning_step and process is (step.mortality or step.processes)[-1]:
                order += "S"
    return max(age + {"RAS": 1, "SAR": -1}.get(order, 0), 0)


def _strengths(draft: Draft, block: Block, lag: int) -> dict[str, Any]:
    """Before August 2022 they were ycs_values, and known by the year of spawning, not of recruitment."""
    key = block.spelling("recruitment_multipliers|ycs_values") or "recruitment_multipliers"
    values, shift = block.numbers(key), lag if key == "ycs_values" else 0
    indices = [year - shift for year in draft.years]
    if key == "ycs_values" and block.has("ycs_years") and block.integers("ycs_years") != indices:
        raise block.error(
            "ycs_years", f"must be {indices[0]}:{indices[-1]}, since recruits enter after {lag} years"
        )
    if block.has("prior_standardised_ycs") and block.switch("prior_standardised_ycs", False):
        block.refuse("prior_standardised_ycs", "priors on the standardised values are not supported")
    numbers = block.vector(key, indices, values)
    address = f"process.{draft.name('process', block.label, block)}.strength"
    block.series[key] = Series(address, "year", dict(zip(map(str, indices), draft.years, strict=True)))
    keys: dict[str, Any] = {}
    if listing := block.spelling("standardise_years|standardise_ycs_years"):
        years = {year + (lag if "ycs" in listing else 0) for year in block.integers(listing)}
        if not years or not years <= set(draft.years):
            raise block.error(listing, "lists a year that has no recruitment multiplier")
        skipped = sorted(set(range(min(years), max(years))) - years)
        keys = {"mean_one_over": [min(years), max(years)], "mean_skips": skipped or None}
    return keys | {"strength": Vector("year", dict(zip(map(str, draft.years), numbers, strict=True)), True)}
