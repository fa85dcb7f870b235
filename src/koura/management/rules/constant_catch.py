from typing import Self

import attrs
import jax.numpy as jnp

from koura.framework.components.component import component
from koura.framework.components.keys import NON_NEGATIVE, derived
from koura.framework.components.resolver import Resolver
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.steering import Bearings, Order, Orders, Year
from koura.management.rule import Evidence, Rule, Steps, Tuning, as_last_fished, status_target, tuning


@component("constant_catch")
class ConstantCatch(Rule):
    """The same TAC every year, whatever the CPUE. With `max_change` it is reached in steps.

    A projection divides it between fleets, seasons and areas as in the last fished year. A fleet that
    then landed nothing, and only discarded, keeps its harvest rate.
    """

    level_key = "catch"

    catch: Tuning = tuning(
        "The TAC. Default: that which is in force, or in a projection the last fished year's catch.",
        None,
        valid=NON_NEGATIVE,
    )

    reference: str = derived("msy")

    def resolve(self, resolver: Resolver) -> Self:
        return attrs.evolve(super().resolve(resolver), reference=status_target(resolver))

    def years_needed(self) -> Tuning:
        return 0

    def propose(self, seen: Evidence) -> Steps:
        return {"proposed TAC": seen.tac if self.catch is None else self.catch}

    def bearings(self, evaluation: Evaluation, fleets: tuple[str, ...]) -> Bearings:
        catches, fished = as_last_fished(evaluation, fleets, "asked")
        total = sum(catch.sum() for catch in catches.values())
        rates = as_last_fished(evaluation, fleets, "rate")[0]
        discarding = [name for name in fleets if evaluation.system.fleets[name].discards_some]
        return {
            "shares": {name: catch / total for name, catch in catches.items()},
            "unlanded": {name: jnp.where(catches[name] > 0, 0.0, rates[name]) for name in discarding},
            "last": total * fished,
        }

    def orders(self, year: Year, bearings: Bearings) -> Orders:
        total = bearings["last"] if self.catch is None else self.catch
        return {
            name: Order(total * share, bearings["unlanded"].get(name))
            for name, share in bearings["shares"].items()
        }
