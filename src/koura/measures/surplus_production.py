from typing import Self

import attrs
import jax.numpy as jnp

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.history import History
from koura.framework.components.keys import derived, part
from koura.framework.components.measure import Measure
from koura.framework.components.resolver import Resolver
from koura.measures.animals import Biomass


@component("surplus_production")
class SurplusProduction(Measure):
    """A year's change in biomass plus its landed catch. It is reported under the first season.

    biomass at the end of the year - biomass at its start + catch

    Both ends use the year's own weights, selectivity and size limit, so a new limit is not production.
    The catch is of the biomass's categories.

    Haist et al. (2005), appendix A.15.
    """

    biomass: Biomass = part("The biomass at the start of the year.", "measure", {"type": "biomass"})

    catch: Measure | None = derived()

    def resolve(self, resolver: Resolver) -> Self:
        if not isinstance(self.biomass, Biomass) or self.biomass.during or self.biomass.positions.get(0) != 0:
            cause = "must be a measure of biomass at the start of the first season, before its first step"
            raise resolver.error(f"{self.address}.biomass", cause)
        catch, categories = None, self.biomass.categories
        if resolver.section("fleet"):
            written = {"type": "catch", **({"categories": list(categories)} if categories else {})}
            catch = resolver.build("measure", f"{self.address}.catch", written)
        limited = self.limited_to(
            resolver, resolver.grid.seasons[:1], "a whole year's production is not reported"
        )
        return attrs.evolve(limited, catch=catch)

    def amounts(self, history: History) -> tuple[Array, None]:
        starts = history.record.numbers[0, 0]
        ends = jnp.concatenate([starts[1:], history.final.numbers[None]])
        production = jnp.sum((ends - starts) * self.biomass.each_animal(history.grid)[:, 0], axis=(2, 3))
        if self.catch:
            production += self.catch.amounts(history)[0].sum(axis=1)
        return history.by_season({0: production}), None

    def own_unit(self, weight_unit: str) -> str:
        return self.biomass.unit_in(weight_unit)
