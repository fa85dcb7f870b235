import copy
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.history import History, Record, State
from koura.framework.components.keys import as_cells, setting
from koura.framework.components.resolver import Resolver
from koura.framework.engine.dynamics import Engine, Inputs
from koura.framework.engine.equilibrium import equilibrium
from koura.management.references.family import rates_in
from koura.management.references.spans import changed
from koura.management.series.compared import Compared, no_fishing


@component("spr")
class SpawningPotentialRatio(Compared):
    """The spawners per recruit if a year's biology and harvest rates lasted, over those with no fishing.

    Goodyear (1993).
    """

    complement: bool = setting("Give 1 - SPR, which rises with fishing.", bool, False)

    def resolve(self, resolver: Resolver) -> Self:
        if resolver.grid.structure == "biomass":
            raise resolver.error(self.address, "a biomass model has no recruits; use a `harvest_rate`")
        if self.of and self.of.bound_late:
            raise resolver.error(f"{self.address}.of", "must be a measure of the animals themselves")
        return super().resolve(resolver)

    def series(self, history: History, *, yearly: bool = False, areas: Sequence[str] | None = None) -> Array:
        fished, unfished = history.grid.once(history, "per recruit", lambda: _per_recruit(history))
        ratio = self.read(fished, yearly, areas) / self.read(unfished, yearly, areas)
        return 1 - ratio if self.complement else ratio


def _per_recruit(history: History) -> tuple[History, History]:
    """Each year's own equilibrium with steady recruitment: at its harvest rates, and at none."""
    parameters = history.results.system.parameters
    lasting = {at: as_cells(found.key.usual) for at, found in parameters.items() if found.key.passing}
    unfished = lasting | no_fishing(history)
    rates = {f"fleet.{name}.harvest_rate": rate[..., None, None] for name, rate in rates_in(history).items()}
    return _equilibria(history, unfished | rates), _equilibria(history, unfished)


def _equilibria(history: History, changes: dict[str, Value | None]) -> History:
    results = history.results
    guess, constants = results.unfished
    binder: Any = history.binder
    engine = Engine(changed(binder, changes), constants)
    engine.hold_reads(
        results.equilibrium("unfished").record, Engine(results.binder_for("initial"), constants)
    )

    def settled(yearly: Inputs) -> tuple[State, Record]:
        lasting = copy.copy(engine)
        lasting.steady = engine.steady | yearly
        return lasting.advance(equilibrium(lasting, guess, linear=engine.is_linear), {})

    if engine.yearly:
        found = jax.lax.map(settled, engine.yearly)
    else:
        found = jax.tree.map(lambda one: jnp.broadcast_to(one, (binder.year_count, *one.shape)), settled({}))
    return History(engine.binder, found[1], jax.tree.map(lambda array: array[-1], found[0]))
