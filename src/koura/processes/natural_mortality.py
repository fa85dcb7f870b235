from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Arrays, Value, along, varies
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, derived, number, part
from koura.framework.components.process import Process
from koura.framework.components.resolver import Resolver
from koura.processes.plus_group import missing_biomass

_MOST_MISSING = 0.05  # of the unfished biomass, that the plus group may lose without a warning
_ROUNDING = 0.02  # of a year, in a sum of durations


@component("natural_mortality")
class NaturalMortality(Process):
    """Deaths at a constant rate. It is a step of its own, or acts during a `fishing` process that names it.

    N' = N exp(-M duration)
    """

    M: Value = number("The instantaneous rate.", unit="per year", valid=NON_NEGATIVE)
    relative: Curve | None = part("Multiplies M, by age or length.", "curve", None)
    duration: Value | None = number(
        "For how long it acts each time it runs, by year too if the fishery's dates move. Default: the "
        "season's length.",
        None,
        unit="years",
        valid=NON_NEGATIVE,
        varies_by=("year", "season"),
    )

    has_plus_group: bool = derived(False, compiled=False)
    acts_in: tuple[str, ...] = derived((), compiled=False)  # a season for each time that it acts

    def resolve(self, resolver: Resolver) -> Self:
        grid = resolver.grid
        hosts = [
            name
            for name, written in resolver.section("process").items()
            if isinstance(written, dict) and written.get("natural_mortality") == self.name
        ]
        seasons = [season for name in (self.name, *hosts) for season in grid.seasons_of(name)]
        years = sum(grid.season_lengths[grid.seasons.index(season)] for season in seasons)
        if self.duration is None and seasons and abs(years - 1) > 1e-6:
            cause = f"acts for {years:g} of each year, as a step and within fishing together"
            raise resolver.error(self.address, f"{cause}; run it once in every season, or give `duration`")
        ageing = [
            written
            for written in resolver.section("process").values()
            if isinstance(written, dict) and written.get("type") == "ageing"
        ]
        return attrs.evolve(
            self,
            has_plus_group=bool(seasons) and any(one.get("plus_group", True) for one in ageing),
            acts_in=tuple(seasons),
        )

    def cautions(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from self._uneven_years(grid)
        if not self.has_plus_group:
            return
        if (missing := missing_biomass(grid, self._rate(grid))) > _MOST_MISSING:
            yield (
                "M",
                f"leaves many animals in the plus group, at age {grid.ages[-1]:g}, that would still be "
                f"growing: unfished biomass is up to {missing:.0%} too low. Add older ages, or set "
                f'population.length_at_age.plus_group_mortality = "{self.address}.M"',
            )

    def _uneven_years(self, grid: Grid) -> Iterator[tuple[str, str]]:
        """As when a table lacks a row, or one season is lengthened and no other is shortened."""
        if self.duration is None or not varies(self.duration, "year"):
            return
        times = along("season", [self.acts_in.count(season) for season in grid.seasons])
        totals = np.sum(np.asarray(self.duration) * times, axis=1).ravel()
        if np.ptp(totals) > _ROUNDING:
            rows = np.argsort(np.abs(totals - 1), kind="stable")[[-1, 0]]
            odd, usual = (f"{totals[row]:g} in {grid.years[row]}" for row in rows)
            yield "duration", f"adds up to {odd}, but {usual}; check its values, or vary M if deaths differ"

    def hazard(self, grid: Grid) -> Value:
        """M times its duration."""
        return self._rate(grid) * (grid.duration if self.duration is None else self.duration)

    def _rate(self, grid: Grid) -> Value:
        return self.M * (self.relative.profile(grid).at_bin(grid) if self.relative else 1.0)

    def prepare(self, grid: Grid) -> Arrays:
        return {"survival": jnp.exp(-self.hazard(grid))}

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        return numbers * prepared["survival"], {}
