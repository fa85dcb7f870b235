from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, number


@component("double_exponential")
class DoubleExponential(Curve):
    """Two exponentials through three points, which meet at the middle one: a U shape for M at age.

    at_middle (at_end / at_middle)^((x - middle) / (end - middle)), with the end on x's side of the middle

    Casal2 user manual, selectivities.
    """

    first: Value = number("Where the first point lies.", unit="age or length")
    middle: Value = number("Where the two parts meet.", unit="age or length")
    last: Value = number("Where the last point lies.", unit="age or length")
    at_first: Value = number("The value at the first point.", valid=POSITIVE)
    at_middle: Value = number("The value where they meet.", valid=POSITIVE)
    at_last: Value = number("The value at the last point.", valid=POSITIVE)
    after_last: Value | None = number(
        "The value past the last point. Default: the exponential carries on.", None, valid=POSITIVE
    )

    def shape(self, x: Value) -> Value:
        left = x <= self.middle
        end, at_end = jnp.where(left, self.first, self.last), jnp.where(left, self.at_first, self.at_last)
        curve = self.at_middle * (at_end / self.at_middle) ** ((x - self.middle) / (end - self.middle))
        return curve if self.after_last is None else jnp.where(x > self.last, self.after_last, curve)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if np.any((self.middle <= self.first) | (self.middle >= self.last)):
            yield "middle", "must lie between `first` and `last`"
