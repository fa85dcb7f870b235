import jax.numpy as jnp

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.history import History
from koura.framework.components.keys import number
from koura.framework.components.measure import Measure


@component("value")
class KeyValue(Measure):
    """A number of the model as a series, such as each year's recruitment strength, for an index to follow."""

    is_ratio = True

    of: Value = number("An address or a formula.", varies_by=("year", "season", "area"))

    def amounts(self, history: History) -> tuple[Array, Array]:
        ones = jnp.ones((history.binder.year_count, len(history.grid.seasons), len(history.grid.areas)))
        return self.of[..., 0, 0] * ones, ones
