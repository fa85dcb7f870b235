import jax.numpy as jnp

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.indicator import Indicator
from koura.framework.components.keys import POSITIVE, number, part
from koura.framework.components.penalty import Penalty
from koura.framework.components.results import Results


@component("hold")
class Hold(Penalty):
    """Holds an indicator near a value.

    (indicator - at)^2 / (2 sd^2)
    """

    indicator: Indicator = part("What is held.", "indicator")
    at: Value = number("The value at which it is held.", varies_by=())
    sd: Value = number("How tightly, in the indicator's unit.", valid=POSITIVE, varies_by=())

    def score(self, results: Results) -> Array:
        return jnp.sum(0.5 * ((results.indicator(self.indicator) - self.at) / self.sd) ** 2)
