from typing import Any, Self

import attrs

from koura.framework.components.component import component
from koura.framework.components.keys import NON_NEGATIVE, setting
from koura.framework.components.resolver import Resolver
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.steering import Bearings, Orders, Year
from koura.management.on_stock import OnStock, at_rates, require_reference
from koura.management.rule import Tuning, tuning


@component("reference_rate")
class ReferenceRate(OnStock):
    """Each fleet's harvest rates at a reference point. Those that it holds are not scaled or buffered."""

    level_key = "multiple"

    reference: str = setting("The reference point.", str, "msy")
    multiple: Tuning = tuning("Multiplies its rates, as in 0.75 FMSY.", 1.0, valid=NON_NEGATIVE)

    def resolve(self, resolver: Resolver) -> Self:
        require_reference(resolver, f"{self.address}.reference", self.reference)
        reference: Any = resolver.named("reference", self.reference)
        return attrs.evolve(super().resolve(resolver), held=getattr(reference, "held_fleets", ()))

    def bearings(self, evaluation: Evaluation, fleets: tuple[str, ...]) -> Bearings:
        rates = evaluation.reference(self.reference).rates
        return {
            "rates": {name: rates[name] for name in fleets if name not in self.held},
            "held": {name: rates[name] for name in fleets if name in self.held},
        }

    def before_buffer(self, year: Year, bearings: Bearings) -> Orders:
        return at_rates(bearings, self.multiple)
