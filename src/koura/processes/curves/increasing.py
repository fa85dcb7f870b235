import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import FRACTION, number


@component("increasing")
class Increasing(Curve):
    """A free shape that never falls: each of the model's bins closes a share of the gap that is left to 1.

    f[bin] = f[bin - 1] + steps[bin] (1 - f[bin - 1]), from 0 before the first

    Casal2 user manual, selectivities.
    """

    steps: Value = number('The share closed, as in `{ by = "bin", value = [...] }`.', valid=FRACTION)

    def shape(self, x: Value) -> Value:
        return 1 - jnp.cumprod((1 - self.steps) * jnp.ones_like(x), axis=-1)
