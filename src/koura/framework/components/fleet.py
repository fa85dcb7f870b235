"""Fleets: what each takes, which animals it catches, and which of those it keeps."""

from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import NOT_BY_BIN, Value, midpoints, varies
from koura.framework.components.component import Component, component
from koura.framework.components.curve import Curve, idle_growth
from koura.framework.components.grid import Grid
from koura.framework.components.keys import (
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    Slot,
    as_cells,
    choice,
    derived,
    labels,
    number,
    part,
)
from koura.framework.components.profile import Profile
from koura.framework.components.resolver import Resolver, as_list

PARTS = ("kept", "caught", "discarded", "dead_discards", "undersized")
_PERIOD_AND_AREA = ("year", "season", "area")


@component("", family="fleet")
class Fleet(Component):
    """A fishery, which a `fishing` process lists.

    caught = selectivity x vulnerability
    kept = caught x (at or above size_limit) x may_keep x retention
    dead = kept + discard_mortality x discard_mortality_curve x (caught - kept)
    """

    has_section = True

    catch: Value | None = number(
        "What is landed in each season and area.",
        None,
        valid=NON_NEGATIVE,
        varies_by=_PERIOD_AND_AREA,
        passing=True,
        replaces="harvest_rate",
        amount=True,
    )
    harvest_rate: Value | None = number(
        "In place of a catch: the exploitation rate (Pope) or F (Baranov) of fully vulnerable animals, "
        "in each season.",
        None,
        valid=NON_NEGATIVE,
        varies_by=_PERIOD_AND_AREA,
        passing=True,
        replaces="catch",
    )
    effort: Value | None = number(
        "In place of either: the effort in each season and area. The harvest rate is then q x effort.",
        None,
        valid=NON_NEGATIVE,
        varies_by=_PERIOD_AND_AREA,
        passing=True,
        amount=True,
    )
    q: Value | None = number(
        "With `effort`: the harvest rate of one unit. With `deviations`, data on the catch can move it.",
        None,
        valid=POSITIVE,
        varies_by=_PERIOD_AND_AREA,
    )
    counted_in: str = choice("The unit of the catch.", "weight", "numbers")
    selectivity: Curve | None = part("Selectivity. Default: 1.", "curve", None)
    vulnerability: Value = number("Multiplies selectivity.", 1.0, valid=NON_NEGATIVE)
    size_limit: Value | None = number(
        "The least size that may be kept.", None, valid=NON_NEGATIVE, varies_by=NOT_BY_BIN
    )
    limit_within_bin: str = choice(
        "Whether a bin that holds the limit is split, or is legal when its midpoint is.", "split", "midpoint"
    )
    may_keep: Value | None = number(
        "The share of legal-sized animals that may be kept: 0 for berried females. Default: 1.",
        None,
        valid=FRACTION,
        varies_by=NOT_BY_BIN,
    )
    retention: Curve | None = part("The share that is kept, by age or by length. Default: 1.", "curve", None)
    discard_mortality: Value | None = number(
        "The share of returned animals that die, from handling or discarding. Default: 0.",
        None,
        valid=FRACTION,
        varies_by=NOT_BY_BIN,
    )
    discard_mortality_curve: Curve | None = part(
        "That share by age or length. It multiplies `discard_mortality`, if both are given.", "curve", None
    )
    weight: Curve | None = part(
        "The weight of one animal in its catch. Default: the population's.", "curve", None
    )
    shortfall_weight: Value | None = number(
        "The weight on catch not taken. Default: its process's.", None, valid=NON_NEGATIVE, varies_by=()
    )
    growth_elapsed: Value | None = number(
        "In an age model, how far into the year's growth the fleet fishes: 0.5 gives mid-year weights.",
        None,
        unit="years",
        varies_by=NOT_BY_BIN,
    )
    seasons: tuple[str, ...] | None = labels("When it fishes. Default: whenever its process runs.", "season")
    areas: tuple[str, ...] | None = labels("Where it fishes. Default: everywhere.", "area")

    process: str = derived("")
    position: int = derived(0)  # among its process's fleets
    rate_is_share: bool = derived(False, compiled=False)  # as under Pope's method

    def resolve(self, resolver: Resolver) -> Self:
        if self.address != f"fleet.{self.name}":
            raise resolver.error(self.address, "declare a fleet as [fleet.NAME] and list its name here")
        if sum(amount is not None for amount in (self.catch, self.harvest_rate, self.effort)) != 1:
            raise resolver.error(self.address, "needs either `catch` or `harvest_rate`, or else `effort`")
        if (self.effort is None) != (self.q is None):
            raise resolver.error(self.address, "needs `effort` and `q` together")
        if self.kills_discards and not self.discards_some:
            key = "discard_mortality" if self.discard_mortality is not None else "discard_mortality_curve"
            cause = "has no effect without a `size_limit`, `retention` or `may_keep`"
            resolver.warn(f"{self.address}.{key}", cause)
        listing = {
            name: as_list(written.get("fleets", []))
            for name, written in resolver.section("process").items()
            if isinstance(written, dict) and resolver.grid.seasons_of(name)
        }
        owners = [name for name, fleets in listing.items() if self.name in fleets]
        if len(owners) != 1:
            cause = f"is listed by {' and '.join(owners)}" if owners else "would never be taken"
            raise resolver.error(
                self.address, f"{cause}: exactly one process in the seasons' steps must list it in `fleets`"
            )
        running = resolver.grid.seasons_of(owners[0])
        if idle := [season for season in self.seasons or () if season not in running]:
            raise resolver.error(
                f"{self.address}.seasons", f"process {owners[0]!r} does not run in {idle[0]}"
            )
        position = listing[owners[0]].index(self.name)
        pope = resolver.section("process")[owners[0]].get("method", "pope") == "pope"
        return attrs.evolve(
            self,
            harvest_rate=self.harvest_rate if self.effort is None else self._rate_from_effort(resolver),
            process=owners[0],
            position=position,
            seasons=self.seasons or running,
            rate_is_share=pope,
        )

    def _rate_from_effort(self, resolver: Resolver) -> Slot:
        """As a formula, so that it follows a projection's effort, and gives way to a catch or a rule."""
        key, address = attrs.fields(Fleet).harvest_rate.metadata["key"], self.address
        return resolver.number(f"{address}.harvest_rate", f"{address}.q * {address}.effort", key)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        for key in ("catch", "effort"):
            yield from ((key, cause) for cause in self._faults_of_amount(getattr(self, key), grid))
        if self.rate_is_share and self.harvest_rate is not None and np.any(self.harvest_rate > 1):
            if self.effort is None:
                yield "harvest_rate", "is a share, so at most 1: write 10% as 0.1"
            else:
                cause = f"times `q` reaches {np.max(self.harvest_rate):g}, but is a share, so at most 1"
                yield "effort", f'{cause}; lower q, or give its process `method = "baranov"`'
        if self.size_limit is not None and not (grid.sizes or grid.lengths):
            yield "size_limit", "needs size bins, or an age model with `population.lengths`"
        if self.counted_in == "weight" and grid.structure != "biomass" and not (grid.weight or self.weight):
            yield "counted_in", "a catch in weight needs [population.weight]"
        for key in ("retention", "discard_mortality_curve"):
            if (curve := getattr(self, key)) and not any(curve.check(grid)):
                yield from ((key, cause) for cause in self._faults_of_share(curve, grid))

    def cautions(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if not self.weight:
            yield from idle_growth(self.growth_elapsed, grid)

    def _faults_of_amount(self, amount: Value | None, grid: Grid) -> Iterator[str]:
        if amount is None or not np.any(amount):
            return
        for axis, active in (("season", self.seasons or grid.seasons), ("area", self.areas or grid.areas)):
            if len(active) > 1 and not varies(amount, axis):
                yield f"would be taken again in each {axis}: give it by {axis}, or give the fleet `{axis}s`"
            elif varies(amount, axis) and np.any(amount * (1 - grid.mask(axis, active))):
                yield f"is above zero in a {axis} in which the fleet does not fish"

    def _faults_of_share(self, curve: Curve, grid: Grid) -> Iterator[str]:
        share = curve.profile(grid.later(self.growth_elapsed))
        most = np.max(share.by_bin) * (1.0 if share.by_length is None else np.max(share.by_length))
        if most > 1 + 1e-9:
            yield f"reaches {most:g}, but is a share of the animals"
        by_length = share.by_length is not None or (self.size_limit is not None and grid.lengths)
        if curve is self.retention and by_length and varies(share.by_bin, "bin"):
            yield "must be over age or over length, and over length beside a `size_limit`"

    @property
    def discards_some(self) -> bool:
        return not (self.size_limit is None and self.may_keep is None and self.retention is None)

    @property
    def kills_discards(self) -> bool:
        return not (self.discard_mortality is None and self.discard_mortality_curve is None)

    def sizes(self, grid: Grid) -> Grid:
        """The grid with the lengths and weights of the animals as it catches them."""
        return grid.later(self.growth_elapsed).weighing(self.weight)

    def active(self, grid: Grid) -> Value:
        return grid.mask("season", self.seasons) * grid.mask("area", self.areas)

    def profile(self, grid: Grid, which: str = "kept") -> Profile:
        """The share of animals met at a harvest rate of 1 that end up as one of PARTS."""
        return grid.once(self, which, lambda: self._profile(grid, which))

    def _profile(self, grid: Grid, which: str) -> Profile:
        if which == "caught":
            return (grid.profile_of(self.selectivity) if self.selectivity else Profile()) * self.vulnerability
        caught = self.profile(grid, "caught")
        if which == "undersized":
            return caught * self._legal(grid, None).complement()
        legal = self._legal(grid, self.may_keep)
        if self.retention:
            legal = (legal * grid.profile_of(self.retention)).in_one_part()
        if which == "kept":
            return caught * legal
        discarded = caught * legal.complement()
        if which == "discarded":
            return discarded
        if self.discard_mortality_curve:
            discarded = discarded * grid.profile_of(self.discard_mortality_curve)
        if self.discard_mortality is not None:
            return discarded * self.discard_mortality
        return discarded if self.kills_discards else discarded * 0.0

    def _legal(self, grid: Grid, may_keep: Value | None) -> Profile:
        share = 1.0 if may_keep is None else may_keep
        if self.size_limit is None:
            return Profile(share)
        edges = grid.sizes or grid.lengths
        if self.limit_within_bin == "midpoint":
            legal = 1.0 * (as_cells(midpoints(edges)) >= self.size_limit)
        else:
            legal = jnp.clip((as_cells(edges[1:]) - self.size_limit) / as_cells(np.diff(edges)), 0, 1)
        return Profile(legal * share) if grid.sizes else Profile(1.0, legal * share)
