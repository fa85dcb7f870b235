import math
from typing import Any

import jax
import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import POSITIVE, number, setting


def cutoff_key() -> Any:
    about = "Beyond this many times `to_95` from the midpoint, it is exactly 0 or 1."
    return setting(about, float, None, valid=POSITIVE)


def rising(past: Value, cutoff: float | None) -> Value:
    """The logistic, at so many times `to_95` past its midpoint."""
    share = jax.nn.sigmoid(math.log(19) * past)
    return share if cutoff is None else jnp.where(jnp.abs(past) > cutoff, 1.0 * (past > 0), share)


@component("logistic")
class Logistic(Curve):
    """Rises from 0 to 1.

    1 / (1 + 19^((midpoint - x) / to_95))
    """

    midpoint: Value = number("Where it is 0.5.", unit="age or length")
    to_95: Value = number("How much further on it is 0.95.", unit="age or length", valid=POSITIVE)
    cutoff: float | None = cutoff_key()

    def shape(self, x: Value) -> Value:
        return rising((x - self.midpoint) / self.to_95, self.cutoff)
