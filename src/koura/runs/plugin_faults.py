"""Finds the faults in a user's own components when a model is loaded, and says where they are."""

import inspect
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax

from koura.errors import InputError, Problem, listed
from koura.framework.components.component import TYPES, Component
from koura.framework.components.type_names import is_built_in
from koura.framework.language.document import Document
from koura.framework.language.model import Model
from koura.runs.outputs import outputs

_USE_JAX = "Use jax.numpy in place of numpy and math"
_HINTS = {
    jax.errors.TracerBoolConversionError: "Python's `if` cannot look at a model's numbers; use jnp.where",
    jax.errors.TracerArrayConversionError: _USE_JAX,
    jax.errors.ConcretizationTypeError: _USE_JAX,
}


def plugins_of(document: Document) -> list[str]:
    """The types that a model names and are not Koura's, as "family.type"."""
    named = set(_types_in(document.tree))
    return [f"{kind.family}.{kind.type_name}" for kind in _plugin_types() if kind.type_name in named]


def try_plugins(model: Model) -> None:
    """Traces a model that has any. Their faults would otherwise show only deep inside a fit."""
    if plugins_of(model.document):
        structure, data = model.packed
        jax.eval_shape(lambda data, values: outputs(structure.fill(data), values, 0), data, model.start)


@contextmanager
def explaining_plugins(document: Document) -> Iterator[None]:
    """Makes an InputError of an error within a plugin, or of any error in a model that has one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        files, cause = _plugin_files(), _cause(error)
        if frames := [
            frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files
        ]:
            raise InputError(Problem(frames[-1].filename, f"line {frames[-1].lineno}", cause)) from error
        if used := plugins_of(document):
            raise InputError(Problem("", f"plugin {listed(used)}", cause)) from error
        raise


def _plugin_types() -> list[type[Component]]:
    kinds = (kind for types in TYPES.values() for kind in types.values())
    return [kind for kind in kinds if not is_built_in(kind)]


def _types_in(table: dict[str, Any]) -> Iterator[str]:
    yield str(table.get("type"))
    for inner in table.values():
        if isinstance(inner, dict):
            yield from _types_in(inner)


def _plugin_files() -> set[str]:
    files = set()
    for kind in _plugin_types():
        with suppress(OSError, TypeError):  # one defined in a notebook has no file
            files.add(inspect.getfile(kind))
    return files


def _cause(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    said = f"{type(error).__name__}: {first_line.rstrip('.')}"
    hint = next((hint for kind, hint in _HINTS.items() if isinstance(error, kind)), "")
    if "NoneType" in said:
        hint = "Does each method end with `return`?"
    elif "scalar" in said:
        hint = _USE_JAX
    return f"{said}. {hint}".strip()
