"""What a component's keys are declared to depend on, for use while a model is built."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from koura.framework.components.arrays import AXES
from koura.framework.components.component import Component
from koura.framework.components.keys import Slot
from koura.framework.components.parameter import Parameter
from koura.framework.components.resolver import Resolver


def parameters_of(resolver: Resolver, item: Any) -> Iterator[Parameter]:
    """Those of a component's numeric keys, of its parts, and of the keys that their formulas name."""
    waiting, seen = [item], set()
    while waiting:
        item = waiting.pop()
        if isinstance(item, Slot) and item.address in resolver.parameters and item.address not in seen:
            seen.add(item.address)
            yield (parameter := resolver.parameters[item.address])
            waiting += [Slot(name) for formula, _ in parameter.formulas for name in formula.names]
        elif isinstance(item, Component):
            waiting += attrs.astuple(item, recurse=False)
        elif isinstance(item, tuple | dict):
            waiting += item.values() if isinstance(item, dict) else item


def differs(parameter: Parameter, axis: str, among: np.ndarray | slice = slice(None)) -> bool:
    """Whether a key is declared differently at some of these positions on an axis."""
    at, deviations = AXES.index(axis), parameter.deviations
    arrays: list[Any] = [parameter.fixed, parameter.index, *(cells for _, cells in parameter.formulas)]
    if deviations is not None:
        if axis == "year":
            return True
        arrays.append(deviations.series_of_cell)
    laid = [np.moveaxis(array, at, 0) for array in arrays if np.ndim(array) and array.shape[at] > 1]
    return any(np.any(array[among] != array[among][:1]) for array in laid)


def with_fixed_values(resolver: Resolver, item: Component) -> Any:
    """A component whose own keys are all plain fixed numbers, holding them; otherwise None."""
    slots = {
        name: value for name, value in attrs.asdict(item, recurse=False).items() if isinstance(value, Slot)
    }
    found = list(parameters_of(resolver, item))
    if len(found) > len(slots) or any(p.index is not None or p.formulas or p.deviations for p in found):
        return None
    values: Any = {name: resolver.parameters[slot.address].fixed for name, slot in slots.items()}
    return attrs.evolve(item, **values)


def refuse_scaled_closed_form(resolver: Resolver, likelihood: Any, *keys: str) -> None:
    """Scaling a closed-form sd adds only a constant to the objective, yet changes residuals and draws."""
    for key in keys if "sd" in likelihood.closed_forms() else ():
        own = resolver.parameters[getattr(likelihood, key).address]
        if own.index is not None or own.formulas or own.deviations or np.any(own.fixed != 1):
            cause = 'cannot weight data whose sd is "closed_form"; use the observation\'s `weight`'
            raise resolver.error(own.address, cause)
