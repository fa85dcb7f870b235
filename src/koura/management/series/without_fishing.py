from collections.abc import Sequence
from typing import Any

import attrs

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.history import History
from koura.framework.components.type_names import unpublished
from koura.framework.engine.dynamics import Engine
from koura.framework.engine.equilibrium import equilibrium, one_year
from koura.management.references.spans import changed
from koura.management.series.compared import Compared, no_fishing


@component("without_fishing")
class WithoutFishing(Compared):
    """Dynamic B0: a measure as it would have been with no fishing, from the unfished state of the first year.

    Biology, deviations and process errors are as they were, and recruitment follows its stock-recruit curve.
    At a reference point it is the unfished equilibrium under that biology. MacCall et al. (1985).
    """

    def series(self, history: History, *, yearly: bool = False, areas: Sequence[str] | None = None) -> Array:
        return self.read(without_fishing(history), yearly, areas)

    def own_unit(self, weight_unit: str) -> str:
        return self.of.unit_in(weight_unit) if self.of else ""


def without_fishing(history: History) -> History:
    return history.grid.once(history, "unfished", lambda: _rerun(history))


def _rerun(history: History) -> History:
    fished: Any = history.binder
    binder, (state, constants) = changed(fished, no_fishing(history)), history.results.unfished
    if binder.timeline in ("initial", "reference"):
        engine = Engine(binder, constants)
        return attrs.evolve(one_year(engine, equilibrium(engine, state)), results=history.results)
    bound = binder.bind(binder.system.processes)
    processes = {name: unpublished(one, "replaying")(history) for name, one in bound.items()}
    return attrs.evolve(Engine(binder, constants, processes).run(state), results=history.results)
