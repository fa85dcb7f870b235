"""All that these tests need from behind the public API. No other file here may follow a reorganisation."""

import inspect
import sys

import numpy as np
import typer.main

import koura
import koura.api
import koura.cli


def _private(name):
    """Found by its name alone, so that a move between modules does not matter."""
    koura.load  # noqa: B018  (imports the framework)
    modules = [module for at, module in sorted(sys.modules.items()) if at.startswith("koura.")]
    return next(vars(m)[name] for m in modules if not isinstance(vars(m).get(name, sys), type(sys)))


def command_line():
    return typer.main.get_command(koura.cli.app)


def key_classes():
    """By function of `koura.plugin`, the class whose fields are its further arguments."""
    return {"number": _private("Number"), "setting": _private("Setting")}


def component_keys():
    """By family and type, (name, declaration, default) of each key."""
    _private("register_components")()
    keys_of = _private("keys_of")
    return {
        (family, name): list(keys_of(cls))
        for family, types in _private("TYPES").items()
        for name, cls in types.items()
        if cls.__module__.startswith("koura.")
    }


def exported_components():
    """By public module and name. Version 0.1 has none."""
    homes = (getattr(koura, name) for name in dir(koura) if name not in ("plugin", "testing"))
    modules = [home for home in homes if inspect.ismodule(home) and "__getattr__" in vars(home)]
    return {module.__name__: {name: getattr(module, name) for name in module.__all__} for module in modules}


def starts(model):
    return {estimate.name: float(estimate.start) for estimate in model.estimates}


def bounds(model):
    return {estimate.name: [float(estimate.lower), float(estimate.upper)] for estimate in model.estimates}


def results_at(model, values):
    """The objective's terms and the indicators, with the parameters at these values, given by name."""
    vector = np.array([values[name] for name in starts(model)], dtype=float)
    found = model.compiled(_private("outputs"))(vector, np.int32(0))
    return {
        "terms": {label: float(value) for label, value in found["terms"].items()},
        "indicators": dict(
            zip(model.system.indicators, np.asarray(found["indicators"]).tolist(), strict=True)
        ),
    }
