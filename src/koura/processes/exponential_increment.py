import jax.numpy as jnp

from koura.framework.components.arrays import NOT_BY_BIN, Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.keys import POSITIVE, number, setting
from koura.processes.increments import Increment


@component("exponential")
class ExponentialIncrement(Increment):
    """An increment that falls by a steady share with size. Over t years it is t times as much.

    first (second / first)^((size - s1) / (s2 - s1))
    """

    sizes: tuple[float, float] = setting("Two reference sizes, s1 and s2.", float, pair=True, valid=POSITIVE)
    first: Value = number("The increment at the first.", unit="length", valid=POSITIVE, varies_by=NOT_BY_BIN)
    second: Value = number(
        "The increment at the second.", unit="length", valid=POSITIVE, varies_by=NOT_BY_BIN
    )

    def mean(self, size: Array, known: Arrays, years: Array | None) -> Array:
        along = (size - self.sizes[0]) / (self.sizes[1] - self.sizes[0])
        once = known["first"] * jnp.exp(along * jnp.log(known["second"] / known["first"]))
        return once if years is None else once * years
