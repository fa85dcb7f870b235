import jax.numpy as jnp

from koura.framework.components.arrays import Array, Arrays
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import setting
from koura.framework.components.process import Process


@component("ageing")
class Ageing(Process):
    """Every animal becomes a year older.

    N'[a + 1] = N[a], and the plus group also keeps its own
    """

    structures = ("age",)
    once_a_year = True

    plus_group: bool = setting(
        "Whether the oldest age holds all older animals. If not, they die.", bool, True
    )

    def prepare(self, grid: Grid) -> Arrays:
        return {}

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        oldest = numbers[..., -2:-1] + numbers[..., -1:] if self.plus_group else numbers[..., -2:-1]
        return jnp.concatenate([jnp.zeros_like(oldest), numbers[..., :-2], oldest], axis=-1), {}
