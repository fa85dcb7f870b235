"""The @process blocks of natural and fishing mortality, and the @penalty on catch not taken."""

import itertools
import math
from typing import Any

import attrs

from koura.errors import nearest
from koura.importers.casal2 import initialisation
from koura.importers.casal2.age_weights import weight_of
from koura.importers.casal2.blocks import Block, Line
from koura.importers.casal2.draft import Draft, Fishery, Step
from koura.importers.casal2.population import GRAMS
from koura.importers.casal2.selectivities import find_selectivity, listed_selectivities, selectivity_of

EVENTS = {"mortality_event": "numbers", "mortality_event_biomass": "weight", **initialisation.EVENTS}
_COLUMNS = ("method", "category", "selectivity", "u_max", "time_step", "penalty")
_OPTIONAL = ("biomass", "u", "age_weight_label")
_RETENTION = ("retained_selectivity", "discard_mortality_selectivity")
_SHARP_CAP = 1e-6  # Casal2 stops dead at u_max
_HIGHEST_CAP = 1 - 1e-6


@attrs.define
class Method:
    """A fishery, from its rows of the method table."""

    step: Step
    cap: float
    penalty: Block | None
    unit: str
    is_rate: bool = False
    selectivities: dict[str, Block] = attrs.field(factory=dict, eq=False)  # by category
    retention: dict[str, dict[str, Block]] = attrs.field(factory=dict, eq=False)  # by column and category
    weights: dict[str, str] = attrs.field(factory=dict, eq=False)  # the label of each category's @age_weight
    amounts: dict[int, float] = attrs.field(factory=dict, eq=False)  # by year


def read_penalty(draft: Draft, block: Block) -> None:
    block.option("type", ("process",))
    draft.made[block] = block.number("multiplier", 1), "log" if block.switch("log_scale", False) else "linear"


def read_constant_rate(draft: Draft, block: Block) -> None:
    name = _add_natural(draft, block, draft.name("process", block.label, block))
    draft.runs(block, name)


def read_instantaneous(draft: Draft, block: Block) -> None:
    natural = _add_natural(draft, block, draft.name("process", "natural"))
    methods = _methods(draft, block)
    _read_catches(draft, block, methods)
    fleets = _add_fleets(draft, block, methods)
    sets = {step.name: _overlapping(fleets, step) for step in draft.steps_with(block)}
    together = {name: fleets[name] for found in sets.values() if len(found) == 1 for name in found[0]}
    name = (
        _add_fishing(draft, block, draft.name("process", block.label, block), together, natural)
        if together
        else ""
    )
    later = _split_natural(draft, block, natural, [step for step, found in sets.items() if len(found) > 1])
    for step in draft.steps_with(block):
        found = sets[step.name]
        if len(found) < 2:
            step.steps[block] = [name if found else natural]
            continue
        # Each is capped by itself, so each is a process, between the two halves of natural mortality.
        apart = [
            _add_fishing(draft, block, draft.name("process", f"{block.label}_{next(iter(own))}"), own, None)
            for own in found
        ]
        step.steps[block] = [natural, *apart, later]


def read_event(draft: Draft, block: Block) -> None:
    """Makes the catch that it takes in an initialisation phase, if it is for those."""
    first, *others = draft.steps_with(block)
    if others:
        block.refuse(None, "an event in more than one time step is not supported")
    amounts = {}
    if block.kind in initialisation.EVENTS:
        draft.made[block] = block.scalar("catch")
    else:
        years = block.integers("years")
        if len(set(years)) < len(years) or not set(years) <= set(draft.years):
            block.refuse("years", "must be years of the model, each listed once")
        amounts = dict(zip(years, block.numbers("catches", len(years)), strict=True))
    method = Method(
        first,
        block.number("u_max", 0.99),
        _penalty(draft, block.word("penalty", "none"), block, "penalty"),
        EVENTS[block.kind],
        selectivities=listed_selectivities(draft, block, "selectivities", draft.categories.groups(block)),
        amounts=amounts,
    )
    fleets = _add_fleets(draft, block, {block.label: method})
    draft.runs(
        block, name := _add_fishing(draft, block, draft.name("process", block.label, block), fleets, None)
    )
    draft.tree["process"][name]["cap_on"] = "fleets"  # an event caps its rate, whatever the selectivities are


def _add_natural(draft: Draft, block: Block, name: str) -> str:
    groups, categories = draft.categories.groups(block), draft.categories.listed(block)
    values = block.numbers("m", len(categories))
    rates = block.vector("m", categories, values)
    draft.least_mortality = min(draft.least_mortality, *(value for value in values if value > 0), math.inf)
    table = {"type": "natural_mortality", "M": draft.by_category(dict(zip(categories, rates, strict=True)))}
    if block.has(key := "relative_m_by_age|relative_m_by_length|selectivities"):
        table["relative"] = selectivity_of(draft, listed_selectivities(draft, block, key, groups))
    shares = shares_of_year(draft, block)
    draft.season_lengths = draft.season_lengths or (
        shares if math.isclose(sum(shares), 1, abs_tol=1e-7) else None
    )
    if shares != draft.season_lengths:
        table["duration"] = draft.by_season(shares)
    return draft.add("process", name, block.place, table)


def _split_natural(draft: Draft, block: Block, name: str, halved: list[str]) -> str:
    """Gives a second process half of the natural mortality of some time steps."""
    if not halved:
        return ""
    shares = dict(
        zip((step.name for step in draft.steps.values()), shares_of_year(draft, block), strict=True)
    )
    table = draft.tree["process"][name]
    table["duration"] = draft.by_season([share / (1 + (step in halved)) for step, share in shares.items()])
    rest = draft.by_season([share / 2 * (step in halved) for step, share in shares.items()])
    later = table | {"M": f"process.{name}.M", "duration": rest}
    return draft.add("process", draft.name("process", f"{name}_after_fishing"), block.place, later)


def _overlapping(fleets: dict[str, Method], step: Step) -> list[dict[str, Method]]:
    """A time step's fleets, in sets that take no category in common."""
    sets: list[dict[str, Method]] = []
    for name, method in fleets.items():
        if method.step is step:
            met = [
                own
                for own in sets
                if any(method.selectivities.keys() & one.selectivities.keys() for one in own.values())
            ]
            sets = [own for own in sets if not any(own is other for other in met)]
            sets.append({key: one for own in met for key, one in own.items()} | {name: method})
    return sets


def shares_of_year(draft: Draft, block: Block) -> list[float]:
    """For every time step of the model, from one for each of those in which the process runs."""
    key, steps = "time_step_proportions|time_step_ratio", list(draft.steps.values())
    running = [block in step.processes for step in steps]
    given = block.numbers(key) if block.has(key) or sum(running) > 1 else [1.0]
    if len(given) == 1 and block.word("type").lower() == "mortality_constant_rate":
        given = [1 / sum(running)] * sum(running)
    if len(given) == sum(running):
        remaining = iter(given)
        given = [next(remaining) if runs else 0.0 for runs in running]
    if len(given) != len(steps) or any(
        share and not runs for share, runs in zip(given, running, strict=True)
    ):
        raise block.error(key, f"needs a value for each of the {sum(running)} time steps in which it runs")
    if not math.isclose(sum(given), 1, abs_tol=1e-3) or min(given) < 0:
        block.refuse(key, f"must be shares that add up to 1, and these add up to {sum(given):g}")
    return given


def _methods(draft: Draft, block: Block) -> dict[str, Method]:
    header, *rows = block.table("method")
    columns = [word.lower() for word in header.words]
    retention = _RETENTION if block.kind.endswith("retained") else ()
    for column in columns:
        if column not in (*_COLUMNS, *retention, *_OPTIONAL) or columns.count(column) > 1:
            block.refuse(header, f"the column {column} is not supported, or is given twice")
    if missing := [column for column in (*_COLUMNS, *retention) if column not in columns]:
        raise block.error(header, f"the method table needs the column {missing[0]}")
    methods: dict[str, Method] = {}
    weights: dict[str, str] = {}  # Casal2 keeps one for each category, whatever the method
    defaults = {"biomass": str(block.switch("biomass", True)), "u": "false"}
    for row in rows:
        if len(row.words) != len(columns):
            raise block.error(row, f"has {len(row.words)} values for {len(columns)} columns")
        cells = defaults | dict(zip(columns, row.words, strict=True))
        method = Method(
            draft.step_of(block, row, cells["time_step"]),
            block.as_number(row, cells["u_max"]),
            _penalty(draft, cells["penalty"], block, row),
            "weight" if block.as_switch(row, cells["biomass"]) else "numbers",
            block.as_switch(row, cells["u"]),
        )
        if block not in method.step.processes:
            block.refuse(row, f"the process does not run in {cells['time_step']}")
        if methods.setdefault(cells["method"], method) != method:
            block.refuse(row, "the rows of one method may differ only in category and selectivity")
        method, categories = (
            methods[cells["method"]],
            draft.categories.listed(block, row, [cells["category"]]),
        )
        for category in categories:
            if category in method.selectivities or category not in draft.categories.listed(block):
                block.refuse(row, f"{category} must be among the process's categories, and have one row")
        method.selectivities |= _by_category(draft, block, row, categories, cells["selectivity"])
        method.weights |= _cell_by_category(block, row, categories, cells.get("age_weight_label", "none"))
        weights |= {category: method.weights[category] for category in categories}
        for column in retention:
            method.retention.setdefault(column, {}).update(
                _by_category(draft, block, row, categories, cells[column])
            )
    for label, method in methods.items():
        own, method.weights = method.weights, {category: weights[category] for category in method.weights}
        if own != method.weights and method.unit == "weight":
            draft.note(
                f"As in Casal2, {label} weighs each category by the last age_weight_label that the method "
                "table gives that category, and not by its own."
            )
        if method.retention and draft.made.get(method.penalty or block, (0, ""))[1] == "linear":
            draft.note(
                f"If u_max is reached, Koura's penalty is on the retained catch that {label} does not take. "
                "Casal2's is on the total catch."
            )
    return methods


def _by_category(draft: Draft, block: Block, row: Line, categories: list[str], cell: str) -> dict[str, Block]:
    labels = _cell_by_category(block, row, categories, cell, "selectivities")
    return {category: find_selectivity(draft, label, block, row) for category, label in labels.items()}


def _cell_by_category(
    block: Block, row: Line, categories: list[str], cell: str, what: str = "age weights"
) -> dict[str, str]:
    if len(labels := cell.split(",")) not in (1, len(categories)):
        raise block.error(row, f"has {len(labels)} {what} for {len(categories)} categories")
    return dict(zip(categories, itertools.cycle(labels)))


def _read_catches(draft: Draft, block: Block, methods: dict[str, Method]) -> None:
    header, *rows = block.table("catches|catch")
    known = {name.lower(): name for name in ("year", *methods)}
    columns = [word if word in methods else known.get(word.lower(), word) for word in header.words]
    for column in columns:
        if column not in known.values() and column not in methods:
            raise block.error(header, f"the method table has no method {column}. {nearest(column, methods)}")
    if sorted(columns) != sorted(("year", *methods)):
        raise block.error(header, f"the catches need one column each for: year, {', '.join(methods)}")
    scale = GRAMS[block.option("units", list(GRAMS))] / draft.grams if block.has("units") else 1.0
    seen = set()
    for row in rows:
        if len(values := block.row_numbers(row)) != len(columns):
            raise block.error(row, f"has {len(values)} values for {len(columns)} columns")
        cells = dict(zip(columns, values, strict=True))
        if (year := block.as_integer(row, cells["year"])) in seen or min(values) < 0:
            block.refuse(row, "repeats a year, or has a negative catch")
        elif year > draft.years[-1] and not draft.each("project"):
            draft.ignore(block, f"the catch of {year} comes after final_year", row)
        elif year < draft.years[0]:
            block.refuse(row, f"{year} comes before start_year")
        seen.add(year)
        for name, method in methods.items():
            weighed = method.unit == "weight" and not method.is_rate
            method.amounts[year] = float(f"{cells[name] * scale:.15g}") if weighed else cells[name]


def _penalty(draft: Draft, label: str, block: Block, key: str | Line) -> Block | None:
    if label.lower() == "none":
        return None
    draft.used.add(penalty := draft.find("penalty", label, block, key))
    return penalty


def _add_fleets(draft: Draft, block: Block, methods: dict[str, Method]) -> dict[str, Method]:
    fleets = {draft.name("fleet", label): method for label, method in methods.items()}
    draft.fisheries[block] = {
        label: Fishery(
            fleet, one.step, list(one.selectivities), frozenset(filter(one.amounts.get, draft.years))
        )
        for label, (fleet, one) in zip(methods, fleets.items(), strict=True)
    }
    if not fleets:
        return fleets
    rows = ([year, *(method.amounts.get(year, 0) for method in fleets.values())] for year in draft.all_years)
    catches = draft.add_table("catch", block.place, ["year", *fleets], rows)
    for fleet, method in fleets.items():
        key = "harvest_rate" if method.is_rate else "catch"
        table = {
            key: {"table": catches, "column": fleet},
            "counted_in": "numbers" if method.unit == "numbers" else None,
            "selectivity": selectivity_of(draft, method.selectivities, exclusive=True),
            "seasons": [method.step.name] if len(draft.steps) > 1 else None,
        }
        if method.unit == "weight":
            table["weight"] = weight_of(draft, block, "table method", method.weights)
        if method.retention:
            kept, dying = (selectivity_of(draft, method.retention[column]) for column in _RETENTION)
            table |= {"retention": kept, "discard_mortality": 1, "discard_mortality_curve": dying}
        draft.add("fleet", fleet, block.place, table)
        draft.later_catches[fleet] = key, method.amounts
    return fleets


def _add_fishing(
    draft: Draft, block: Block, name: str, fleets: dict[str, Method], natural: str | None
) -> str:
    table = {"type": "fishing", "fleets": list(fleets), "natural_mortality": natural}
    draft.comments[f"process.{name}.cap_band"] = "a sharp cap, as in Casal2"
    return draft.add(
        "process", name, block.place, table | _cap(draft, block, fleets) | _shortfall(draft, block, fleets)
    )


def _cap(draft: Draft, block: Block, fleets: dict[str, Method]) -> dict[str, Any]:
    caps = []
    for step in draft.steps.values():
        together = [method for method in fleets.values() if method.step is step]
        caps.append((together or list(fleets.values()))[0].cap)
        if any(method.cap != caps[-1] for method in together):
            block.refuse("table method", "methods of one time step with different u_max are not supported")
        if len({frozenset(method.selectivities) for method in together}) > 1:
            draft.note(
                f"If u_max is reached in {step.name}, Koura scales down all the fisheries that overlap; "
                "Casal2 scales only those that take the category concerned."
            )
    if not all(0 < cap <= 1 for cap in caps):
        block.refuse("table method|u_max", "u_max must be above 0 and at most 1")
    return {
        "max_exploitation": draft.by_season([min(cap, _HIGHEST_CAP) for cap in caps]),
        "cap_band": _SHARP_CAP,
    }


def _shortfall(draft: Draft, block: Block, fleets: dict[str, Method]) -> dict[str, Any]:
    penalties = {
        name: draft.made.get(method.penalty, (0, None)) if method.penalty else (0, None)
        for name, method in fleets.items()
    }
    scales = {scale for weight, scale in penalties.values() if weight}
    if len(scales) > 1:
        block.refuse("table method", "penalties with and without log_scale in one process are not supported")
    usual = max(weight for weight, _ in penalties.values())
    for name, (own, _) in penalties.items():
        if own != usual:
            draft.tree["fleet"][name]["shortfall_weight"] = own
    return {"shortfall_weight": usual, "shortfall_scale": "linear" if "linear" in scales else None}
