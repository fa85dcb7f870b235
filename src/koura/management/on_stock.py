"""Rules that set rates of fishing from the stock itself, in a projection or a strategy evaluation."""

from collections.abc import Iterator
from typing import Any, Self

import attrs
import jax
import jax.numpy as jnp

from koura.errors import nearest
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import NON_NEGATIVE, Number, choice, derived
from koura.framework.components.resolver import Resolver
from koura.framework.engine.steering import Bearings, Order, Orders, Year
from koura.management.rule import Evidence, Levels, Rule, Steps, Tuning, tuning

_BUFFER = Levels(
    about='Multiplies the catch, last of all: as in 0.9, or `{ by = "year", 2025 = 0.94, "2026+" = 0.93 }`. '
    "Default: 1.",
    kind=float,
    valid=NON_NEGATIVE,
    many=True,
    or_table=True,
)


@component()
class OnStock(Rule):
    """A new one defines `bearings`, with the "rates" that it scales and those "held", and `before_buffer`."""

    reads_stock = True

    lag: Tuning = tuning("It must be 0: the rule sees the year's own stock.", 0, kind=int)
    buffer: Tuning = attrs.field(default=None, metadata={"key": _BUFFER})
    buffer_on: str = choice("What the buffer multiplies.", "catch", "rate")

    yearly_buffer: Value | None = derived()

    def resolve(self, resolver: Resolver) -> Self:
        if not isinstance(self.buffer, dict):
            return super().resolve(resolver)
        key, grid = Number(about="", valid=NON_NEGATIVE, varies_by=("year",)), resolver.grid
        address, years = f"{self.address}.buffer", grid.years[grid.year_count :]
        slot = resolver.number(address, self.buffer, key, years=years)
        return OnStock.resolve(attrs.evolve(self, buffer=None, yearly_buffer=slot), resolver)

    def faults(self) -> Iterator[tuple[str, Any, str]]:
        yield from super().faults()
        yield "lag", self.lag != 0, "must be 0; `mse.assessment_error` stands for what is not yet known"

    def years_needed(self) -> Tuning:
        return 0

    def propose(self, seen: Evidence) -> Steps:
        return {"proposed TAC": seen.advised}

    def before_buffer(self, year: Year, bearings: Bearings) -> Orders:
        raise NotImplementedError

    def orders(self, year: Year, bearings: Bearings) -> Orders:
        orders = self.before_buffer(year, bearings)
        buffer = self.buffer
        if self.yearly_buffer is not None:
            yearly = jnp.ravel(self.yearly_buffer)
            buffer = yearly[year.row if len(yearly) > 1 else 0]
        if buffer is None:
            return orders
        if self.buffer_on == "catch":
            return share_of_catch(year, orders, bearings, buffer)
        scaled = {name: orders[name] for name in bearings["rates"]}
        return orders | jax.tree.map(lambda rate: buffer * rate, scaled)


def at_rates(bearings: Bearings, multiple: Array) -> Orders:
    rates = {name: multiple * rate for name, rate in bearings["rates"].items()} | bearings["held"]
    return {name: Order(harvest_rate=rate) for name, rate in rates.items()}


def share_of_catch(year: Year, orders: Orders, bearings: Bearings, share: Array) -> Orders:
    """The scaled fleets take a share of what they would under `orders`.

    Where one lands nothing, and so only discards, it has that share of its rate.
    """
    taken = year.taken(orders)

    def cut(name: str) -> Order:
        catch, rate = taken[name], orders[name].harvest_rate
        if rate is None or not year.engine.binder.system.fleets[name].discards_some:
            return Order(catch=share * catch)
        return Order(jnp.where(catch > 0, share * catch, 0.0), jnp.where(catch > 0, 0.0, share * rate))

    return orders | {name: cut(name) for name in bearings["rates"]}


def require_reference(resolver: Resolver, address: str, name: str, others: tuple[str, ...] = ()) -> None:
    if name not in (known := [*others, *resolver.section("reference")]):
        raise resolver.error(address, f"there is no reference point {name!r}. {nearest(name, known)}")
    resolver.used.add(f"reference.{name}")
