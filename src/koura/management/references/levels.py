"""Reference points that leave a stated share of the unfished stock."""

from typing import Self

import attrs

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import Range, choice, number, part
from koura.framework.components.measure import Measure
from koura.framework.components.resolver import Resolver
from koura.management.references.family import Family
from koura.management.references.fished import Fished, total
from koura.management.references.search import Goal


@component()
class AtLevel(Fished):
    if_none = (
        "no rate of the scaled fleets leaves that `ratio`. They may not reach enough of the stock below the "
        "exploitation cap, or the held fleets may take it lower by themselves. Choose another ratio"
    )

    ratio: Value = number(
        "The share that is left, as in 0.4.",
        valid=Range(0, 1, open_lower=True, open_upper=True),
        varies_by=(),
    )
    of: Measure | None = part(
        "What it is a share of. Default: recruitment's `spawners`, or a biomass model's biomass.",
        "measure",
        None,
    )

    def resolve(self, resolver: Resolver) -> Self:
        return attrs.evolve(super().resolve(resolver), of=self.of or spawners(resolver, self.address))

    def unfished_level(self, family: Family) -> Array:
        return total(family.at({}, per_recruit=self.per_recruit), self.of)

    def goal(self, family: Family) -> Goal:
        ratio = family.evaluation.binder_for("reference").bind(self.ratio).reshape(())
        unfished = self.unfished_level(family)
        return lambda year, multiple: ratio - total(year, self.of) / unfished


@component("spr")
class SpawningPotential(AtLevel):
    """The rate that leaves a share of the spawners per recruit, as F40% does, and the equilibrium at it.

    spawners per recruit = ratio x those with no fishing at all

    Goodyear (1993); Clark (1991).
    """

    per_recruit = True

    def resolve(self, resolver: Resolver) -> Self:
        if resolver.grid.structure == "biomass":
            raise resolver.error(self.address, 'a biomass model has no recruits; use `type = "depletion"`')
        return super().resolve(resolver)


@component("depletion")
class Depletion(AtLevel):
    """The equilibrium at a share of the unfished spawners, as B40% is."""

    unfished: str = choice(
        "Whether the unfished stock has this reference's own biology and recruitment, or the first "
        'year\'s, as `at = "unfished"` has.',
        "own",
        "first_year",
    )

    def unfished_level(self, family: Family) -> Array:
        if self.unfished == "own":
            return super().unfished_level(family)
        return total(family.evaluation.equilibrium("unfished"), self.of)


def spawners(resolver: Resolver, address: str) -> Measure:
    """The usual measure of the stock, for a key `of` that was left out."""
    grid = resolver.grid
    if grid.structure == "biomass":
        return resolver.build("measure", f"{address}.of", {"type": "biomass", "seasons": grid.seasons[0]})
    processes = (resolver.named("process", name) for steps in grid.steps for name in steps)
    found = {one.address: one for process in processes if (one := getattr(process, "spawners", None))}
    if len(found) != 1:
        raise resolver.error(address, "needs `of`, the measure of spawning biomass")
    return next(iter(found.values()))
