"""Where one draw stands against its target and limit, in the past and under each schedule. Traced by JAX."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from koura.framework.components.arrays import Array
from koura.framework.components.history import History, Record, State
from koura.framework.components.reference_point import EQUILIBRIA
from koura.framework.engine.dynamics import Engine
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System
from koura.management.advice.declared import Status
from koura.management.advice.solving import at_level
from koura.measures.rates import HarvestRate
from koura.runs.draws import future_key

CONSTANT = "constant catch"  # the projection that the matrix adds; no model file can use this name


class _OnePast(Evaluation):
    """The model's years are the same under every schedule."""

    @functools.cached_property
    def past(self) -> tuple[State, Record]:
        return super().past_of(self.future_engine(None))

    def past_of(self, engine: Engine) -> tuple[State, Record]:
        return self.past


def standing_of_each(system: System, seed: Array, schedules: Any, *arrays: Array) -> dict[str, Any]:
    """`schedules` holds each row's projection and, for CONSTANT, its catch."""
    status: Status = system.others["status"]["status"]

    def standing(values: Array, number: Array) -> dict[str, Any]:
        evaluation = _OnePast(system, values, key=future_key(seed, number))

        def at(name: str) -> dict[str, Array]:
            return _read(status, evaluation.equilibrium(name))

        def indicated(name: str) -> dict[str, Array]:
            return {"biomass": jnp.reshape(evaluation.indicator(system.indicators[name]), 1)}

        is_equilibrium = status.limit_of in (*EQUILIBRIA, *system.references)
        found = {
            "past": _read(status, evaluation.history),
            "target": at(status.target) | (indicated(status.target_biomass) if status.target_biomass else {}),
            "unfished": at("unfished")["biomass"],
            "limit": status.limit * (at if is_equilibrium else indicated)(status.limit_of)["biomass"],
            "last_catch": evaluation.bearings[CONSTANT]["rule"]["last"],
            "findings": {name: evaluation.reference(name).findings for name in references_of(system, status)},
        }

        _ = evaluation.past  # once, outside the loop

        def ahead(schedule: tuple[Array, Array]) -> dict[str, Array]:
            history = evaluation.under(schedule[0], at_level(system, CONSTANT, schedule[1])).projected()
            return {name: years[system.grid.year_count :] for name, years in _read(status, history).items()}

        return found | {"ahead": jax.lax.map(ahead, schedules)}

    # In turn, since side by side every draw would wait for the longest search for a reference point.
    return jax.lax.map(lambda draw: standing(*draw), arrays)


def biomass_of_each(system: System, values: Array, numbers: Array) -> dict[str, Array]:
    """In the last year."""
    status: Status = system.others["status"]["status"]
    return {
        "biomass": jax.vmap(lambda one: _read(status, Evaluation(system, one).history)["biomass"][-1])(values)
    }


def references_of(system: System, status: Status) -> list[str]:
    return [name for name in dict.fromkeys((status.target, status.limit_of)) if name in system.references]


def _read(status: Status, history: History) -> dict[str, Array]:
    """Each is [year], over all areas."""
    grid, fleets = history.grid, history.results.system.fleets.values()

    def series(measure: Any, season: str | None) -> Array:
        found = history.series(measure, yearly=season is None, areas=tuple(grid.areas))
        return found[:, grid.seasons.index(season) if season else 0, 0]

    def once_a_year(measure: Any, season: str | None = None) -> Array:
        return series(measure, season or (None if measure.flow else measure.when(grid)[0]))

    if status.fishing and not isinstance(status.fishing, HarvestRate):
        fishing = once_a_year(status.fishing)
    else:
        rates = (
            [status.fishing] if status.fishing else [HarvestRate(fleet=f, seasons=f.seasons) for f in fleets]
        )
        fishing = sum(series(rate, season) for rate in rates for season in rate.when(grid))
    return {"biomass": once_a_year(status.biomass, status.season), "fishing": jnp.asarray(fishing)}
