from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp

from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import FRACTION, NON_NEGATIVE, derived, number, part, setting
from koura.framework.components.measure import Standing
from koura.framework.components.resolver import Resolver
from koura.processes.growth import Growth
from koura.processes.soft_limits import levelled_off

_LEAST_PACE = 0.01
_KNOWN = "known."  # marks the coefficients among what is prepared


@component("density_dependent_growth")
class DensityDependentGrowth(Growth):
    """`growth` that slows as each area's stock rises. `increment` is that of an empty area.

    pace = 1 - slowing x density / unfished density, levelling off smoothly below 0.01

    The pace multiplies the increment of a moult, or the time over which a yearly increment acts. The sd
    follows the mean through `cv`. The unfished stock is that which a pace of 1 - slowing gives.

    After the New Zealand rock lobster model of Haist, Breen & Starr (2009).
    """

    slowing: Value = number(
        "The share of growth that is lost at the unfished density.",
        valid=FRACTION,
        varies_by=("year", "area", "category"),
    )
    density: Standing = part("The biomass or numbers that slow growth, read once a year.", "measure")
    lag: int = setting("Years from that measure to the growth that it slows.", int, 0, valid=NON_NEGATIVE)

    edges: tuple[float, ...] = derived(())

    def resolve(self, resolver: Resolver) -> Self:
        if self.lag > resolver.grid.year_count + 100:
            raise resolver.error(f"{self.address}.lag", "is a number of years, and far longer than the model")
        return attrs.evolve(super().resolve(resolver), edges=tuple(resolver.grid.sizes))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if not any(grid.steps):
            yield "density", 'needs a population; to fit growth to tags alone, use type = "growth"'

    def reads(self) -> dict[str, tuple[Standing, int]]:
        return {"density": (self.density, self.lag)}

    def calibrate(self, unfished: Arrays, grid: Grid) -> Arrays:
        return {"unfished": unfished["density"]}

    def coefficients(self) -> Arrays:
        """At the unfished density."""
        return super().coefficients() | {"pace": _pace(self.slowing, 1.0)}

    def mean(self, size: Array, known: Arrays, years: Array | None) -> Array:
        if years is None:
            return known["pace"] * super().mean(size, known, None)
        return super().mean(size, known, known["pace"] * years)

    def prepare(self, grid: Grid) -> Arrays:
        """In place of the matrices, what each step makes its own from."""
        prepared = super().prepare(grid) | {_KNOWN + key: one for key, one in super().coefficients().items()}
        del prepared["transition"]
        own = {"slowing": self.slowing, "years": self.years_a_step(grid), "moulting": self.moulting(grid)}
        return prepared | {key: value for key, value in own.items() if value is not None}

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        share: Array = 1.0
        if "density" in prepared:
            unfished = prepared["unfished"]
            share = (prepared["density"] / jnp.where(unfished > 0, unfished, 1.0)).reshape(-1, 1, 1)
        pace = _pace(prepared["slowing"], share)
        known = {key.removeprefix(_KNOWN): value for key, value in prepared.items() if key.startswith(_KNOWN)}
        known = {key: value[None, None] for key, value in (known | {"pace": pace}).items()}
        years = prepared["years"][None, None] if "years" in prepared else None
        grown, _ = super().step(
            numbers, prepared | {"transition": self.matrices(self.edges, known, years)[0, 0]}
        )
        return grown, {"pace": jnp.broadcast_to(pace, (*numbers.shape[:2], 1))}

    def pace_in(self, history: History) -> Value:
        """[year, 1, area, category, 1]: as it was in the model's years."""
        grid = history.grid
        season = grid.seasons.index(grid.seasons_of(self.name)[0])
        return history.record.outputs[season, self.name]["pace"][: grid.year_count, None]


def _pace(slowing: Array, share: Array) -> Array:
    return levelled_off(1 - slowing * share, _LEAST_PACE)
