import jax.numpy as jnp

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.history import History
from koura.measures.animals import Catch

_TINY = 1e-100  # gives even an empty stock a mean weight; a gradient divides by its square


@component("catch_not_taken")
class CatchNotTaken(Catch):
    """The catch that was asked for but stopped by the exploitation cap.

    Numbers become weights, and weights numbers, at the mean weight of what the fleet did take.
    """

    def amounts(self, history: History) -> tuple[Array, None]:
        missed: Array = 0.0
        for fleet in self.fleets or ():
            asked, taken, met = (
                history.output(fleet.process, key)[:, :, fleet.position] for key in ("asked", "taken", "met")
            )
            counted, grid = self.counted(history.grid, fleet, self.part)
            own = fleet.sizes(history.grid)
            kept = fleet.profile(own, "kept") * (own.weights() if fleet.counted_in == "weight" else 1.0)
            here, as_asked = (
                jnp.sum((met + _TINY) * each, axis=(3, 4))
                for each in (self.valued(counted, grid).at_bin(grid), kept.at_bin(own))
            )
            conversion = jnp.where(as_asked > 0, here / jnp.where(as_asked > 0, as_asked, 1.0), 1.0)
            missed += jnp.where(taken < asked * (1 - 1e-9), asked - taken, 0.0) * conversion
        return missed, None
