import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import setting


@component("knife_edge")
class KnifeEdge(Curve):
    """0 below an edge, and 1 from it on. A step has no gradient, so the edge cannot be estimated."""

    edge: float = setting("The first age or length at which it is 1.", float)

    def shape(self, x: Value) -> Value:
        return jnp.where(x >= self.edge, 1.0, 0.0)
