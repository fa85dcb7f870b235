"""Tiny models with made-up data, in which one component is checked."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, nearest
from koura.framework.components.component import Component
from koura.framework.components.estimated import Estimated
from koura.framework.components.keys import Number
from koura.framework.components.process import Process
from koura.runs.loading import load
from koura.testing.properties import check_model

_TRIED = "tried"
_YEARS = list(range(2001, 2007))
_CATCH = [40, 0, 60, 80, 50, 30]
_INDEX = {"year": _YEARS, "value": [1.0, 1.1, 0.9, 0.8, 0.9, 0.85], "sd": [0.1, 0.2, 0.1, 0.3, 0.2, 0.1]}
_STEPS = {
    "age": ["recruitment", "fishing", "natural", "ageing"],
    "size": ["fishing", "natural", "growth", "recruitment"],
    "biomass": ["production", "fishing"],
}
# Where a component of each family goes.
_PLACES = {
    "process": f"process.{_TRIED}",
    "observation": f"observation.{_TRIED}",
    "measure": f"measure.{_TRIED}",
    "curve": "fleet.pots.selectivity",
    "increment": "process.growth.increment",
    "stock_recruit": "process.recruitment.stock_recruit",
    "likelihood": "observation.index.likelihood",
    "prior": "process.natural.M.prior",
}


def check(
    component: Component,
    *,
    structure: str | None = None,
    conserves: bool = False,
    set: Mapping[str, Any] | None = None,
) -> None:
    """Puts a component in a tiny model, estimates its numbers, and runs `check_model` on that.

    The model runs from 2001 to 2006, with ages 1 to 5, or sizes from 40 to 90 in bins of 10. It has the fleet
    "pots" and the measure "stock", and for a process that links areas, "north" and "south". `set` changes it
    by address. `conserves` says that a process must neither add nor remove animals.
    """
    family = getattr(component, "family", None)
    if family not in _PLACES or isinstance(component, type):
        cause = f"must be an object of one of the families {', '.join(_PLACES)}; for others, use check_model"
        raise InputError(Problem("", "component", cause))
    usual = "size" if family == "increment" else "age"
    structure = structure or (component.structures[0] if isinstance(component, Process) else usual)
    if structure not in _STEPS:
        raise InputError(Problem("", "structure", f"cannot be {structure!r}. {nearest(structure, _STEPS)}"))
    changes = {_PLACES[family]: _with_estimates(component)} | _room_for(component, structure)
    model = load(_host(structure), set=changes | dict(set or {}))
    check_model(model, conserving=[_TRIED] if conserves else [])


def _with_estimates(component: Component) -> Component:
    """Each single number that was given, or that the class itself declares, unless it is at its limit."""
    estimates: dict[str, Any] = {}
    for field in attrs.fields(type(component)):
        key, value = field.metadata.get("key"), getattr(component, field.name)
        if isinstance(key, Number) and isinstance(value, np.ndarray) and value.size == 1:
            wanted = not field.inherited or (value.item() != field.default and field.name != "weight")
            if wanted and key.valid.lower < value.item() < key.valid.upper:
                estimates[field.name] = Estimated(value.item())
    return attrs.evolve(component, **estimates)


def _room_for(component: Any, structure: str) -> dict[str, Any]:
    """What else the model needs, for the component to have an effect on its objective."""
    changes: dict[str, Any] = {}
    if component.family == "process":
        steps = _STEPS[structure]
        at = steps.index("fishing") + 1
        changes["season.year.steps"] = [*steps[:at], _TRIED, *steps[at:]]
        if component.links_areas:
            size = "process.production.K" if structure == "biomass" else "process.recruitment.R0"
            changes |= {"population.areas": ["north", "south"], f"{size}.by": "area"}
            changes |= {"fleet.pots.areas": ["north"], "observation.index.areas": ["north"]}
    elif component.family == "stock_recruit":
        changes = {"process.recruitment.spawners": "stock", "process.recruitment.lag": 1}
    elif component.family == "measure":
        at_end = {"measure": _TRIED, "at": "last"}
        changes["penalty.held"] = {"type": "hold", "indicator": at_end, "at": 0.3, "sd": 100}
    elif component.family == "likelihood":
        if component.of_proportions:
            raise InputError(Problem("", "component", "scores proportions; check it with check_model"))
        changes["observation.index.q"] = Estimated(0.001)
        changes |= {} if component.sd is None else {"remove": "observation.index.error_column"}
    return changes


def _host(structure: str) -> dict[str, Any]:
    population: dict[str, Any] = {"structure": structure, "years": [_YEARS[0], _YEARS[-1]]}
    processes: dict[str, Any] = {
        "fishing": {"type": "fishing", "fleets": ["pots"]},
        "production": {"type": "production", "K": Estimated(600), "r": Estimated(0.3)},
        "natural": {"type": "natural_mortality", "M": Estimated(0.3)},
        "recruitment": {"type": "recruitment", "R0": Estimated(1000)},
        "ageing": {"type": "ageing"},
        "growth": {
            "type": "growth",
            "per": "year",
            "increment": {"type": "linear", "sizes": [45, 85], "first": 12, "second": 2},
            "cv": 0.4,
        },
    }
    if structure != "biomass":
        population["bins"] = {"from": 1, "to": 5} if structure == "age" else list(range(40, 91, 10))
        population["weight"] = {"type": "power", "a": 1e-5, "b": 2.8}
    if structure == "age":
        population["length_at_age"] = {"type": "von_bertalanffy", "Linf": 100, "k": 0.3, "cv": 0.15}
    index = {"type": "index", "measure": "stock", "column": "value", "error_column": "sd"}
    return {
        "population": population,
        "season": {"year": {"steps": _STEPS[structure]}},
        "process": {name: processes[name] for name in _STEPS[structure]},
        "fleet": {"pots": {"catch": pd.DataFrame({"year": _YEARS, "catch": _CATCH})}},
        "measure": {"stock": {"type": "biomass"}},
        "observation": {"index": index | {"data": pd.DataFrame(_INDEX), "likelihood": {"type": "lognormal"}}},
    }
