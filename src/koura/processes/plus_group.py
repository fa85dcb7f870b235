"""How much an age model loses by holding its plus group at the size of the last age."""

from typing import Any

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.compiling.rough import roughly
from koura.framework.components.arrays import Array, Value
from koura.framework.components.grid import Grid


def missing_biomass(grid: Grid, mortality: Value) -> float:
    """The largest share of any category's unfished biomass, at a `mortality` a year by age."""
    lengths: Any = grid.length_at_age
    if lengths is None or grid.weight is None:
        return 0.0
    if lengths.plus_group_stops_growing or lengths.plus_group_mortality is not None:
        return 0.0

    def shares() -> Array:
        yearly = mortality.mean(axis=1, keepdims=True) * jnp.ones(grid.bins.shape)
        last = jnp.maximum(yearly[..., -1:], 1e-9)
        numbers = jnp.exp(yearly - jnp.cumsum(yearly, axis=-1))
        numbers = jnp.concatenate([numbers[..., :-1], numbers[..., -1:] / -jnp.expm1(-last)], axis=-1)
        grids = (
            attrs.evolve(grid, length_at_age=attrs.evolve(lengths, plus_group_mortality=m))
            for m in (None, last)
        )
        held, growing = (
            jnp.sum(numbers * one.weights().at_bin(one), axis=-1, keepdims=True) for one in grids
        )
        return jnp.where(last > 1e-9, 1 - held / growing, 0.0)

    return float(np.nan_to_num(roughly(shares)).max())
