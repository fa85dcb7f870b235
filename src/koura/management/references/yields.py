"""Reference points on the curve of yield against fishing."""

from typing import Self

import attrs
import jax
import numpy as np

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.keys import Range, number, part
from koura.framework.components.measure import Measure
from koura.framework.components.resolver import Resolver
from koura.management.references.family import Family
from koura.management.references.fished import Fished, total
from koura.management.references.search import Goal

_SLIGHT = 1e-5  # a multiple at which the yield is still all but straight


@component()
class OnYield(Fished):
    peak = True
    if_none = (
        "no rate of fishing gives a largest yield above zero. Check that the fleets may keep some animals "
        "under the last year's selectivity and limits, or give `selectivity_years`"
    )

    of: Measure | None = part(
        "The yield. Default: the measure `catch`, or with `held_fleets` the catch of the others.",
        "measure",
        None,
    )

    def resolve(self, resolver: Resolver) -> Self:
        resolved = super().resolve(resolver)
        if self.of:
            return resolved
        catch = resolver.named("measure", "catch", self.address)
        if self.held_fleets:
            scaled = [name for name in resolver.section("fleet") if name not in self.held_fleets]
            written = {
                "type": "catch",
                "fleets": scaled,
                "counted_in": getattr(catch, "counted_in", "weight"),
            }
            catch = resolver.build("measure", f"{self.address}.of", written)
        return attrs.evolve(resolved, of=catch)


@component("msy")
class MaximumSustainableYield(OnYield):
    """The equilibrium with the largest yield. A model with a fleet has `msy` without declaring it.

    Every fleet's harvest rates, by season and area, are scaled up or down together. If the yield never
    falls, as under a high size limit, this is the equilibrium at the exploitation cap, and results say so.
    """

    def goal(self, family: Family) -> Goal:
        return lambda year, multiple: total(year, self.of)


@component("f01")
class F01(OnYield):
    """F0.1: where the yield per recruit rises at a tenth of its slope with no fishing.

    A biomass model uses its equilibrium yield. Gulland & Boerema (1973).
    """

    per_recruit = True

    slope: Value = number(
        "The share of that first slope.", 0.1, valid=Range(0, 1, open_upper=True), varies_by=()
    )

    def goal(self, family: Family) -> Goal:
        none, slight, more = jax.lax.map(
            lambda multiple: total(family.at(family.rates(multiple), per_recruit=True), self.of),
            _SLIGHT * np.arange(3),
        )
        first_slope = (4 * slight - 3 * none - more) / (2 * _SLIGHT)
        share = family.evaluation.binder_for("reference").bind(self.slope).reshape(())
        return lambda year, multiple: total(year, self.of) - share * first_slope * multiple
