"""Refuses components that hold one another too deeply, or too many times over, to be evaluated."""

from collections.abc import Iterator
from typing import Any

import attrs

from koura.framework.components.component import Component
from koura.limits import MAX_CHAIN, MAX_PARTS

TOO_DEEP = f"is in a chain of more than {MAX_CHAIN} components, each using the next; join some into one"


@attrs.define
class Nesting:
    """Is shown each component after its parts."""

    _depths: dict[Component, int] = attrs.field(factory=dict)
    _sizes: dict[Component, int] = attrs.field(factory=dict)  # with each use of a part counted

    def fault_of(self, built: Component) -> str | None:
        parts = list(_components_in(attrs.astuple(built, recurse=False)))
        self._depths[built] = 1 + max((self._depths.get(part, 1) for part in parts), default=0)
        if self._depths[built] > MAX_CHAIN:
            return TOO_DEEP
        if built.family == "indicator":  # each is computed once, however often it is used
            return None
        self._sizes[built] = 1 + sum(self._sizes.get(p, 1) for p in parts if p.family == built.family)
        if self._sizes[built] > MAX_PARTS:
            return f"is made of more than {MAX_PARTS:,} {built.family}s, counting each use; use fewer"
        return None


def _components_in(item: Any) -> Iterator[Component]:
    if isinstance(item, Component):
        yield item
    elif isinstance(item, tuple | list | dict):
        for inner in item.values() if isinstance(item, dict) else item:
            yield from _components_in(inner)
