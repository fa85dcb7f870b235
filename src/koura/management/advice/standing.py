"""Where one draw stands against its target and limit, in the past and under each schedule. Traced by JAX."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.history import History, Record, State
from koura.framework.components.reference_point import EQUILIBRIA
from koura.framework.engine.dynamics import Engine
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.objective import by_epoch
from koura.framework.engine.system import System
from koura.management.advice.declared import Status
from koura.management.advice.solving import at_level
from koura.management.references.peaks import peak_of
from koura.measures.rates import HarvestRate
from koura.runs.draws import future_key

CONSTANT = "constant catch"  # the projection that the matrix adds; no model file can use this name


@component()
class PeakRate(HarvestRate):
    """That of the most vulnerable animals, since a model may hold its F in `vulnerability`."""

    def amounts(self, history: History) -> tuple[Array, Array]:
        rates, weights = super().amounts(history)
        return rates * peak_of(self.fleet), weights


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

        is_equilibrium = status.limit_relative_to in (*EQUILIBRIA, *system.references)
        found = {
            "past": _read(status, evaluation.history),
            "target": at(status.target) | (indicated(status.target_biomass) if status.target_biomass else {}),
            "unfished": at("unfished")["biomass"],
            "limit": status.limit
            * (at if is_equilibrium else indicated)(status.limit_relative_to)["biomass"],
            "last_catch": evaluation.bearings[CONSTANT]["rule"]["last"],
            "findings": {name: evaluation.reference(name).findings for name in references_of(system, status)},
        }

        _ = evaluation.past  # once, outside the loop

        def ahead(schedule: tuple[Array, Array]) -> dict[str, Array]:
            history = evaluation.under(schedule[0], at_level(system, CONSTANT, schedule[1])).projected()
            return {name: years[system.grid.year_count :] for name, years in _read(status, history).items()}

        return found | {"ahead": jax.lax.map(by_epoch(system, ahead), schedules)}

    # In turn, since side by side every draw would wait for the longest search for a reference point.
    return jax.lax.map(lambda draw: by_epoch(system, standing)(*draw), arrays)


def biomass_of_each(system: System, values: Array, numbers: Array) -> dict[str, Array]:
    """In the last year."""
    status: Status = system.others["status"]["status"]
    biomass = by_epoch(system, lambda one: _read(status, Evaluation(system, one).history)["biomass"][-1])
    return {"biomass": jax.vmap(biomass)(values)}


def references_of(system: System, status: Status) -> list[str]:
    return [
        name for name in dict.fromkeys((status.target, status.limit_relative_to)) if name in system.references
    ]


def _read(status: Status, history: History) -> dict[str, Array]:
    """Each is [year], over all areas."""
    grid, fleets = history.grid, history.results.system.fleets.values()

    def series(measure: Any, season: str | None) -> Array:
        found = history.series(measure, yearly=season is None, areas=tuple(grid.areas))
        return found[:, grid.seasons.index(season) if season else 0, 0]

    def seasons(measure: Any) -> Sequence[str | None]:
        return (None,) if measure.flow else measure.when(grid)

    rates = [status.fishing] if status.fishing else [PeakRate(fleet=f, seasons=f.seasons) for f in fleets]
    fishing = sum(series(rate, season) for rate in rates for season in seasons(rate))
    biomass = series(status.biomass, status.season or seasons(status.biomass)[0])
    return {"biomass": biomass, "fishing": jnp.asarray(fishing)}
