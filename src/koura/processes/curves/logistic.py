import math

import jax

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import POSITIVE, number


@component("logistic")
class Logistic(Curve):
    """Rises from 0 to 1.

    1 / (1 + 19^((midpoint - x) / to_95))
    """

    midpoint: Value = number("Where it is 0.5.", unit="age or length")
    to_95: Value = number("How much further on it is 0.95.", unit="age or length", valid=POSITIVE)

    def shape(self, x: Value) -> Value:
        return jax.nn.sigmoid(math.log(19) * (x - self.midpoint) / self.to_95)
