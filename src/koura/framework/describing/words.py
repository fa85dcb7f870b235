"""Components in words, from their declarations: for `koura describe`, `koura check` and the manual."""

import inspect
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from koura.errors import InputError, Problem, nearest
from koura.framework.components.arrays import AXES
from koura.framework.components.component import FAMILIES, TYPES, Component
from koura.framework.components.keys import (
    ANY,
    CLOSED_FORM,
    REQUIRED,
    Key,
    Labels,
    Number,
    Part,
    Setting,
    Slot,
    keys_of,
)
from koura.framework.components.parameter import Parameter
from koura.framework.language.model import Model

_KINDS = {
    bool: "true or false",
    int: "whole number",
    float: "plain number",
    str: "text",
    dict: "table",
    object: "value",
}


def all_types() -> dict[str, type[Component]]:
    """Every component that a model file can declare, as "family.type", or "family" for an only member."""
    return {
        f"{family}.{name}".rstrip("."): TYPES[family][name]
        for family in sorted(FAMILIES)
        for name in sorted(TYPES[family])
    }


def find_types(name: str) -> dict[str, type[Component]]:
    """The components that a type name, a family name or both together stand for."""
    known = all_types()
    if found := {full: cls for full, cls in known.items() if name in (full, cls.type_name, cls.family)}:
        return found
    names = [*FAMILIES, *(cls.type_name for cls in known.values() if cls.type_name)]
    raise InputError(Problem("", name, f"there is no such component. {nearest(name, names)}"))


def summary_of(cls: type[Component]) -> str:
    return " ".join(description_of(cls).split("\n\n")[0].split())


def description_of(cls: type[Component]) -> str:
    return inspect.cleandoc(cls.__doc__ or "")


def key_rows(cls: type[Component]) -> Iterator[tuple[str, str, str, str]]:
    """(key, what it takes, default, meaning), with a class's own keys before those that it inherits."""
    own = inspect.get_annotations(cls)
    for name, key, default in sorted(keys_of(cls), key=lambda entry: entry[0] not in own):
        if isinstance(key, Part) and key.written_default is not None:
            default = key.written_default
        shown = "required" if default is REQUIRED else "" if default in (None, ()) else as_toml(default)
        yield name, _takes(key), shown, key.about


def written(found: Component) -> str:
    """A component of plain settings on one line, as in `normal(mean = 0.95, sd = 0.2)`."""
    keys = ", ".join(f"{name} = {as_toml(getattr(found, name))}" for name, _, _ in keys_of(type(found)))
    return f"{found.type_name}({keys})" if keys else found.type_name


def resolved_keys(model: Model) -> dict[str, dict[str, str]]:
    """For each component's address, every key that has a value, defaults included."""
    resolved = {
        "parameter": {
            address.removeprefix("parameter."): _parameter(model, parameter)
            for address, parameter in model.system.parameters.items()
            if address.startswith("parameter.") and address.count(".") == 1
        }
    }
    for address, found in model.components.items():
        if found.family == "prior":
            continue  # shown with its parameter
        keys = {"type": as_toml(found.type_name)} if found.type_name else {}
        values = {name: getattr(found, name) for name, _, _ in keys_of(type(found))} | (
            getattr(found, "changes", None) or {}
        )
        keys |= {
            name: _value(model, value) for name, value in values.items() if value is not None and value != ()
        }
        resolved[address] = keys
    return {address: keys for address, keys in sorted(resolved.items()) if keys}


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    if isinstance(value, float):
        return f"{value:.7g}" if math.isfinite(value) else str(value)
    return json.dumps(value, ensure_ascii=False, default=str)


def _takes(key: Key) -> str:
    if isinstance(key, Number):
        parts = [
            "table of numbers" if key.named else "number",
            str(key.valid) if key.valid != ANY else "",
            key.unit,
        ]
        if key.varies_by != AXES:
            parts.append("by " + " or ".join(key.varies_by) + " only" if key.varies_by else "one value")
        return ", ".join(filter(None, parts)) + (f', or "{CLOSED_FORM}"' if key.closed_form else "")
    if isinstance(key, Part):
        return f"list of {key.family}" if key.many else key.family
    if isinstance(key, Labels):
        return f"list of {key.axis}" if key.many else key.axis
    assert isinstance(key, Setting)
    kind = " or ".join(map(as_toml, key.choices)) or _KINDS[key.kind] + (
        f", {key.valid}" if key.valid != ANY else ""
    )
    kind = f"pair of {kind}" if key.pair else f"list of {kind}" if key.many else kind
    return f"{kind}, or a table" if key.or_table else kind


def _value(model: Model, value: Any) -> str:
    if isinstance(value, Slot):
        return _parameter(model, model.system.parameters[value.address])
    if isinstance(value, Component):
        return f"[{value.address}]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(model, item)}" for key, item in value.items()) + " }"
    if isinstance(value, tuple):
        return "[" + ", ".join(_value(model, item) for item in value) + "]"
    return as_toml(value)


def _parameter(model: Model, parameter: Parameter) -> str:
    fixed = np.asarray(parameter.fixed)
    by = [axis for axis, size in zip(AXES, fixed.shape, strict=False) if size > 1]
    plain = (
        np.ones(fixed.shape, dtype=bool)
        if parameter.index is None
        else np.asarray(parameter.index < 0) & (fixed == fixed)
    )
    parts = []
    for formula, cells in parameter.formulas:
        parts.append(formula.text)
        plain = plain & (False if cells is None else ~cells)
    if count := sum(estimate.owner == parameter.address for estimate in model.estimates):
        parts.append("estimated" if count == 1 else f"{count} estimated")
    if values := list(dict.fromkeys(fixed[plain].tolist())):
        parts.append(
            ", ".join(map(as_toml, values)) if len(values) <= 4 else f"{min(values):g} to {max(values):g}"
        )
    varied = f" (by {', '.join(by)})" if by else ""
    return "; ".join(parts) + varied + (", with deviations" if parameter.deviations else "")
