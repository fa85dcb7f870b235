"""The @process blocks of recruitment and ageing."""

import itertools
import math
from statistics import fmean
from typing import Any

from koura.importers.casal2.addresses import is_addressed
from koura.importers.casal2.blocks import Block, Series
from koura.importers.casal2.draft import Draft
from koura.importers.numbers import Number, formula

_DEVIATING = "recruitment_beverton_holt_with_deviations"
CURVES = {
    "recruitment_beverton_holt": "beverton_holt",
    _DEVIATING: "beverton_holt",
    "recruitment_ricker": "ricker",
}
CONSTANT = ("recruitment_constant", "constant_recruitment")


def read_ageing(draft: Draft, block: Block) -> None:
    ageing = [one for step in draft.steps.values() for one in step.processes if one.kind == "ageing"]
    ageing = list(dict.fromkeys(ageing))
    aged = sorted(name for one in ageing for name in draft.categories.listed(one))
    if aged != sorted(draft.categories.names):
        block.refuse("categories", "every category must be aged, once a year")
    if block is not ageing[0]:  # the first stands for all
        between = (step.processes[step.processes.index(ageing[0]) :] for step in draft.steps_with(ageing[0]))
        if not any(block in itertools.takewhile(ageing.__contains__, later) for later in between):
            block.refuse(None, f"must come straight after {ageing[0].label}: all categories age together")
        return
    _add_once_a_year(draft, block, {"type": "ageing", "plus_group": None if draft.plus_group else False})


def read_recruitment(draft: Draft, block: Block) -> None:
    """Makes its lag."""
    kind, categories = block.kind, draft.categories.listed(block)
    table: dict[str, Any] = {"type": "recruitment"}
    if kind in CURVES and block.has("b0") == block.has("r0"):
        raise block.error(None, "needs either b0 or r0")
    amount = "b0" if kind in CURVES and block.has("b0") else "r0"
    table[amount.upper()] = block.scalar(amount)
    table |= _shares(draft, block, categories)
    age = 0 if draft.sizes else block.integer("age", draft.ages[0])
    if draft.sizes:
        table["sizes"] = _sizes(draft, block, categories)
    elif age not in draft.ages:
        raise block.error("age", "is not one of the model's ages")
    elif age != draft.ages[0]:
        table["sizes"] = {
            "type": "values",
            "values": draft.by_bin([Number(float(a == age)) for a in draft.ages]),
        }
    if kind in CURVES:
        spawners = draft.named_by(block, "ssb", "derived_quantity")
        given = bool(draft.sizes) or block.has("ssb_offset")
        lag = draft.made[block] = (
            block.integer("ssb_offset") if given else _usual_lag(draft, block, spawners, age)
        )
        table |= {
            "stock_recruit": {"type": CURVES[kind], "steepness": block.scalar("steepness", 1)},
            "spawners": draft.name("measure", spawners.label, spawners),
            "lag": lag,
            **(_deviations(draft, block) if kind == _DEVIATING else _strengths(draft, block, lag)),
        }
        key = "b0_initialisation_phase|b0_intialisation_phase"
        if (
            block.has(key)
            and draft.find("initialisation_phase", block.word(key), block, key) not in draft.phases[:1]
        ):
            block.refuse(key, "must be the first phase")
    _add_once_a_year(draft, block, table)


def _shares(draft: Draft, block: Block, categories: list[str]) -> dict[str, Any]:
    values = (
        block.numbers("proportions", len(categories))
        if block.has("proportions")
        else [1 / len(categories)] * len(categories)
    )
    if not math.isclose(sum(values), 1, abs_tol=1e-5):
        block.refuse("proportions", f"add up to {sum(values):g}, not 1")
    shares = dict(zip(categories, block.vector("proportions", categories, values), strict=True))
    if varied := is_addressed(draft, block, "proportions"):
        draft.note(f"Koura scales the proportions of {block} to sum to 1, and Casal2 does not.")
    receiving = [name for name, share in shares.items() if share.value or varied]
    unequal = varied or len({shares[name].value for name in receiving}) > 1
    return {"categories": draft.only(receiving), "share": draft.by_category(shares) if unequal else None}


def _sizes(draft: Draft, block: Block, categories: list[str]) -> dict[str, Any]:
    keys = {}
    for key, own in (
        ("mean", "initial_mean_length|inital_mean_length"),
        ("cv", "initial_length_cv|inital_length_cv"),
    ):
        values = block.numbers(own)
        numbers = block.vector(block.spelling(own) or own, range(1, len(values) + 1), values)
        if len(numbers) not in (1, len(categories)):
            raise block.error(own, f"has {len(numbers)} values where {len(categories)} are needed")
        each = dict(zip(categories, itertools.cycle(numbers)))
        keys[key] = draft.by_category({name: each.get(name, numbers[0]) for name in draft.categories.names})
    return {"type": "binned_normal", **keys, "cutoff": 5, "normal_cdf": "rational"}


def _add_once_a_year(draft: Draft, block: Block, table: dict[str, Any]) -> None:
    draft.runs(block, draft.add("process", draft.name("process", block.label, block), block.place, table))
    if len(draft.steps_with(block)) > 1:
        block.refuse(None, f"{table['type']} in more than one time step is not supported")


def _deviations(draft: Draft, block: Block) -> dict[str, Any]:
    """exp(deviation - b sigma_r^2 / 2), where b follows a ramp."""
    keys = (
        "last_year_with_no_bias",
        "first_year_with_bias",
        "last_year_with_bias",
        "first_recent_year_with_no_bias",
    )
    before, _, full_to, after = map(block.integer, keys)
    if block.has("deviation_years") and block.integers("deviation_years") != list(draft.years):
        raise block.error("deviation_years", "must be the model's years")
    # Casal2's arithmetic is in whole numbers, so that its ramp rises in one step, and cannot fall.
    ramp = {year: float(before < year <= full_to) for year in draft.years}
    if falling := [year for year in draft.years if full_to < year < after]:
        ramp |= {year: (after - year) / (after - full_to) for year in falling}
        draft.note(
            f"The bias ramp of {block} falls in a line, as Casal2's manual says. Its program may differ."
        )
    values = block.vector("deviation_values", draft.years, block.numbers("deviation_values"))
    deviations, shares = (
        Number(
            0,
            f"{block.label}_{name}",
            definition=draft.by_year(dict(zip(draft.years, numbers, strict=True)), Number(0)),
        )
        for name, numbers in (("deviations", values), ("bias_ramp", map(Number, ramp.values())))
    )
    scale = block.scalar("b_max", 0.85), block.scalar("sigma_r")
    strength = formula("exp({0} - {1} * {2} * {3}^2 / 2)", deviations, shares, *scale)
    return {"strength": draft.by_year(dict.fromkeys(draft.years, strength), Number(1), keep_axis=True)}


def _usual_lag(draft: Draft, block: Block, spawners: Block, age: int) -> int:
    """The years from spawning to recruitment, from the order of those two and ageing in the year."""
    spawning_step, order = draft.step_of(spawners), ""
    kills = [one for one in spawning_step.mortality if one not in draft.inserted]
    for step in draft.steps.values():
        for process in (one for one in step.processes if one not in draft.inserted):
            spawning = step is spawning_step and process in kills[-1:]
            order += "R" if process is block else "A" if process.kind == "ageing" else ".S"[spawning]
        order += "S" if step is spawning_step and not kills else ""
    if order.count("A") > 1:
        raise block.error(None, "needs ssb_offset, as in Casal2, where there are several ageing processes")
    plain = order.replace(".", "")
    shift = {"RAS": 1, "SAR": -1}.get(plain, 0)
    # Casal2 numbers the places of recruitment and ageing in two ways, so it can miss the order of neighbours.
    if (plain == "RAS" and "RA" in order) or (plain == "SAR" and "AR" in order and not kills):
        draft.note(
            f"As in Casal2, the ssb_offset of {block} is {age}, though the order of the year implies "
            f"{max(age + shift, 0)}. Check it against Casal2's report."
        )
        return age
    return max(age + shift, 0)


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
    elif key != "ycs_values" and (
        is_addressed(draft, block, key, ["estimate"]) or abs(fmean(values) - 1) > 1e-6
    ):
        draft.note(
            f"{block} has no standardise_years, so its multipliers are used as they are. Casal2's latest "
            "source standardises over all years then: if your version does, list them and import again."
        )
    return keys | {
        "strength": draft.by_year(dict(zip(draft.years, numbers, strict=True)), Number(1), keep_axis=True)
    }
