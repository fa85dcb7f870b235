from typing import Self

import jax.numpy as jnp

from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, number, part
from koura.framework.components.process import Process
from koura.framework.components.resolver import Resolver


@component("natural_mortality")
class NaturalMortality(Process):
    """Deaths at a constant rate. It is a step of its own, or acts during a `fishing` process that names it.

    N' = N exp(-M duration)
    """

    M: Value = number("The instantaneous rate.", unit="per year", valid=NON_NEGATIVE)
    relative: Curve | None = part("Multiplies M, by age or length.", "curve", None)
    duration: Value | None = number(
        "For how long it acts each time it runs. Default: the season's length.",
        None,
        unit="years",
        valid=NON_NEGATIVE,
        varies_by=("season",),
    )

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
        return self

    def hazard(self, grid: Grid) -> Value:
        """M times its duration."""
        relative = self.relative.profile(grid).at_bin(grid) if self.relative else 1.0
        return self.M * relative * (grid.duration if self.duration is None else self.duration)

    def prepare(self, grid: Grid) -> Arrays:
        return {"survival": jnp.exp(-self.hazard(grid))}

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        return numbers * prepared["survival"], {}
