from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import FRACTION, number, setting
from koura.framework.components.resolver import Resolver
from koura.processes.recruitment import Recruitment
from koura.processes.routes import Routes, by_destination, excess_shares, read_routes


@component("settlement")
class Settlement(Recruitment):
    """Recruitment from larvae that drift between areas, or arrive from outside the stock.

    larvae[j] = sum over i of spawners[i] x dispersal[i, j]
    supply[j] = outside + (1 - outside) x larvae[j] / unfished larvae[j]
    recruits[j] = R0[j] x habitat x strength x stock_recruit(supply[j])

    For egg production, give the `spawners` measure a fecundity curve as its `weight`.
    Bentley, Breen & Starr (2003), sections 5.3 to 5.5.
    """

    dispersal: Routes | None = setting(
        "The share of each area's larvae that reaches each area, as in `dispersal.north.south = 0.3`. Each "
        "is a number, which may be estimated or varied. An area that is not listed keeps all its own.",
        dict,
        None,
    )
    outside: Value = number(
        "The share of an area's unfished larvae that comes from outside the stock, whatever its state.",
        0.0,
        valid=FRACTION,
        varies_by=("year", "area"),
    )

    def resolve(self, resolver: Resolver) -> Self:
        if self.stock_recruit is None:
            raise resolver.error(self.address, "needs `stock_recruit`: without it the larvae have no effect")
        resolved = super().resolve(resolver)
        if self.dispersal is None:
            return resolved
        routes = read_routes(resolver, f"{self.address}.dispersal", self.dispersal, ("year",))
        return attrs.evolve(resolved, dispersal=routes)

    @property
    def links_areas(self) -> bool:
        return self.dispersal is not None

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from excess_shares("dispersal", self.dispersal or {})
        keys = self.outside, self.B0 if self.R0 is None else self.R0
        outside, level = (np.broadcast_to(np.asarray(key)[0, 0, :, 0, 0], len(grid.areas)) for key in keys)
        for at in np.flatnonzero(self._matrix(grid)[0, 0].sum(axis=0) == 0).tolist():
            area = grid.areas[at]
            advice = f"list what stays too, as in {area}.{area} = 0.5"
            if outside[at] == 0:
                yield "dispersal", f"no larvae reach {area}; {advice}"
            elif outside[at] < 1 and level[at] > 0:
                yield (
                    "dispersal",
                    f"only larvae from outside reach {area}; give it `outside = 1`, or {advice}",
                )

    def calibrate(self, unfished: Arrays, grid: Grid) -> Arrays:
        constants = super().calibrate(unfished, grid)
        return constants | {"unfished": constants["unfished"] @ self._matrix(grid)[0, 0]}

    def prepare(self, grid: Grid) -> Arrays:
        return super().prepare(grid) | {"dispersal": self._matrix(grid), "outside": self.outside[..., 0, 0]}

    def supply(self, prepared: Arrays) -> Array:
        larvae = jnp.sum(self.spawning(prepared)[:, None] * prepared["dispersal"], axis=0)
        unfished, outside = self.unfished_spawners(prepared), prepared["outside"]
        return outside + (1 - outside) * larvae / jnp.where(unfished > 0, unfished, 1.0)

    def _matrix(self, grid: Grid) -> Array:
        """[year, season, source, destination]."""
        rows = [by_destination((self.dispersal or {}).get(area, {area: 1.0}), grid) for area in grid.areas]
        return jnp.stack(jnp.broadcast_arrays(*rows), axis=2)[..., 0, 0]
