"""Measures that count or weigh animals: alive, caught or recruiting."""

from collections.abc import Iterator, Sequence
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.fleet import PARTS, Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import Slot, as_cells, choice, derived, part, setting
from koura.framework.components.measure import Measure, OfAnimals, Standing, with_fleets
from koura.framework.components.profile import Profile
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Places

CATCH_PARTS = (*PARTS, "dead")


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
    part: str = setting(
        'Which of their animals; "dead" is those kept and the dead discards.',
        str,
        PARTS[0],
        choices=CATCH_PARTS,
    )
    counted_in: str = choice("The unit.", "weight", "numbers")

    unfished: Array | None = derived()  # [year, season, area]: where `as_sampled` stands in for a catch

    @property
    def weighed(self) -> bool:
        return self.counted_in == "weight"

    def resolve(self, resolver: Resolver) -> Self:
        return with_fleets(self, resolver)

    def sources(self, history: History) -> Iterator[tuple[Array, Profile, Grid]]:
        for fleet in self.fleets or ():
            met = history.output(fleet.process, "met")[:, :, fleet.position]
            if self.unfished is not None:
                where = self.unfished[..., None, None] * fleet.active(history.grid)
                met = jnp.where(where > 0, _exposed(history, fleet), met)
            for profile, grid in self.parts_of(history.grid, fleet):
                yield met, profile, grid

    def parts_of(self, grid: Grid, fleet: Fleet) -> Iterator[tuple[Profile, Grid]]:
        """The shares of the animals that a fleet meets which add up to this measure."""
        dead = ("kept", "dead_discards") if fleet.kills_discards else ("kept",)
        return (self.counted(grid, fleet, which) for which in (dead if self.part == "dead" else [self.part]))

    def as_sampled(self, history: History, yearly: bool, areas: Sequence[str] | None) -> Self:
        """For shares of the catch: where a sample would cover none, what a very small catch would hold.

        Each fleet, season and area that such a sample covers is taken to be fished at the same rate.
        """
        rates = sum(
            history.output(fleet.process, "rate")[:, :, fleet.position] for fleet in self.fleets or ()
        )
        return attrs.evolve(self, unfished=self.pooled(rates, history.grid, yearly, areas) <= 0)


def may_lack_catch(resolver: Resolver, measure: Measure, places: Places, areas: Sequence[str] | None) -> bool:
    """Whether a row at these places may cover no catch. If none can, the objective is spared `as_sampled`."""
    if not isinstance(measure, Catch):
        return False
    grid = resolver.grid
    fished = np.zeros((grid.year_count, len(grid.seasons), len(grid.areas)))
    for fleet in measure.fleets or ():
        amount = fleet.harvest_rate if fleet.catch is None else fleet.catch
        assert isinstance(amount, Slot)
        fished = fished + (_above_zero(resolver, amount.address) * fleet.active(grid))[..., 0, 0]
    fished = measure.pooled(fished, grid, places.season is None, areas if places.area is None else None)
    return not places.pick(fished[..., None, None]).all()


def _above_zero(resolver: Resolver, address: str) -> np.ndarray:
    """By cell, whether a key is known to be above zero before it has a value. A formula's is not."""
    parameter = resolver.parameters[address]
    lowest = np.array([estimate.lower for estimate in resolver.estimates])
    known = as_cells(parameter.own(lowest, np)) > 0
    for _, cells in parameter.formulas:
        known = known & (False if cells is None else cells == 0)
    return known[: resolver.grid.year_count]


def _exposed(history: History, fleet: Fleet) -> Array:
    """[year, season, area, category, bin]: the numbers that a fleet meets for each unit of its rate.

    The other fleets of its process meet the same. If none of them fishes, those are the numbers midway.
    """
    met, rate = (history.output(fleet.process, key).sum(axis=2) for key in ("met", "rate"))
    fished = rate[..., None, None] > 0
    each = met / jnp.where(fished, rate[..., None, None], 1.0)
    return jnp.where(fished, each, history.output(fleet.process, "middle"))


@component("recruits")
class Recruits(Measure):
    """The number of animals that recruit."""

    flow = True

    process: str | None = setting("The recruitment of one stock. Default: all.", str, None)

    def resolve(self, resolver: Resolver) -> Self:
        if (
            self.process
            and not resolver.named("process", self.process, f"{self.address}.process").adds_animals
        ):
            raise resolver.error(f"{self.address}.process", "must be a process of recruitment")
        return self

    def amounts(self, history: History) -> tuple[Array, None]:
        sources = dict.fromkeys(
            name
            for (_, name), found in history.record.outputs.items()
            if "recruits" in found and self.process in (None, name)
        )
        nothing = jnp.zeros((history.binder.year_count, len(history.grid.seasons), len(history.grid.areas)))
        return sum((history.output(name, "recruits") for name in sources), start=nothing), None

    def own_unit(self, weight_unit: str) -> str:
        return "numbers"
