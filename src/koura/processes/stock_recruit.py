"""Stock-recruit curves, in terms of steepness: recruitment at a fifth of the unfished spawners."""

import jax.numpy as jnp

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import Component, component
from koura.framework.components.keys import Range, number

_BY = ("year", "area")


@component(family="stock_recruit")
class StockRecruit(Component):
    steepness: Value

    @staticmethod
    def recruits(spawners: Array, steepness: Array) -> Array:
        """Recruits and spawners, each as a share of its unfished level."""
        raise NotImplementedError


@component("beverton_holt")
class BevertonHolt(StockRecruit):
    """Beverton-Holt (Mace & Doonan 1988), with s the spawners over their unfished level.

    R / R0 = 4 h s / (1 - h + (5 h - 1) s)
    """

    steepness: Value = number("h.", valid=Range(0.2, 1, open_lower=True), varies_by=_BY)

    @staticmethod
    def recruits(spawners: Array, steepness: Array) -> Array:
        denominator = 1 - steepness + (5 * steepness - 1) * spawners
        return 4 * steepness * spawners / jnp.where(denominator > 0, denominator, 1.0)


@component("ricker")
class Ricker(StockRecruit):
    """Ricker, with s the spawners over their unfished level.

    R / R0 = s (5 h)^(1.25 (1 - s))
    """

    steepness: Value = number("h, which may exceed 1.", valid=Range(0.2, open_lower=True), varies_by=_BY)

    @staticmethod
    def recruits(spawners: Array, steepness: Array) -> Array:
        return spawners * jnp.exp(1.25 * jnp.log(5 * steepness) * (1 - spawners))
