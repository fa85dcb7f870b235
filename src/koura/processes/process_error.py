from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, derived, number
from koura.framework.components.measure import Standing
from koura.framework.components.resolver import Resolver
from koura.processes.state_error import StateError

_TINY = 1e-290  # keeps the logarithm of an empty stock finite


@component("process_error")
class ProcessError(StateError):
    """Lognormal error in each area's biomass, once a year: the step that makes a state-space model.

    B' = B exp(e), and the objective gains ln sd + e^2 / (2 sd^2)

    What is estimated is each year's ln(B' / unfished B), and e follows from it. The posterior is the same
    as if e were estimated, and is sampled much faster. There is no error at equilibrium, nor in a
    projection from the mode. Meyer & Millar (1999).
    """

    structures = ("biomass",)

    sd: Value = number("The standard deviation of e.", valid=POSITIVE, varies_by=("year", "area"))
    state: Value | None = number(
        "ln(biomass / unfished biomass) after this step. Default: estimated in each year and area, from 0.",
        None,
        varies_by=("year", "area"),
        passing=True,
    )

    biomass: Standing = derived()

    def resolve(self, resolver: Resolver) -> Self:
        grid, biomass = resolver.grid, self.biomass
        default = {"by": ["year", "area"] if len(grid.areas) > 1 else "year", "start": 0.0}
        resolved = self.with_states(resolver, default, grid.years[: grid.year_count])
        if grid.seasons_of(self.name):
            written = {"type": "biomass", "before": self.name}
            biomass = resolver.build("measure", f"{self.address}.biomass", written)
        return attrs.evolve(resolved, biomass=biomass)

    def cells(self, grid: Grid) -> np.ndarray:
        return np.ones((len(grid.areas), 1, 1))

    def reads(self) -> dict[str, tuple[Standing, int]]:
        return {"biomass": (self.biomass, 0)}

    def calibrate(self, unfished: Arrays, grid: Grid) -> Arrays:
        return {"unfished": unfished["biomass"]}

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        if "state" not in prepared:
            return numbers, {"error": jnp.zeros(len(numbers))}
        before, unfished = prepared["biomass"] + _TINY, prepared["unfished"]
        state, estimated = prepared["state"].reshape(-1), prepared["estimated"].reshape(-1)
        drawn = prepared.get("error", jnp.zeros(1)).reshape(-1)
        error = jnp.where(estimated, state - jnp.log(before / unfished), drawn)
        # Not numbers x exp(error): each year would then wait for all the arithmetic of the last.
        total = jnp.where(estimated, before, 1.0)  # even unused, 1 / a collapsed stock has no slope
        shares = numbers[..., 0] / total[:, None] if numbers.shape[1] > 1 else 1.0
        known = shares * (unfished * jnp.exp(state))[:, None]
        moved = jnp.where(estimated[:, None], known, numbers[..., 0] * jnp.exp(drawn)[:, None])
        return moved[..., None], {"error": error}
