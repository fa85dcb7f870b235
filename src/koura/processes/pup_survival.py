from typing import Self

import jax.numpy as jnp

from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import FRACTION, POSITIVE, number
from koura.framework.components.resolver import Resolver
from koura.processes.recruitment import Recruitment


@component("pup_survival")
class PupSurvival(Recruitment):
    """Recruitment for animals with few young, such as sharks, whose survival rises as they become fewer.

    recruits = pups x strength x exp(-z0 + z_fraction z0 (1 - s^shape)), and at most the pups

    `spawners` counts the pups, s is their share of the unfished number, and z0 = ln(pups / recruits) when
    unfished. Taylor et al. (2013).
    """

    z_fraction: Value = number(
        "The share of the unfished mortality of pups that goes as they become few.",
        valid=FRACTION,
        varies_by=("area",),
    )
    shape: Value = number("Above 1, survival stays high for longer.", valid=POSITIVE, varies_by=("area",))

    def resolve(self, resolver: Resolver) -> Self:
        if self.spawners is None or self.R0 is None or self.stock_recruit:
            raise resolver.error(self.address, "needs `R0` and `spawners`, and takes no `stock_recruit`")
        return super().resolve(resolver)

    @property
    def follows_spawners(self) -> bool:
        return True

    def calibrate(self, unfished: Arrays, grid: Grid) -> Arrays:
        capacity = 1.0 if self.capacity_multiplier is None else self.capacity_multiplier
        recruits = (self.R0 * self.habitat * capacity)[0, 0, :, 0, 0]
        return super().calibrate(unfished, grid) | {"unfished_recruits": recruits}

    def prepare(self, grid: Grid) -> Arrays:
        own = {"R0": self.R0, "z_fraction": self.z_fraction, "shape": self.shape}
        return super().prepare(grid) | {key: value[..., 0, 0] for key, value in own.items()}

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        if "spawners" in prepared:
            supply = jnp.maximum(self.supply(prepared), 1e-100)
            mortality = jnp.log(prepared["unfished"] / prepared.get("unfished_recruits", prepared["R0"]))
            relief = jnp.exp(prepared["z_fraction"] * mortality * (1 - supply ** prepared["shape"]))
            prepared = prepared | {
                "amount": jnp.minimum(prepared["amount"] * supply * relief, self.spawning(prepared))
            }
        return super().step(numbers, prepared)
