from typing import Self

import jax
import jax.numpy as jnp

from koura.framework.components.arrays import Array, Arrays
from koura.framework.components.component import component
from koura.framework.components.keys import Range, setting
from koura.framework.components.resolver import Resolver
from koura.processes.catch_equations import TINY, killing, landable, mean_survival
from koura.processes.fishing import Fishing

_MOST_AT_FIRST, _STEEPNESS = 0.95, 30  # of the first guess at a share killed, and of its levelling off
_CLOSE_ENOUGH = 1e-3  # of a catch


@component("approximate_fishing")
class ApproximateFishing(Fishing):
    """Baranov's equation, solved for the catches in a fixed number of iterations: the hybrid method.

    It starts from Pope's approximation, with V the weight that the fleet could land midway:
    rate = -ln(1 - catch / (V + catch / 10))

    Each iteration scales all rates by the ratio of the catches asked to those taken. With V the mean weight
    under that mortality, it then sets:
    rate = catch / V

    The higher F is, the more iterations it needs. A catch that is missed by over 0.1% counts as a shortfall,
    as one that is capped does. `fishing` takes catches exactly. Methot & Wetzel (2013).
    """

    iterations: int = setting("How many times the rates are improved.", int, 4, valid=Range(0, 100))

    def resolve(self, resolver: Resolver) -> Self:
        if self.method != "baranov":
            raise resolver.error(self.address, 'needs `method = "baranov"`')
        return super().resolve(resolver)

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        if "catch" not in prepared:
            return super().step(numbers, prepared)
        given = prepared.get("harvest_rate", 0.0)
        at_rates = {key: array for key, array in prepared.items() if key != "catch"}
        left, outputs = super().step(
            numbers, at_rates | {"harvest_rate": given + self._rates(numbers, prepared)}
        )
        asked, taken = prepared["catch"] + given * outputs["vulnerable"], outputs["taken"]
        return left, outputs | {"asked": taken + _beyond(asked - taken, _CLOSE_ENOUGH * prepared["catch"])}

    def _rates(self, numbers: Array, prepared: Arrays) -> Array:
        """[fleet, area]."""
        catch, given = prepared["catch"], prepared.get("harvest_rate", 0.0)
        natural = prepared.get("natural", 0.0)

        def mean_weight(rate: Array) -> Array:
            return landable(numbers * mean_survival(natural + killing(rate, prepared)), prepared)

        def improve(_: int, rate: Array) -> Array:
            taken = jnp.sum(rate * mean_weight(rate + given), axis=0, keepdims=True)
            scaled = (rate + given) * (catch.sum(axis=0, keepdims=True) / (taken + TINY))
            return catch / (mean_weight(scaled * self._share_allowed(scaled, prepared)) + TINY)

        share = catch / (landable(numbers * jnp.exp(-natural / 2), prepared) + catch / 10 + TINY)
        share += (_MOST_AT_FIRST - share) * jax.nn.sigmoid(_STEEPNESS * (share - _MOST_AT_FIRST))
        return jax.lax.fori_loop(0, self.iterations, improve, -jnp.log1p(-share) * (catch > 0))


def _beyond(gap: Array, slack: Array) -> Array:
    """Zero within the slack, and nearly the gap itself far outside it, with no jump between."""
    outside = jnp.abs(gap) > slack + TINY
    return jnp.where(outside, gap - slack**2 / jnp.where(outside, gap, 1.0), 0.0)
