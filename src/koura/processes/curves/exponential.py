import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import number


@component("exponential")
class Exponential(Curve):
    """Falls from 1 at a constant relative rate. Its product with a logistic is a dome.

    exp(-decline x)

    Johnston & Butterworth (2021), section 1.7.
    """

    decline: Value = number("The rate of the fall; below 0 the curve rises.", unit="per age or length")

    def shape(self, x: Value) -> Value:
        return jnp.exp(-self.decline * x)
