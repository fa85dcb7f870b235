"""The title and unit of each indicator and measure: as declared, or else from what it is made of."""

import re
from collections.abc import Callable
from functools import cache

from koura.framework.components import units
from koura.framework.components.indicator import FormulaIndicator, Indicator, MeasureAt
from koura.framework.components.measure import Measure
from koura.framework.engine.system import System
from koura.measures.rates import Ratio

_RELATIONS = {
    "divide": "over",
    "less": "below",
    "greater": "above",
    "less_equal": "at most",
    "greater_equal": "at least",
}
_SUMMARIES = {"mean": "Mean", "min": "Least", "max": "Greatest", "sum": "Total"}
_EQUILIBRIA = {"unfished": "when unfished", "initial": "at the start", "msy": "at MSY"}


def as_heading(name: str) -> str:
    """A name from a model file."""
    return name[:1].upper() + name[1:].replace("_", " ")


def level_name(axis: str, label: str) -> str:
    """A bare number says nothing, so area "1" is "area 1"."""
    return f"{axis} {label}" if re.fullmatch(r"-?\d+(\.\d+)?", label) else label


def measure_unit(system: System, measure: Measure) -> str:
    return measure.unit_in(system.population.weight_unit)


def measure_title(measure: Measure) -> str:
    if measure.title:
        return measure.title
    if measure.address != f"measure.{measure.name}":  # it is written inside another table
        if isinstance(measure, Ratio):
            return f"{measure_title(measure.of)} over {_inside(measure_title(measure.to))}"
        return as_heading(measure.type_name)
    return as_heading(measure.name)


def indicator_title(system: System, indicator: Indicator) -> str:
    """What it means. A formula that is no ratio or comparison stands for itself."""
    if indicator.title:
        return indicator.title
    if isinstance(indicator, FormulaIndicator):
        return relation(indicator) or indicator.formula
    if not isinstance(indicator, MeasureAt) or type(indicator) is not MeasureAt:
        return ""
    what, grid = measure_title(indicator.measure), system.grid
    if indicator.rows is None:
        when = _EQUILIBRIA.get(indicator.at, f"at {indicator.at}")
    elif len(years := grid.years[slice(*indicator.rows)]) == 1:
        when = f"in {years[0]}"
    else:
        what, when = f"{_SUMMARIES[indicator.summary]} {_inside(what)}", f"in {years[0]}-{years[-1]}"
    parts = [f"{what} {when}"]
    parts += [indicator.season] if indicator.season and len(grid.seasons) > 1 else []
    parts += [f"area {' and '.join(indicator.areas)}"] if indicator.areas and len(grid.areas) > 1 else []
    other = indicator.relative_to
    if other is None:
        return ", ".join(parts)
    named = other.name if other.name in system.indicators else _inside(indicator_title(system, other))
    return f"{', '.join(parts)}{',' * (len(parts) > 1)} over {named}"


def relation(indicator: Indicator) -> str:
    """As in "Bcurr over Bref", for a formula that divides or compares two things; otherwise empty."""
    if not (isinstance(indicator, FormulaIndicator) and isinstance(indicator.parsed.tree, tuple)):
        return ""
    operator, *operands = indicator.parsed.tree
    if operator not in _RELATIONS or any(isinstance(one, tuple) for one in operands):
        return ""
    first, second = (one if isinstance(one, str) else f"{one:g}" for one in operands)
    return f"{first} {_RELATIONS[operator]} {second}"


def indicator_units(system: System) -> dict[str, str]:
    """By name; empty for a pure number, and where the unit does not follow from the model."""
    powers = _powers(system)
    for found in system.indicators.values():
        for used in reversed(found.with_inputs()):  # inputs first, so that a long chain needs little stack
            powers(used)
    return {name: found.unit or units.in_words(powers(found)) for name, found in system.indicators.items()}


def _powers(system: System) -> Callable[[Indicator], units.Powers]:
    weight, length = system.population.weight_unit, system.population.length_unit
    of_keys = {"weight": weight, "length": length, "length per year": f"{length} per year"}
    of_keys["numbers"] = system.population.numbers_unit
    if system.grid.structure == "size":  # in an age model a curve may be of either
        of_keys |= {"age or length": length, "per age or length": f"per {length}"}

    def of_key(address: str) -> units.Powers:
        cell = system.cells.get(address)
        parameter = system.parameters.get(cell.parameter if cell else address)
        unit = of_keys.get(parameter.key.unit, parameter.key.unit) if parameter else ""
        return units.powers_of("" if " or " in unit else unit, address)

    @cache
    def powers(indicator: Indicator) -> units.Powers:
        if indicator.unit is not None:
            return units.powers_of(indicator.unit)
        if isinstance(indicator, FormulaIndicator):
            others = indicator.others
            return units.of_formula(
                indicator.parsed.tree, lambda name: powers(others[name]) if name in others else of_key(name)
            )
        if not isinstance(indicator, MeasureAt) or type(indicator) is not MeasureAt:
            return units.powers_of(indicator.unit_in(weight), indicator.address)
        own = units.powers_of(indicator.measure.unit_in(weight), indicator.measure.address)
        return units.product(own, powers(indicator.relative_to), -1) if indicator.relative_to else own

    return powers


def _inside(title: str) -> str:
    """As within a sentence. An abbreviation keeps its capitals."""
    return title[:1].lower() + title[1:] if title[1:2].islower() else title
