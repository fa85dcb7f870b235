from typing import Any, Self

import attrs
import jax.numpy as jnp

from koura.errors import listed
from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.keys import NON_NEGATIVE, POSITIVE, derived, setting
from koura.framework.components.resolver import Resolver
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.steering import Bearings, Orders, Year
from koura.management.on_stock import OnStock, at_rates, require_reference
from koura.management.references.family import Rates
from koura.management.references.peaks import carried, peak_of
from koura.management.rule import Tuning, tuning


@component("reference_rate")
class ReferenceRate(OnStock):
    """Each fleet's harvest rates at a reference point. Those that it holds are not scaled or buffered."""

    level_key = "multiple"

    reference: str = setting("The reference point.", str, "msy")
    multiple: Tuning = tuning("Multiplies its rates, as in 0.75 FMSY.", 1.0, valid=NON_NEGATIVE)
    pattern_of: str | None = setting(
        "Another reference point, in whose proportions the sum of the scaled rates is divided among fleets, "
        "seasons and areas.",
        str,
        None,
    )
    max_total_rate: float | None = setting(
        "The most that this sum may be, before `multiple`.", float, None, valid=POSITIVE
    )

    held: tuple[str, ...] = derived(())  # fleets whose rates it does not scale

    def resolve(self, resolver: Resolver) -> Self:
        require_reference(resolver, f"{self.address}.reference", self.reference)
        if self.pattern_of is not None:
            require_reference(resolver, f"{self.address}.pattern_of", self.pattern_of)
        reference: Any = resolver.named("reference", self.reference)
        return attrs.evolve(super().resolve(resolver), held=getattr(reference, "held_fleets", ()))

    def require_scaled(self, resolver: Resolver, address: str, fleets: tuple[str, ...]) -> None:
        if set(fleets) <= set(self.held):
            raise resolver.error(address, f"would do nothing, since its reference holds {listed(fleets)}")

    def _rates_and_peaks(self, evaluation: Evaluation) -> tuple[Rates, Rates]:
        _, rates, _, peaks = evaluation.reference(self.reference)
        if self.pattern_of is None and self.max_total_rate is None:
            return rates, dict(peaks)
        _, shares, _, their_peaks = evaluation.reference(self.pattern_of or self.reference)
        scaled = [name for name in rates if name not in self.held]
        total, whole = (sum(jnp.sum(each[name]) for name in scaled) for each in (rates, shares))
        if self.max_total_rate is not None:
            total = jnp.minimum(total, self.max_total_rate)
        return (
            rates | {name: shares[name] * total / whole for name in scaled},
            dict(peaks) | {name: their_peaks[name] for name in scaled if name in their_peaks},
        )

    def bearings(self, evaluation: Evaluation, fleets: tuple[str, ...]) -> Bearings:
        rates, peaks = self._rates_and_peaks(evaluation)
        return {
            "rates": {name: rates[name] for name in fleets if name not in self.held},
            "held": {name: rates[name] for name in fleets if name in self.held},
            "peaks": {name: peaks[name] for name in fleets if name in peaks},
        }

    def orders(self, year: Year, bearings: Bearings) -> Orders:
        def this_years(name: str, rate: Array) -> Array:
            if name not in bearings["peaks"]:
                return rate
            fleet = year.engine.binder.system.fleets[name]
            process: Any = year.engine.processes[fleet.process]
            peak = peak_of(process.fleets[fleet.position])
            return carried(rate, bearings["peaks"][name], peak[year.row if len(peak) > 1 else 0])

        rates = {
            kind: {name: this_years(name, rate) for name, rate in bearings[kind].items()}
            for kind in ("rates", "held")
        }
        return super().orders(year, bearings | rates)

    def before_buffer(self, year: Year, bearings: Bearings) -> Orders:
        return at_rates(bearings, self.multiple)
