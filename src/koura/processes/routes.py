"""Shares that pass from one area to another, written as `KEY.SOURCE.DESTINATION = share`."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from koura.errors import Problems, nearest
from koura.framework.components.arrays import Value
from koura.framework.components.grid import Grid
from koura.framework.components.keys import FRACTION, Number, as_cells
from koura.framework.components.resolver import Resolver

Routes = dict[str, dict[str, Any]]  # by source, then destination


def read_routes(resolver: Resolver, address: str, written: Routes, varies_by: tuple[str, ...]) -> Routes:
    """Makes each share a numeric key, which can be fixed, estimated or varied like any other."""
    key = Number(about="The share that takes this route.", valid=FRACTION, varies_by=varies_by)
    areas, problems = resolver.grid.areas, Problems()
    routes: Routes = {}
    for source, shares in written.items():
        with problems.catching():
            for destination, share in resolver.table(f"{address}.{source}", shares).items():
                place = f"{address}.{source}.{destination}"
                for area in (source, destination):
                    if area not in areas:
                        raise resolver.error(place, f"there is no area {area!r}. {nearest(area, areas)}")
                routes.setdefault(source, {})[destination] = resolver.number(place, share, key)
    problems.raise_any()
    if not routes:
        raise resolver.error(address, "needs at least one share, written SOURCE.DESTINATION = 0.2")
    return routes


def excess_shares(key: str, routes: Routes) -> Iterator[tuple[str, str]]:
    for source, shares in routes.items():
        if (total := np.max(sum(shares.values()))) > 1 + 1e-9:
            yield f"{key}.{source}", f"the shares add up to {total:g}, which is more than all"


def by_destination(shares: dict[str, Any], grid: Grid) -> Value:
    """One source's shares, along the area axis. Estimates that add up to more than 1 are scaled down."""
    spread = sum(as_cells(share) * grid.mask("area", [area]) for area, share in shares.items())
    return spread / jnp.maximum(jnp.sum(spread, axis=2, keepdims=True), 1.0)
