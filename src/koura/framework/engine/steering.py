"""Projected years whose fishing a rule sets, on trying the engine's own year from the stock as it stands."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.components.conditions import Projection
from koura.framework.components.history import History, Record, State
from koura.framework.engine.dynamics import Engine, Inputs

# Beside a fishing process's `met`: the same at the overfishing limit, and where a rule set it. Or else NaN.
AT_LIMIT, ADVISED = "met_at_limit", "met_as_advised"


class Order(NamedTuple):
    """What one fleet is to do: one of the two, [season, area]."""

    catch: Array | None = None
    harvest_rate: Array | None = None


Orders = dict[str, Order]  # by fleet; the others go on as declared
Bearings = dict[str, Any]  # arrays that a rule works out once for all years, such as a reference's rates


@attrs.frozen(eq=False)
class Year:
    """A year that is about to be fished."""

    engine: Engine
    state: State
    yearly: Inputs
    row: Array
    areas: Any = True  # [area]: where orders hold, and where a rule looks
    scale: Any = 1.0  # [area]: real tonnes for each of the model's

    def under(self, orders: Orders, when: Any = True) -> tuple[State, Record]:
        engine = self.engine
        inputs = engine.steady | self.yearly
        for name, order in orders.items():
            fleet = engine.binder.system.fleets[name]
            process: Any = engine.processes[fleet.process]
            own = np.arange(len(process.fleets))[:, None] == fleet.position
            own = own & jnp.broadcast_to(self.areas & when, (1, len(engine.grid.areas)))
            for season in map(engine.grid.seasons.index, fleet.seasons or ()):
                for key, amount in order._asdict().items():
                    at = season, fleet.process, key
                    if amount is not None or at in inputs:
                        asked = 0.0 if amount is None else amount[season][None]
                        inputs[at] = jnp.where(own, asked, inputs.get(at, 0.0))
        return engine.advance(self.state, inputs)

    def taken(self, orders: Orders) -> dict[str, Array]:
        """By ordered fleet, its catch [season, area] in its own unit."""
        record, grid = self.under(orders)[1], self.engine.grid
        fleets, nothing = self.engine.binder.system.fleets, jnp.zeros(len(grid.areas))

        def in_season(name: str, season: int) -> Array:
            outputs = record.outputs.get((season, fleets[name].process))
            return nothing if outputs is None else outputs["taken"][fleets[name].position]

        return {name: jnp.stack([in_season(name, at) for at in range(len(grid.seasons))]) for name in orders}


def steered(
    engine: Engine,
    past: tuple[State, Record],
    projections: Mapping[str, Projection],
    chosen: Any,
    bearings: Mapping[str, Mapping[str, Bearings]],
) -> History:
    """The model's years, and the projected ones under the projection at `chosen`, which may be traced."""
    steering = [name for name, projection in projections.items() if projection.steering]
    futures = [_future(engine, projections[name], bearings[name]) for name in steering]
    if len(steering) < len(projections):
        futures.append(_future(engine, Projection(), {}))
    places = [steering.index(name) if name in steering else len(steering) for name in projections]
    final, later = jax.lax.switch(jnp.array(places)[chosen], futures, past[0])
    earlier = _with_advice(past[1], None, False)
    return History(engine.binder, jax.tree.map(lambda *parts: jnp.concatenate(parts), earlier, later), final)


def _future(
    engine: Engine, projection: Projection, bearings: Mapping[str, Bearings]
) -> Callable[[State], tuple[State, Record]]:
    # Bound here, since what a binder remembers must not be made inside one branch of the switch.
    rules = {
        role: attrs.evolve(engine.binder.bind(rule), **projection.levels[role]).ready(engine.grid)
        for role, rule in projection.steering.items()
    }
    rows: Sequence[int] = range(engine.grid.year_count, len(engine.grid.years))

    def one_year(state: State, given: tuple[Array, Inputs]) -> tuple[State, Record]:
        year = Year(engine, state, given[1], given[0])
        orders = {role: rule.orders(year, bearings[role]) for role, rule in rules.items()}
        ruled = "rule" in rules and year.row >= projection.first_row
        state, record = year.under(orders.get("rule", {}), ruled)
        at_limit = year.under(orders["overfishing"])[1] if "overfishing" in rules else None
        return state, _with_advice(record, at_limit, ruled)

    yearly = {name: array[rows[0] :] for name, array in engine.yearly.items()}
    return lambda state: jax.lax.scan(one_year, state, (np.array(rows), yearly))


def _with_advice(record: Record, at_limit: Record | None, ruled: Any) -> Record:
    outputs = dict(record.outputs)
    for at, found in record.outputs.items():
        if "met" in found:
            unknown = jnp.full_like(found["met"], jnp.nan)
            outputs[at] = found | {
                AT_LIMIT: unknown if at_limit is None else at_limit.outputs[at]["met"],
                ADVISED: jnp.where(ruled, found["met"], unknown),
            }
    return Record(record.numbers, outputs)
