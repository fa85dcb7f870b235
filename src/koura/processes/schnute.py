from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, number
from koura.processes.length_at_age import NormalAtAge

_NEAR_ZERO = 1e-8  # below this, a or b takes the limit at zero with its first derivative


@component("schnute")
class Schnute(NormalAtAge):
    """Schnute's growth curve through two points. With b = 1 it is von Bertalanffy, and with b = 0 Gompertz.

    mean^b = L1^b + (L2^b - L1^b) (1 - exp(-a (age - t1))) / (1 - exp(-a (t2 - t1)))

    Schnute (1981). Either a or b may be zero, which gives the limit.
    """

    L1: Value = number("The mean length at age t1.", unit="length", valid=POSITIVE)
    L2: Value = number("The mean length at age t2.", unit="length", valid=POSITIVE)
    t1: Value = number("The younger reference age.", unit="years")
    t2: Value = number("The older reference age.", unit="years")
    a: Value = number("The growth rate.", unit="per year")
    b: Value = number("The shape.")

    def mean(self, age: Value) -> Value:
        progress = _grown(-self.a, age - self.t1) / _grown(-self.a, self.t2 - self.t1)
        rise = _grown(self.b, jnp.log(self.L2 / self.L1)) * progress  # ((mean / L1)^b - 1) / b
        alive, flat = self.b * rise > -1, jnp.abs(self.b) < _NEAR_ZERO
        exact = jnp.log1p(jnp.where(alive, self.b * rise, 0.0)) / jnp.where(flat, 1.0, self.b)
        return jnp.where(alive, self.L1 * jnp.exp(jnp.where(flat, rise - self.b * rise**2 / 2, exact)), 0.0)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if np.any(self.t2 <= self.t1):
            yield "t2", "must be above `t1`"


def _grown(rate: Value, x: Value) -> Value:
    """(exp(rate x) - 1) / rate."""
    flat = jnp.abs(rate) < _NEAR_ZERO
    return jnp.where(flat, x + rate * x**2 / 2, jnp.expm1(rate * x) / jnp.where(flat, 1.0, rate))
