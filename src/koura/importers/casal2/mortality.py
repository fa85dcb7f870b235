"""The @process blocks of natural and fishing mortality, and the @penalty on catch not taken."""

import math
from typing import Any

import attrs

from koura.errors import nearest
from koura.importers.casal2.blocks import Block, Line
from koura.importers.casal2.draft import Draft, Fishery, Step
from koura.importers.casal2.population import GRAMS
from koura.importers.casal2.selectivities import find_selectivity, listed_selectivities, selectivity_of

EVENTS = {"mortality_event": "numbers", "mortality_event_biomass": "weight"}
_COLUMNS = ("method", "category", "selectivity", "u_max", "time_step", "penalty")
_OPTIONAL = ("biomass", "u")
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
    amounts: dict[int, float] = attrs.field(factory=dict, eq=False)  # by year


def read_penalty(draft: Draft, block: Block) -> None:
    block.option("type", ("process",))
    draft.made[block] = block.number("multiplier", 1), "log" if block.switch("log_scale", False) else "linear"


def read_constant_rate(draft: Draft, block: Block) -> None:
    name = _add_natural(draft, block, draft.name("process", block.label, block))
    for step in draft.steps_with(block):
        step.steps[block] = name


def read_instantaneous(draft: Draft, block: Block) -> None:
    name = draft.name("process", block.label, block)
    natural = _add_natural(draft, block, draft.name("process", "natural"))
    methods = _methods(draft, block)
    _read_catches(draft, block, methods)
    _add_fishing(draft, block, name, methods, natural)
    for step in draft.steps_with(block):
        step.steps[block] = name if any(method.step is step for method in methods.values()) else natural


def read_event(draft: Draft, block: Block) -> None:
    first, *others = draft.steps_with(block)
    if others:
        block.refuse(None, "an event in more than one time step is not supported")
    years = block.integers("years")
    if len(set(years)) < len(years) or not set(years) <= set(draft.years):
        block.refuse("years", "must be years of the model, each listed once")
    method = Method(
        first,
        block.number("u_max", 0.99),
        _penalty(draft, block.word("penalty", "none"), block, "penalty"),
        EVENTS[block.word("type").lower()],
        selectivities=listed_selectivities(draft, block, "selectivities", draft.categories.groups(block)),
        amounts=dict(zip(years, block.numbers("catches", len(years)), strict=True)),
    )
    first.steps[block] = draft.name("process", block.label, block)
    _add_fishing(draft, block, first.steps[block], {block.label: method}, None)


def _add_natural(draft: Draft, block: Block, name: str) -> str:
    groups, categories = draft.categories.groups(block), draft.categories.listed(block)
    rates = block.vector("m", categories, block.numbers("m", len(categories)))
    table = {"type": "natural_mortality", "M": draft.by_category(dict(zip(categories, rates, strict=True)))}
    if block.has(key := "relative_m_by_age|selectivities"):
        table["relative"] = selectivity_of(draft, listed_selectivities(draft, block, key, groups))
    shares = _shares_of_year(draft, block)
    draft.season_lengths = draft.season_lengths or (
        shares if math.isclose(sum(shares), 1, abs_tol=1e-7) else None
    )
    if shares != draft.season_lengths:
        table["duration"] = draft.by_season(shares)
    return draft.add("process", name, block.place, table)


def _shares_of_year(draft: Draft, block: Block) -> list[float]:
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
    for column in columns:
        if column not in (*_COLUMNS, *_OPTIONAL) or columns.count(column) > 1:
            block.refuse(header, f"the column {column} is not supported, or is given twice")
    if missing := [column for column in _COLUMNS if column not in columns]:
        raise block.error(header, f"the method table needs the column {missing[0]}")
    methods: dict[str, Method] = {}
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
        chosen = methods[cells["method"]].selectivities
        for category in draft.categories.listed(block, row, [cells["category"]]):
            if category in chosen or category not in draft.categories.listed(block):
                block.refuse(row, f"{category} must be among the process's categories, and have one row")
            chosen[category] = find_selectivity(draft, cells["selectivity"], block, row)
    return methods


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
        elif year > draft.years[-1]:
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


def _add_fishing(
    draft: Draft, block: Block, name: str, methods: dict[str, Method], natural: str | None
) -> None:
    fleets = {draft.name("fleet", label): method for label, method in methods.items()}
    draft.fisheries[block] = {
        label: Fishery(
            fleet, one.step, list(one.selectivities), frozenset(filter(one.amounts.get, draft.years))
        )
        for label, (fleet, one) in zip(methods, fleets.items(), strict=True)
    }
    if not fleets:
        return
    rows = ([year, *(method.amounts.get(year, 0) for method in fleets.values())] for year in draft.years)
    catches = draft.add_table("catch", block.place, ["year", *fleets], rows)
    for fleet, method in fleets.items():
        table = {
            "harvest_rate" if method.is_rate else "catch": {"table": catches, "column": fleet},
            "counted_in": "numbers" if method.unit == "numbers" else None,
            "selectivity": selectivity_of(draft, method.selectivities, exclusive=True),
            "seasons": [method.step.name] if len(draft.steps) > 1 else None,
        }
        draft.add("fleet", fleet, block.place, table)
    table = {"type": "fishing", "fleets": list(fleets), "natural_mortality": natural}
    draft.add(
        "process", name, block.place, table | _cap(draft, block, fleets) | _shortfall(draft, block, fleets)
    )
    if natural is None:  # an event caps its rate, whatever the selectivities are
        draft.tree["process"][name]["cap_on"] = "fleets"
    draft.comments[f"process.{name}.cap_band"] = "a sharp cap, as in Casal2"


def _cap(draft: Draft, block: Block, fleets: dict[str, Method]) -> dict[str, Any]:
    caps = []
    for step in draft.steps.values():
        together = [method for method in fleets.values() if method.step is step]
        caps.append((together or list(fleets.values()))[0].cap)
        if any(method.cap != caps[-1] for method in together):
            block.refuse("table method", "methods of one time step with different u_max are not supported")
        if len({frozenset(method.selectivities) for method in together}) > 1:
            draft.notes.append(
                f"If u_max is reached in {step.name}, Koura scales down all the fisheries of {block.label}; "
                "Casal2 scales only those that take the category concerned."
            )
    if not all(0 < cap <= 1 for cap in caps):
        block.refuse("table method|u_max", "u_max must be above 0 and at most 1")
    return {
        "max_exploitation": draft.by_season([min(cap, _HIGHEST_CAP) for cap in caps]),
        "cap_band": _SHARP_CAP,
    }


def _shortfall(draft: Draft, block: Block, fleets: dict[str, Method]) -> dict[str, Any]:
    penalties = {name: draft.made.get(method.penalty or block, (0, None)) for name, method in fleets.items()}
    scales = {scale for weight, scale in penalties.values() if weight}
    if len(scales) > 1:
        block.refuse("table method", "penalties with and without log_scale in one process are not supported")
    usual = max(weight for weight, _ in penalties.values())
    for name, (own, _) in penalties.items():
        if own != usual:
            draft.tree["fleet"][name]["shortfall_weight"] = own
    return {"shortfall_weight": usual, "shortfall_scale": "linear" if "linear" in scales else None}
