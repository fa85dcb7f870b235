from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, POSITIVE, number


@component("saturation")
class Saturation(Curve):
    """Falls from 1 once x passes a threshold, as catchability does when gear competes.

    1 / (1 + ((x - threshold) / (half - threshold))^power)

    Johnston & Butterworth (2007), equation 16.
    """

    threshold: Value = number("Where it begins to fall.", valid=NON_NEGATIVE)
    half: Value = number("Where it is 0.5.", valid=POSITIVE)
    power: Value = number("The shape.", 1.0, valid=POSITIVE)

    def shape(self, x: Value) -> Value:
        past = x > self.threshold
        excess = jnp.where(past, x - self.threshold, 1.0) / (self.half - self.threshold)
        return jnp.where(past, 1 / (1 + excess**self.power), 1.0)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if np.any(self.half <= self.threshold):
            yield "half", "must be above `threshold`"
