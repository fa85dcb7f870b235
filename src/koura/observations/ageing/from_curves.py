from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from koura.framework.components.arrays import Array, varies
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import part
from koura.observations.ageing.errors import AgeingError


@component("from_curves")
class ReadingsFromCurves(AgeingError):
    """Normal readings, rounded to whole years, whose mean and sd are curves over the true age.

    Their numbers may be estimated, and may vary by year. The first and last age take the tails.
    """

    mean: Curve | None = part("The mean age read. Default: the true age.", "curve", None)
    sd: Curve = part("The spread of readings.", "curve")

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        for key in ("mean", "sd"):
            if (curve := getattr(self, key)) and not any(curve.check(grid)):
                values = curve(grid.bins)
                if curve.over not in (None, "age") or any(
                    varies(values, axis) for axis in ("season", "area", "category")
                ):
                    yield key, "must be over age, and may vary only by year"
                elif key == "sd" and not np.all(values > 0):
                    yield key, "must be above zero at every age"

    def matrices(self, grid: Grid) -> Array:
        mean, sd = (
            values[:, 0, 0, 0, :, None]
            for values in (self.mean(grid.bins) if self.mean else grid.bins, self.sd(grid.bins))
        )
        edges = np.reshape(grid.ages[1:], (1, 1, -1)) - 0.5
        return jnp.diff(ndtr((edges - mean) / sd), prepend=0.0, append=1.0)
