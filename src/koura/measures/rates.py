"""Measures that are one amount over another."""

from typing import Self

import jax.numpy as jnp

from koura.errors import listed
from koura.framework.components import units
from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.fleet import Fleet
from koura.framework.components.history import History
from koura.framework.components.keys import part
from koura.framework.components.measure import Measure
from koura.framework.components.resolver import Resolver


@component("harvest_rate")
class HarvestRate(Measure):
    """A fleet's exploitation rate (Pope) or F (Baranov). Areas are weighted by vulnerable biomass."""

    is_ratio = True

    fleet: Fleet = part("The fleet.", "fleet")

    def resolve(self, resolver: Resolver) -> Self:
        return self.limited_to(resolver, self.fleet.seasons or (), f"{self.fleet.name} does not fish")

    def amounts(self, history: History) -> tuple[Array, Array]:
        fleet = self.fleet
        rate = history.output(fleet.process, "rate")[:, :, fleet.position]
        vulnerable = history.output(fleet.process, "vulnerable")[:, :, fleet.position]
        if fleet.discards_some:  # it may land nothing, and still have a rate
            vulnerable = jnp.where(vulnerable.sum(axis=2, keepdims=True) > 0, vulnerable, 1.0)
        vulnerable = vulnerable * history.grid.mask("area", fleet.areas)[..., 0, 0]
        return rate * vulnerable, vulnerable


@component("ratio")
class Ratio(Measure):
    """One measure over another in the same season, each summed first, such as catch over biomass."""

    is_ratio = True

    of: Measure = part("The numerator.", "measure")
    to: Measure = part("The denominator.", "measure")

    @property
    def flow(self) -> bool:  # type: ignore[override]
        return self.of.flow and self.to.flow

    def resolve(self, resolver: Resolver) -> Self:
        for key, measure in (("of", self.of), ("to", self.to)):
            if measure.is_ratio:
                raise resolver.error(f"{self.address}.{key}", "is itself a ratio")
        above, below = (measure.when(resolver.grid) for measure in (self.of, self.to))
        shared = [season for season in above if season in below]
        if self.flow and shared and not self.seasons and set(above) != set(below):
            cause = (
                f"sums only {listed(shared)}, in which both measures exist. If that is meant, give it those "
                "`seasons`; for whole years, divide one indicator by another"
            )
            resolver.warn(self.address, cause)
        return self.limited_to(resolver, shared, "the two measures do not both exist")

    def amounts(self, history: History) -> tuple[Array, Array]:
        return self.of.amounts(history)[0], self.to.amounts(history)[0]

    def own_unit(self, weight_unit: str) -> str:
        of, to = (units.powers_of(one.unit_in(weight_unit), one.address) for one in (self.of, self.to))
        return units.in_words(units.product(of, to, -1))
