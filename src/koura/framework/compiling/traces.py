"""Keeps traced programs on disk. JAX's own cache saves compiling them, but not tracing, which takes seconds.

A trace is filed under all that could change it: its key, the shapes of its arguments, Koura's source, the
libraries' versions, the platform and JAX's settings. None is kept or read where code from outside Koura
may have run.
"""

import functools
import hashlib
import importlib.metadata
from collections.abc import Callable, Hashable
from pathlib import Path
from types import FunctionType
from typing import Any

import attrs
import jax
import numpy as np
from jax import export

from koura.framework.compiling.cache import Cache
from koura.framework.compiling.outside_code import OUTSIDE_CODE
from koura.framework.compiling.packing import Structure
from koura.framework.compiling.settings import CACHE

_LIBRARIES = ("jax", "jaxlib", "optax", "blackjax", "numpy", "scipy")


class _ForeignCodeError(Exception):
    """A key holds something whose behaviour Koura's source does not settle."""


def traced_once(key: Hashable, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """What `function` does to arguments of these shapes, read from the cache if an earlier run traced it."""
    if CACHE is None or OUTSIDE_CODE.may_have_run:
        return function
    leaves, structure = jax.tree.flatten(arguments)
    try:
        about = _describe(key), str(structure), [repr(jax.typeof(leaf)) for leaf in leaves], _surroundings()
    except _ForeignCodeError:
        return function
    cache = Cache(CACHE, "trace")
    if (content := cache.get(repr(about))) is None:
        of_leaves = jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)))
        content = bytes(export.export(of_leaves)(*leaves).serialize())
        cache.put(repr(about), content)
    trace = export.deserialize(bytearray(content))
    return lambda *arguments: trace.call(*jax.tree.leaves(arguments))


def _describe(item: Any) -> str:
    """Text that is the same in every process."""
    if item is None or type(item) in (str, int, float, bool) or isinstance(item, np.number | np.str_):
        return repr(item)
    if type(item) is tuple:
        return f"({','.join(map(_describe, item))})"
    if type(item) is frozenset:
        return repr(sorted(map(_describe, item)))
    if isinstance(item, Structure):
        return _describe(item.nodes)
    if isinstance(item, type | FunctionType):
        name = f"{item.__module__}.{item.__qualname__}"
        if item in (tuple, dict, int, np.ndarray) or (name.startswith("koura.") and "<" not in name):
            return name
    elif attrs.has(type(item)):
        return _describe((type(item), *attrs.astuple(item, recurse=False)))
    raise _ForeignCodeError


def _surroundings() -> tuple[Any, ...]:
    settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
    return _SOURCE, _versions(), jax.default_backend(), sorted(settings.items())


@functools.cache
def _versions() -> list[str]:
    return [importlib.metadata.version(name) for name in _LIBRARIES]


def _source_digest() -> str:
    """With the times of the files, so that an edit made and undone while a run imports them also counts."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(b"%d " % path.stat().st_mtime_ns + path.read_bytes())
    return digest.hexdigest()


_SOURCE = _source_digest()  # on import, since the files may be edited while their old code runs
