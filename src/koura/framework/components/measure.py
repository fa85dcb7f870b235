"""Measures: series that are read off a population's history, for observations, indicators and reports."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import attrs
import jax.numpy as jnp

from koura.errors import nearest
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import Component, component
from koura.framework.components.curve import Curve, idle_growth
from koura.framework.components.fleet import PARTS, Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History, Record
from koura.framework.components.keys import FRACTION, choice, derived, labels, number, part, setting
from koura.framework.components.profile import Profile
from koura.framework.components.resolver import Resolver

_TINY = 1e-100  # keeps the slope of a power of no animals finite


@component(family="measure")
class Measure(Component):
    """A new measure defines `amounts`, and sets `seasons` in `resolve` if it exists in only some."""

    has_section = True
    # A flow, such as a catch, adds up over the seasons of a year. Anything else needs one season.
    flow: ClassVar[bool] = False
    is_ratio: ClassVar[bool] = False  # if so, its values cannot be added up

    title: str | None = setting("Its name in figures and tables.", str, None)
    unit: str | None = setting(
        "Its unit in figures and tables, which converts nothing. Default: that of what it counts.", str, None
    )
    seasons: tuple[str, ...] | None = labels(
        "The seasons in which it is measured. Default: all that apply.", "season"
    )

    def amounts(self, history: History) -> tuple[Array, Array | None]:
        """[year, season, area], and for a ratio its denominator, so that each can be summed first."""
        raise NotImplementedError

    def unit_in(self, weight_unit: str) -> str:
        return self.own_unit(weight_unit) if self.unit is None else self.unit

    def own_unit(self, weight_unit: str) -> str:
        return ""

    def when(self, grid: Grid) -> Sequence[str]:
        return self.seasons or grid.seasons

    def series(self, history: History, *, yearly: bool = False, areas: Sequence[str] | None = None) -> Array:
        """[year, season, area]. `yearly` sums the seasons and `areas` sums those areas, leaving axes of 1."""
        top, bottom = self.amounts(history)
        top = self.pooled(top, history.grid, yearly, areas)
        if bottom is None:
            return top
        bottom = self.pooled(bottom, history.grid, yearly, areas)
        return top / jnp.where(bottom > 0, bottom, 1.0)

    def pooled(self, array: Array, grid: Grid, yearly: bool, areas: Sequence[str] | None) -> Array:
        """Sums an array [year, season, area, ...] over this measure's seasons and over some areas."""
        for axis, chosen, name in ((1, self.when(grid) if yearly else None, "season"), (2, areas, "area")):
            if chosen is not None:
                mask = grid.mask(name, chosen).reshape([-1 if at == axis else 1 for at in range(array.ndim)])
                array = (array * mask).sum(axis=axis, keepdims=True)
        return array

    def limited_to(self, resolver: Resolver, possible: Sequence[str], why: str) -> Self:
        if impossible := [season for season in self.seasons or () if season not in possible]:
            raise resolver.error(f"{self.address}.seasons", f"{why} in {impossible[0]}")
        if not possible:
            raise resolver.error(self.address, f"{why} in any season")
        return attrs.evolve(self, seasons=self.seasons or tuple(possible))


def with_fleets(measure: Any, resolver: Resolver) -> Any:
    """A measure with a key `fleets`, which is all of them by default, in the seasons in which they fish."""
    fleets = measure.fleets or tuple(resolver.named("fleet", name) for name in resolver.section("fleet"))
    seasons = [season for season in resolver.grid.seasons if any(season in fleet.seasons for fleet in fleets)]
    return attrs.evolve(measure.limited_to(resolver, seasons, "no fleet fishes"), fleets=fleets)


@component()
class OfAnimals(Measure):
    """A measure that counts or weighs animals, and so has a composition."""

    categories: tuple[str, ...] | None = labels("The categories counted. Default: all.", "category")
    selectivity: Curve | None = part("The share of animals counted, such as maturity.", "curve", None)
    weight: Curve | None = part(
        "What each animal counts for, such as its eggs, in place of its weight.", "curve", None
    )
    growth_elapsed: Value | None = number(
        "In an age model, how far into the year's growth it is taken. Default: as its fleet, or 0.",
        None,
        unit="years",
    )

    @property
    def weighed(self) -> bool:
        raise NotImplementedError

    def sources(self, history: History) -> Iterator[tuple[Array, Profile, Grid]]:
        """Numbers [year, season, area, category, bin], the share counted, and the grid of their sizes."""
        raise NotImplementedError

    def amounts(self, history: History) -> tuple[Array, None]:
        cells = sum(
            numbers * self.valued(profile, grid).at_bin(grid)
            for numbers, profile, grid in self.sources(history)
        )
        return jnp.sum(cells, axis=(3, 4)), None

    def animals(self, history: History, at_length: bool) -> Array:
        """Numbers [year, season, area, category, bin or length]."""
        return sum(
            profile.at_length(numbers, grid) if at_length else numbers * profile.at_bin(grid)
            for numbers, profile, grid in self.sources(history)
        )

    def counted(self, grid: Grid, fleet: Fleet | None, which: str) -> tuple[Profile, Grid]:
        elapsed = (
            self.growth_elapsed if self.growth_elapsed is not None or not fleet else fleet.growth_elapsed
        )
        grid = grid.later(elapsed).weighing(fleet and fleet.weight)
        profile = Profile(grid.mask("category", self.categories))
        if self.selectivity:
            profile *= grid.profile_of(self.selectivity)
        return (profile * fleet.profile(grid, which) if fleet else profile), grid

    def valued(self, profile: Profile, grid: Grid) -> Profile:
        if self.weight:
            return profile * self.weight.profile(grid)
        return profile * grid.weights() if self.weighed else profile

    def own_unit(self, weight_unit: str) -> str:
        return "" if self.weight else weight_unit if self.weighed else "numbers"

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.weighed and grid.structure != "biomass" and not (self.weight or grid.weight):
            yield "weight", "a measure of weight needs [population.weight]"


@component()
class Standing(OfAnimals):
    """The animals alive at one point of a season: its start, or during a fleet's fishing."""

    fleet: Fleet | None = part("Count the animals that are vulnerable to this fleet.", "fleet", None)
    part: str = setting("Which of the fleet's animals.", str, PARTS[0], choices=PARTS)
    before: str | None = setting("Measure just before this process.", str, None)
    after: str | None = setting("Measure just after this process.", str, None)
    during: str | None = setting(
        "Measure during this process: midway through it, or under Baranov's equation as the mean over the "
        "step, to which the catch is proportional.",
        str,
        None,
    )
    share_done: float | None = setting(
        "With `during`: interpolate this far from the numbers before the process to those after it.",
        float,
        None,
        valid=FRACTION,
    )
    through: str | None = setting(
        "With `share_done`: interpolate to the numbers after this later process instead.", str, None
    )
    interpolation: str = choice(
        "With `share_done`: along a straight line; with the total changing at a steady rate; or with each "
        "bin doing so, which under Baranov's equation gives the numbers at that instant.",
        "linear",
        "geometric",
        "exponential",
    )

    positions: dict[int, int] = derived()  # by season: the step before which, or during which, it is taken
    ends: dict[int, int] = derived()  # by season: how many steps must be done before it is known

    def resolve(self, resolver: Resolver) -> Self:
        grid = resolver.grid
        given = {key: name for key in ("before", "after", "during") if (name := getattr(self, key))}
        if len(given) > 1:
            raise resolver.error(self.address, "give only one of `before`, `after` and `during`")
        if not given and self.fleet:
            return attrs.evolve(
                self, during=self.fleet.process, seasons=self.seasons or self.fleet.seasons
            ).resolve(resolver)
        if self.share_done is not None and not self.during:
            raise resolver.error(f"{self.address}.share_done", "needs `during`")
        if self.share_done is None and (self.through or self.interpolation != "linear"):
            raise resolver.error(self.address, "`through` and `interpolation` need `share_done`")
        if self.part != PARTS[0] and not self.fleet:
            raise resolver.error(f"{self.address}.part", "needs `fleet`")
        if not given:
            starts = {grid.seasons.index(season): 0 for season in self.when(grid)}
            return attrs.evolve(self, positions=starts, ends=starts)
        ((key, process),) = given.items()
        if process not in resolver.section("process"):
            hint = nearest(process, resolver.section("process"))
            raise resolver.error(f"{self.address}.{key}", f"there is no process {process!r}. {hint}")
        limited = self.limited_to(resolver, grid.seasons_of(process), f"process {process!r} does not run")
        seasons = [grid.seasons.index(season) for season in limited.when(grid)]
        positions = {s: grid.steps[s].index(process) + (key == "after") for s in seasons}
        if self.through and any(self.through not in grid.steps[s][at:] for s, at in positions.items()):
            raise resolver.error(
                f"{self.address}.through", f"must be a later step of the season than {process!r}"
            )
        ends = {
            s: grid.steps[s].index(self.through or process, at) + 1 if self.during else at
            for s, at in positions.items()
        }
        return attrs.evolve(limited, positions=positions, ends=ends)

    def cautions(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.weighed and not (self.weight or (self.fleet and self.fleet.weight)):
            yield from idle_growth(self.growth_elapsed, grid)

    def population(self, record: Record, season: int, each_animal: Array | None) -> Array:
        """The numbers at this measure's point, from one year's record or from all years'.

        Only a geometric interpolation needs `each_animal`.
        """
        position = self.positions[season]
        before = record.numbers[season, position]
        if not self.during:
            return before
        middle = record.outputs[season, self.during].get("middle")
        if self.share_done is None and middle is not None:
            return middle
        share = 0.5 if self.share_done is None else self.share_done
        after = record.numbers[season, self.ends[season]]
        blend = (1 - share) * before + share * after
        if self.interpolation == "linear":
            return blend
        if self.interpolation == "exponential":
            # One logarithm and one exponential cost a fifth of two powers and their slopes.
            return (before + _TINY) * jnp.exp(share * jnp.log((after + _TINY) / (before + _TINY)))
        first, last = (
            jnp.sum(numbers * each_animal, axis=(-2, -1), keepdims=True) + _TINY
            for numbers in (before, after)
        )
        return blend * first ** (1 - share) * last**share / ((1 - share) * first + share * last)

    def each_animal(self, grid: Grid) -> Value:
        """What one animal in each cell adds to the measure."""
        profile, grid = self.counted(grid, self.fleet, self.part)
        return self.valued(profile, grid).at_bin(grid)

    def sources(self, history: History) -> Iterator[tuple[Array, Profile, Grid]]:
        each = None if self.interpolation != "geometric" else self.each_animal(history.grid)
        numbers = {
            season: self.population(
                history.record, season, None if each is None else each[:, min(season, each.shape[1] - 1)]
            )
            for season in self.positions
        }
        yield history.by_season(numbers), *self.counted(history.grid, self.fleet, self.part)
