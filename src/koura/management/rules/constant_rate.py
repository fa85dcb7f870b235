from typing import Self

import attrs
import jax.numpy as jnp

from koura.framework.components.component import component
from koura.framework.components.keys import NON_NEGATIVE, derived
from koura.framework.components.resolver import Resolver
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.steering import Bearings, Orders, Year
from koura.management.on_stock import OnStock, at_rates
from koura.management.rule import Tuning, as_last_fished, status_target, tuning


@component("constant_rate")
class ConstantRate(OnStock):
    """The same harvest rate every year, divided by fleet, season and area as in the last fished year."""

    level_key = "rate"

    rate: Tuning = tuning(
        "The fleets' harvest rates, summed over the year, in the area that is fished hardest. Default: the "
        "last fished year's.",
        None,
        valid=NON_NEGATIVE,
    )

    reference: str = derived("msy")

    def resolve(self, resolver: Resolver) -> Self:
        return attrs.evolve(super().resolve(resolver), reference=status_target(resolver))

    def bearings(self, evaluation: Evaluation, fleets: tuple[str, ...]) -> Bearings:
        rates, fished = as_last_fished(evaluation, fleets, "rate")
        total = jnp.max(sum(rate.sum(axis=0) for rate in rates.values()))
        return {
            "rates": {name: rate / total for name, rate in rates.items()},
            "held": {},
            "last": total * fished,
        }

    def before_buffer(self, year: Year, bearings: Bearings) -> Orders:
        return at_rates(bearings, bearings["last"] if self.rate is None else self.rate)
