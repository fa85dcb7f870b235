"""Stock-recruit curves that stop rising."""

import jax
import jax.numpy as jnp

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import FRACTION, Range, number
from koura.processes.stock_recruit import BevertonHolt, StockRecruit

_BY = ("year", "area")
_STEEPNESS = 1000  # of the join at the bend


@component("hockey_stick")
class HockeyStickRecruitment(StockRecruit):
    """A straight rise to a bend, and level after it, with s the spawners over their unfished level.

    R / R0 = min(intercept + (1 - intercept) s / full_at, 1)

    The corner is rounded over about 0.005 of s.
    """

    full_at: Value = number(
        "The s from which it is level.", valid=Range(0, 0.97, open_lower=True), varies_by=_BY
    )
    intercept: Value = number("R / R0 with no spawners.", 0.0, valid=FRACTION, varies_by=_BY)

    def recruits(self, spawners: Array) -> Array:
        rising = self.intercept + (1 - self.intercept) * spawners / self.full_at
        return rising + (1 - rising) * jax.nn.sigmoid(_STEEPNESS * (spawners - self.full_at))


@component("levelled_beverton_holt")
class LevelledBevertonHolt(BevertonHolt):
    """Like `beverton_holt`, but spawners above their unfished level give no more than R0."""

    def recruits(self, spawners: Array) -> Array:
        return super().recruits(jnp.minimum(spawners, 1.0))
