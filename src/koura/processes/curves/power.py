import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import POSITIVE, number


@component("power")
class Power(Curve):
    """Weight or fecundity at length. It is over length unless `over` says otherwise; `scale` converts units.

    a length^b
    """

    usually_over = "length"

    a: Value = number("The value at a length of 1.", valid=POSITIVE)
    b: Value = number("The exponent.", valid=POSITIVE)

    def shape(self, x: Value) -> Value:
        return jnp.where(x > 0, self.a * jnp.where(x > 0, x, 1.0) ** self.b, 0.0)
