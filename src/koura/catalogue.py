"""The public modules that export Koura's components, each under the name of its class.

They read the registry, so a new component is exported with no further edit. `make docs` writes the stubs
from which editors and type checkers learn the same names.
"""

import functools
import importlib
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from koura.errors import nearest
from koura.framework.components.component import FAMILIES, HIDDEN, TYPES, Component
from koura.framework.components.type_names import is_built_in

# Every module of these is imported. The rest of management is slow to import, and declares nothing.
_DECLARING = (
    *("processes", "observations", "likelihoods", "measures", "penalties"),
    *("management.references", "management.series", "management.rules"),
    *("management.mse.study", "management.advice.declared"),
)
_OF_DYNAMICS = ("curve", "increment", "length_at_age", "stock_recruit", "fleet", "deviations", "future")
_FAMILIES_IN = {
    "koura.processes": ("process", *_OF_DYNAMICS),
    "koura.observations": ("observation", "ageing_error", "data", "likelihood", "measure", "penalty"),
    "koura.likelihoods": ("likelihood",),
    "koura.measures": ("measure",),
    "koura.penalties": ("penalty",),
    "koura.priors": ("prior",),
    "koura.references": ("reference",),
    "koura.rules": ("rule", "tac", "region", "strategy", "mse", "yearly_error", "tune", "solve"),
}
_THE_REST = "koura.sections"
HOMES = (*_FAMILIES_IN, _THE_REST)


@functools.cache
def register_built_in() -> None:
    for name in _DECLARING:
        package = importlib.import_module(f"koura.{name}")
        for module in pkgutil.walk_packages(getattr(package, "__path__", []), f"koura.{name}."):
            importlib.import_module(module.name)


def exported_by(home: str) -> dict[str, type[Component]]:
    register_built_in()
    placed = {family for families in _FAMILIES_IN.values() for family in families}
    families = _FAMILIES_IN.get(home) or FAMILIES.keys() - placed
    known = (HIDDEN.get((family, name), kind) for family in families for name, kind in TYPES[family].items())
    kinds = filter(is_built_in, known)
    return {kind.__name__: kind for kind in sorted(kinds, key=lambda kind: kind.__name__)}


def exports(home: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A public module's `__getattr__` and `__dir__`."""

    def attribute(name: str) -> Any:
        if name == "__all__":
            return list(exported_by(home))
        hint = ""
        if name[:1].isupper():  # Python also asks for submodules here, while components are half imported
            if name in (exported := exported_by(home)):
                return exported[name]
            others = [other for other in HOMES if name in exported_by(other)]
            hint = f". It is in {others[-1]}." if others else f". {nearest(name, exported)}"
        raise AttributeError(f"module {home!r} has no attribute {name!r}{hint}")

    return attribute, lambda: list(exported_by(home))


def stubs() -> dict[Path, str]:
    """The path and text of each public module's stub."""
    found = {}
    for home in HOMES:
        module = importlib.import_module(home)
        places = sorted((kind.__module__, name) for name, kind in exported_by(home).items())
        lines = "".join(f"from {origin} import {name} as {name}\n" for origin, name in places)
        found[Path(str(module.__file__)).with_suffix(".pyi")] = f"# Written by `make docs`.\n{lines}"
    return found


def write_stubs() -> None:
    for path, text in stubs().items():
        path.write_text(text, encoding="utf-8", newline="\n")
