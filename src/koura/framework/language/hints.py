"""Advice on a key that its table does not take."""

from collections.abc import Iterator
from typing import Any

from koura.errors import nearest
from koura.framework.components.component import FAMILIES, TYPES
from koura.framework.components.keys import Number, Part, keys_of


def unknown_key(name: str, cls: type, written: dict[str, Any]) -> str:
    """Names the inner tables that take it, since a key of a like name may mean something else."""
    homes = [f"`{path}.{name}`" for path, inner in _inner_tables(cls, written) if name in _names(inner)]
    hint = f"Did you mean {' or '.join(homes)}?" if homes else nearest(name, _names(cls))
    return f"unknown key. {hint}"


def _names(cls: type) -> list[str]:
    return [name for name, _, _ in keys_of(cls)]


def _inner_tables(cls: type, written: dict[str, Any]) -> Iterator[tuple[str, type]]:
    """The path and class of each component that is written in place."""
    for name, key, _ in keys_of(cls):
        table = written.get(name)
        if isinstance(key, Part) and not key.many:
            path, family = name, key.family
        elif isinstance(key, Number) and isinstance(table, dict):
            path, family, table = f"{name}.deviations", "deviations", table.get("deviations")
        else:
            continue
        if isinstance(table, dict):
            kind = FAMILIES[family].expand(table).get("type", "")
            if isinstance(kind, str) and kind in TYPES[family]:
                yield path, TYPES[family][kind]
