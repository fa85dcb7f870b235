"""Changed copies of a loaded model."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from koura.framework.language.document import Document, extend_document
from koura.framework.language.model import Model
from koura.runs.loading import model_from


def declared(model: Model) -> Document:
    """A copy of the model's document, less the measures and the like that loading supplied."""
    document = copy.deepcopy(model.document)
    for section in ("measure", "reference", "projection"):
        table = document.tree.get(section, {})
        for name in [name for name in table if f"{section}.{name}" not in document.origins]:
            del table[name]
    return document


def assembled(model: Model, document: Document, scenarios: Sequence[str] = ()) -> Model:
    return model_from(document, model.name, (*model.scenarios, *scenarios), model.inputs.data_folder)


def variant(model: Model, changes: Mapping[str, Any] | None = None, scenarios: Sequence[str] = ()) -> Model:
    """The model read again, with further scenarios and then changes by address."""
    document = extend_document(declared(model), (), scenarios, (changes or {}).items())
    return assembled(model, document, scenarios)


def with_numbers(model: Model, numbers: Mapping[str, float]) -> Model:
    """The model with new values for keys that are single fixed numbers. They become data, defaults too."""
    parameters = dict(model.system.parameters)
    for address, number in numbers.items():
        fixed = np.full((1,) * 5, float(number))
        parameters[address] = attrs.evolve(parameters[address], fixed=fixed, formulas=())
    return model.with_system(parameters=parameters)


def fixed_numbers(model: Model, addresses: Iterable[str]) -> dict[str, float]:
    """The values of those keys that are single numbers which no estimate changes."""
    binder, system = model.binder(), model.system
    values: dict[str, Any] = {
        address: binder.value(address)
        for address in addresses
        if address in system.parameters and address not in system.estimated_keys
    }
    return {address: float(value.item()) for address, value in values.items() if value.size == 1}
