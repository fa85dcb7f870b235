from collections.abc import Iterator
from typing import ClassVar

import attrs
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc

from koura.framework.components.arrays import NOT_BY_BIN, Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, choice, number, part
from koura.processes.discretisation import keeping_mean
from koura.processes.increments import Increment
from koura.processes.moulting import Moulting, last_bin_setting

_LEAST = 1e-6  # of the size: a gamma's mean must be above zero
_TRACE = 1e-100  # keeps a row whole where all of its distribution is left out


@component("gamma_growth")
class GammaGrowth(Moulting):
    """Growth at a moult with a gamma distribution of one scale at all sizes, as in Alaskan crab models.

    variance = scale x mean

    The mean is that of the increment, or of the size after the moult. Each animal grows from its bin's
    midpoint, and joins the bin that it lands in. For a variance that is a steady CV, see `growth`.
    """

    per: ClassVar[str] = "moult"

    increment: Increment = part("The expected increment at each size.", "increment")
    scale: Value = number("The variance over the mean.", unit="length", valid=POSITIVE, varies_by=NOT_BY_BIN)
    distribution_of: str = choice(
        "What has that distribution: the increment, or the size after it.", "increment", "size"
    )
    out_of_range: str = choice(
        "Sizes below an animal's own bin or above the last: pooled into those two bins, or dropped, with the "
        "other shares scaled up.",
        "pool",
        "drop",
    )
    last_bin_stops_growing: bool = last_bin_setting()

    def cautions(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if not grid.seasons_of(self.name) or len(grid.sizes) < 3:
            return

        def exact() -> Array:
            mean, sd = self.moments(grid.bins, self.coefficients())
            return keeping_mean(grid.sizes, mean[..., None], sd[..., None], gamma=True, shrinkage=False)

        if cause := attrs.evolve(self, out_of_range="pool").missed_growth(grid, exact):
            advice = 'use narrower bins, or type = "growth" with discretisation = "keep_mean"'
            yield "increment", f"{cause}; {advice}"

    def in_last_bin(self, size: Array, grid: Grid) -> Array:
        """[year, 1, area, category, 1]: a year's mean growth in the last bin, from this size."""
        return self.in_a_year(self.moments(size, self.coefficients())[0], grid)[..., -1:]

    def coefficients(self) -> Arrays:
        return self.increment.coefficients() | {"gamma_scale": self.scale}

    def moments(self, size: Array, known: Arrays, years: Array | None = None) -> tuple[Array, Array]:
        """The mean and sd of the increment at one moult."""
        mean = jnp.maximum(self.increment.mean(size, known, None), _LEAST * size)
        return mean, jnp.sqrt(known["gamma_scale"] * (mean + size * (self.distribution_of == "size")))

    def transition(self, grid: Grid) -> Array:
        mean, _ = self.moments(grid.bins, self.coefficients())
        origin = grid.bins * (self.distribution_of == "increment")
        reach = np.reshape(grid.sizes, (1,) * 5 + (-1,)) - origin[..., None]  # [..., from, edge]
        shape, scale = ((grid.bins - origin + mean) / self.scale)[..., None], self.scale[..., None]
        below = gammainc(shape, np.where(reach > 0, reach, 1.0) / scale) * (reach > 0)
        count, axes = grid.shape[2], (None,) * 4
        onward = np.triu(np.ones((count, count)))[axes]
        if self.out_of_range == "pool":
            return jnp.diff(below[..., 1:-1] * onward[..., :-1], axis=-1, prepend=0.0, append=1.0)
        shares = jnp.diff(below, axis=-1) * onward + _TRACE * (np.arange(count) == count - 1)[(*axes, None)]
        return shares / shares.sum(axis=-1, keepdims=True)
