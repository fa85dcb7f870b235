from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Arrays, Value, varies
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, POSITIVE, Range, number
from koura.framework.components.process import Process
from koura.processes.soft_limits import levelled_off

LEAST_KEPT = 0.01  # below this share of the biomass, a decline levels off
_TINY = 1e-100  # keeps the logarithm of an empty stock finite


@component("production")
class Production(Process):
    """Pella-Tomlinson surplus production, with Schaefer's model at shape 1 and Fox's at shape 0.

    B' = B + (r / shape) B (1 - (B / K)^shape), and at shape 0, B' = B - r B ln(B / K)

    Where that would leave under 1% of B, far above K, the decline levels off so that B stays positive.
    Over several seasons, r is shared out by their lengths. Pella & Tomlinson (1969); Fox (1970).
    """

    structures = ("biomass",)
    linear = False

    r: Value = number("The rate of increase.", unit="per year", valid=NON_NEGATIVE)
    K: Value = number("The carrying capacity of each area and category.", unit="weight", valid=POSITIVE)
    shape: Value = number(
        "Production peaks at K (1 + shape)^(-1 / shape).", 1.0, valid=Range(-1, open_lower=True)
    )

    @property
    def adds_animals(self) -> bool:
        return True

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        for axis in ("area", "category"):
            if len(grid.labels(axis)) > 1 and not varies(self.K, axis):
                yield "K", f'is for each {axis}, not for all together: give it `by = "{axis}"`'
        if np.any(self.r[0].max(axis=0) == 0):
            yield "r", "must be above 0 in the first year, or the stock has no equilibrium to start from"

    def capacity(self, grid: Grid) -> Array:
        return jnp.broadcast_to(self.K[0].max(axis=0), grid.shape)

    def prepare(self, grid: Grid) -> Arrays:
        running = grid.mask("season", grid.seasons_of(self.name))
        lengths = running * grid.duration if np.any(running * grid.duration) else running
        return {"r": self.r * lengths / lengths.sum(), "K": self.K, "shape": self.shape}

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        log_depletion = jnp.log(jnp.maximum(numbers / prepared["K"], _TINY))
        kept = 1 - prepared["r"] * log_depletion * _expm1_over(prepared["shape"] * log_depletion)
        grown = numbers * levelled_off(kept, LEAST_KEPT)
        return grown, {"production": (grown - numbers).sum(axis=(1, 2))}


def _expm1_over(x: Array) -> Array:
    """(exp(x) - 1) / x, with a true value and slope at 0."""
    small = jnp.abs(x) < 1e-4
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, 1 + x / 2 + x**2 / 6 + x**3 / 24, jnp.expm1(safe) / safe)
