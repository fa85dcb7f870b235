"""What curves and growth forms that differ by category, area or season share."""

from typing import Any

from koura.errors import nearest
from koura.framework.components.arrays import Value
from koura.framework.components.resolver import Resolver


def switched_levels(resolver: Resolver, address: str, by: str, of: dict[str, Any]) -> dict[str, Value]:
    """A mask for each level of `by`, once it is sure that `of` has those levels and no others."""
    if by not in (axes := ("category", "area", "season", *resolver.grid.groups)):
        raise resolver.error(f"{address}.by", f"cannot be {by!r}. {nearest(by, axes)}")
    levels = resolver.levels(f"{address}.by", by)
    if unknown := [name for name in of if name not in levels]:
        raise resolver.error(
            f"{address}.of.{unknown[0]}", f"there is no such {by}. {nearest(unknown[0], levels)}"
        )
    if missing := [name for name in levels if name not in of]:
        raise resolver.error(f"{address}.of", f"has nothing for {missing[0]}")
    return {name: mask * 1.0 for name, mask in levels.items()}
