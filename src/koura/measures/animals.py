"""The measures that a model file can declare."""

from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.fleet import PARTS, Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import choice, part, setting
from koura.framework.components.measure import Measure, OfAnimals, Standing
from koura.framework.components.profile import Profile
from koura.framework.components.resolver import Resolver


@component("biomass")
class Biomass(Standing):
    """The weight of the animals alive at a point of a season: its start, or during a fleet's fishing.

    sum of numbers x selectivity x weight, and with a fleet, x the share that it keeps
    """

    @property
    def weighed(self) -> bool:
        return True


@component("numbers")
class Numbers(Standing):
    """The number of animals alive at a point of a season: its start, or during a fleet's fishing."""

    @property
    def weighed(self) -> bool:
        return False


@component("catch")
class Catch(OfAnimals):
    """What fleets landed, or what they caught or returned."""

    flow = True

    fleets: tuple[Fleet, ...] | None = part("The fleets. Default: all.", "fleet", None, many=True)
    part: str = setting("Which of their animals.", str, PARTS[0], choices=PARTS)
    counted_in: str = choice("The unit.", "weight", "numbers")

    @property
    def weighed(self) -> bool:
        return self.counted_in == "weight"

    def resolve(self, resolver: Resolver) -> Self:
        fleets = self.fleets or tuple(resolver.named("fleet", name) for name in resolver.section("fleet"))
        grid = resolver.grid
        seasons = [
            season for season in grid.seasons if any(season in (fleet.seasons or ()) for fleet in fleets)
        ]
        return attrs.evolve(self.limited_to(resolver, seasons, "no fleet fishes"), fleets=fleets)

    def sources(self, history: History) -> Iterator[tuple[Array, Profile, Grid]]:
        for fleet in self.fleets or ():
            met = history.output(fleet.process, "met")[:, :, fleet.position]
            yield met, *self.counted(history.grid, fleet, self.part)


@component("recruits")
class Recruits(Measure):
    """The number of animals that recruit."""

    flow = True

    def amounts(self, history: History) -> tuple[Array, None]:
        sources = dict.fromkeys(
            name for (_, name), found in history.record.outputs.items() if "recruits" in found
        )
        nothing = jnp.zeros((history.binder.year_count, len(history.grid.seasons), len(history.grid.areas)))
        return sum((history.output(name, "recruits") for name in sources), start=nothing), None

    def unit(self, weight_unit: str) -> str:
        return "numbers"
