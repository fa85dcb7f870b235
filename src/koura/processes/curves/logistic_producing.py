import jax
import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.keys import derived, setting
from koura.processes.curves.logistic import Logistic


@component("logistic_producing")
class LogisticProducing(Logistic):
    """The yearly rate of maturing at each age that makes the share mature follow a logistic curve, p.

    0 below the first age, p(x) at it, (p(x) - p(x - 1)) / (1 - p(x - 1)) after it, and 1 from the last

    Casal2 user manual, selectivities.
    """

    ages: tuple[int, int] = setting(
        "The first age that matures, and the age by which all do.", int, pair=True
    )
    cutoff: None = derived()

    def shape(self, x: Value) -> Value:
        def log_immature(age: Value) -> Value:
            return jax.nn.log_sigmoid(jnp.log(19.0) * (self.midpoint - age) / self.to_95)

        first, last = self.ages
        rate = -jnp.expm1(log_immature(x) - jnp.where(x > first, log_immature(x - 1), 0.0))
        return jnp.where(x >= last, 1.0, jnp.where(x < first, 0.0, rate))
