import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import POSITIVE, number


@component("normal")
class NormalCurve(Curve):
    """A bell with a peak of 1, as for the sizes of recruits.

    exp(-(x - mean)^2 / (2 sd^2))
    """

    mean: Value = number("Where it peaks.", unit="age or length")
    sd: Value = number("Its standard deviation.", unit="age or length", valid=POSITIVE)

    def shape(self, x: Value) -> Value:
        return jnp.exp(-0.5 * ((x - self.mean) / self.sd) ** 2)
