"""Splits a model into its structure, which is compiled, and its numbers, which are passed as data.

Two models that differ only in data, fixed values or priors then share one compiled program.
"""

from typing import Any

import attrs
import numpy as np

from koura.framework.compiling.outside_code import OUTSIDE_CODE


class Structure:
    """A tree of components with every array taken out. Equal structures trace to the same program.

    Each object is one of the `nodes`, after those that it holds, which it names as (int, position). So one
    that is used in many places is hashed and compared once. The last node is the root.
    """

    def __init__(self, nodes: tuple[Any, ...]) -> None:
        self.nodes = nodes
        self._plugins_loaded = OUTSIDE_CODE.plugins_loaded  # each may change what a component does
        self._hash: int | None = None

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash(self.nodes)
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Structure)
            and (self._plugins_loaded, self.nodes) == (other._plugins_loaded, other.nodes)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Structure, (self.nodes,)  # a hash holds in one process only

    def fill(self, data: tuple[Any, Any]) -> Any:
        """The tree again, with its arrays cut from (reals, integers), which may be traced."""
        made: list[Any] = []

        def restore(node: Any) -> Any:
            if not isinstance(node, tuple):
                return node
            kind, *content = node
            if kind is int:
                return made[content[0]]
            if kind is np.ndarray:
                code, first, shape = content
                flat = data[code != "f"][first : first + int(np.prod(shape))].reshape(shape)
                result = flat > 0 if code == "b" else flat
            elif kind is dict:
                result = {key: restore(item) for key, item in content}
            elif kind is tuple:
                result = tuple(map(restore, content))
            else:
                result = object.__new__(kind)
                for field, item in zip(attrs.fields(kind), content, strict=True):
                    object.__setattr__(result, field.name, restore(item))
            return result

        for node in self.nodes:
            made.append(restore(node))
        return made[-1]


def pack(tree: Any) -> tuple[Structure, tuple[np.ndarray, np.ndarray]]:
    pools: tuple[list[np.ndarray], list[np.ndarray]] = ([np.zeros(0)], [np.zeros(0, dtype=np.int32)])
    sizes = [0, 0]
    nodes: list[Any] = []
    seen: dict[int, int] = {}

    def strip(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            code = item.dtype.kind
            pool = code != "f"
            pools[pool].append(item.ravel().astype(np.int32 if pool else float))
            sizes[pool] += item.size
            return np.ndarray, code, sizes[pool] - item.size, item.shape
        if isinstance(item, dict):
            return dict, *((key, strip(value)) for key, value in item.items())
        if isinstance(item, tuple | list):
            return tuple, *map(strip, item)
        if not attrs.has(type(item)):
            return item
        if id(item) not in seen:  # a component used in two places stays one
            fields = attrs.fields(type(item))
            held = [
                strip(getattr(item, f.name)) if f.metadata.get("compiled", True) else None for f in fields
            ]
            seen[id(item)] = len(nodes)
            nodes.append((type(item), *held))
        return int, seen[id(item)]

    root = strip(tree)
    return Structure((*nodes, root)), (np.concatenate(pools[0]), np.concatenate(pools[1]))
