"""The curves of a fitted model that no table holds. One function computes them all, so it compiles once."""

import weakref
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, varies
from koura.framework.components.component import Component
from koura.framework.components.curve import Curve
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import ALL_AREAS, Grid
from koura.framework.components.history import History
from koura.framework.components.keys import as_cells, keys_of
from koura.framework.components.observation import Observation
from koura.framework.components.profile import Profile
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System
from koura.measures.animals import Catch
from koura.measures.surplus_production import SurplusProduction
from koura.observations.index import Index
from koura.processes.ageing import Ageing
from koura.processes.recruitment import Recruitment
from koura.reports.intervals import is_prior_only
from koura.reports.series import status_series
from koura.runs.run import Run
from koura.runs.states import state_processes

RATE_COUNT = 40
SCOUTING_MULTIPLES = np.geomspace(1e-3, 30, RATE_COUNT)  # of the rate that would catch about all of a bin
_KNOWN: weakref.WeakKeyDictionary[Run, dict[str, Any]] = weakref.WeakKeyDictionary()


def curves_of(run: Run) -> dict[str, Any]:
    """`_curves` at the mode, with equilibria at SCOUTING_MULTIPLES. Empty without a population or data."""
    if run not in _KNOWN:
        wanted = run.model.system.has_dynamics and "parameters" in run.tables and not is_prior_only(run)
        _KNOWN[run] = curves_at(run, SCOUTING_MULTIPLES) if wanted else {}
    return _KNOWN[run]


def curves_at(run: Run, multiples: np.ndarray) -> dict[str, Any]:
    return jax.device_get(run.model.compiled(_curves)(run.values, multiples))


def _curves(system: System, values: Array, multiples: Array) -> dict[str, Any]:
    evaluation = Evaluation(system, values)
    found = {"stock_recruit": _stock_recruit(evaluation), "equilibria": _equilibria(evaluation, multiples)}
    found["process_error"] = {
        name: process.errors(evaluation.history) for name, process in state_processes(system).items()
    }
    binder, grid = evaluation.binder, evaluation.binder.grid
    found["saturation"] = {
        name: (index.efforts(), index.saturations())
        for name, index in binder.bind(system.observations).items()
        if isinstance(index, Index) and index.saturation
    }
    history, areas = evaluation.history, tuple(grid.areas)
    found["catches"] = {
        name: history.series(Catch(fleets=(fleet,), part="dead", counted_in=fleet.counted_in))
        for name, fleet in system.fleets.items()
    }
    if has_biomass(system):
        biomass, removed = _biomass_and_removals(system, history)
        found["production"] = {"biomass": biomass[:-1], "production": jnp.diff(biomass) + removed[:-1]}
        if declared := declared_production(system):
            found["production"] = {
                "biomass": biomass,
                "production": history.series(declared, areas=areas)[:, 0, 0],
            }
    if grid.structure == "biomass":
        return found
    found["numbers"] = _starting_numbers(system, history)
    found |= {"selectivity": {}, "retention": {}, "others": {}}
    for name, fleet in binder.bind(system.fleets).items():
        when = grid.later(fleet.growth_elapsed)
        found["selectivity"][name] = _along_one_axis(fleet.profile(when, "caught"), when)
        unselective = attrs.evolve(fleet, selectivity=None, vulnerability=as_cells(1.0))
        found["retention"][name] = _along_one_axis(unselective.profile(when, "kept"), when)
    for address, curve in other_curves(system).items():
        found["others"][address] = _along_one_axis(binder.bind(curve).profile(grid), grid)
    return found


def _starting_numbers(system: System, history: History) -> Array:
    """[year, area, category, bin], after any ageing and recruitment with which the year opens."""
    opening = takewhile(
        lambda name: isinstance(system.processes[name], Ageing | Recruitment), system.grid.steps[0]
    )
    return history.record.numbers[0, len(list(opening))]


def has_biomass(system: System) -> bool:
    return system.grid.structure == "biomass" or system.population.weight is not None


def declared_production(system: System) -> SurplusProduction | None:
    return next((one for one in system.measures.values() if isinstance(one, SurplusProduction)), None)


def _biomass_and_removals(system: System, history: History) -> tuple[Array, Array]:
    """[year], over all areas: as a declared surplus production has them, or else all animals and all deaths
    by fishing.
    """
    grid, areas, declared = history.grid, tuple(history.grid.areas), declared_production(system)
    if declared:
        biomass = history.series(declared.biomass, areas=areas)[:, 0, 0]
    else:
        each = grid.weights().at_bin(grid)[:, 0]
        biomass = jnp.sum(_starting_numbers(system, history) * each, axis=(1, 2, 3))
    if not system.fleets:
        return biomass, 0 * biomass
    catch = declared.catch if declared else Catch(fleets=tuple(system.fleets.values()), part="dead")
    return biomass, history.series(catch, yearly=True, areas=areas)[:, 0, 0]


def other_curves(system: System) -> dict[str, Curve]:
    """By address, the curves over age or size that are not a fleet's selectivity."""
    users = (system.population, system.processes, system.measures, system.observations)
    of_fleets = {fleet.selectivity.address for fleet in system.fleets.values() if fleet.selectivity}
    return {curve.address: curve for curve in _curves_in(users) if curve.address not in of_fleets}


def _curves_in(item: Any) -> Iterator[Curve]:
    if isinstance(item, Curve):
        yield item
    elif isinstance(item, dict | tuple):
        for entry in item.values() if isinstance(item, dict) else item:
            yield from _curves_in(entry)
    elif isinstance(item, Component) and not isinstance(item, Fleet):
        for name, _, _ in keys_of(type(item)):
            # An observation's own curves are functions of something else, such as effort.
            if not (isinstance(item, Observation) and isinstance(getattr(item, name), Curve)):
                yield from _curves_in(getattr(item, name))


def _along_one_axis(profile: Profile, grid: Grid) -> dict[str, Array]:
    """[year, season, area, category, x], under the name of x."""
    if profile.by_length is not None and not varies(profile.by_bin, "bin"):
        return {"length": profile.by_bin * profile.by_length}
    return {grid.structure: profile.at_bin(grid)}


def _stock_recruit(evaluation: Evaluation) -> dict[str, dict[str, Array]]:
    """By process. Each array is [year or point, area]."""
    found = {}
    for name, process in evaluation.binder_for("initial").bind(evaluation.system.processes).items():
        if not (isinstance(process, Recruitment) and process.stock_recruit and process.spawners):
            continue
        history, (season,) = evaluation.history, process.spawners.positions
        declared = evaluation.system.processes[name].reads()["spawners"][0]
        spawners, unfished = history.series(declared)[:, season], evaluation.unfished[1][name]["unfished"]
        share = spawners.max(axis=0) / jnp.where(unfished > 0, unfished, 1.0)
        relative = jnp.linspace(1e-9, 1.05, 101)[:, None] * jnp.maximum(share, 1.0)[None]
        level = evaluation.equilibrium("unfished").output(name, "recruits").sum(axis=1)
        as_written: Any = evaluation.system.processes[name]
        latest = evaluation.binder_for("reference").bind(as_written.stock_recruit)
        curve = latest.at({key: value[0] for key, value in latest.prepare().items()})
        found[name] = {
            "spawners": spawners,
            "recruits": history.output(name, "recruits").sum(axis=1),
            "curve_spawners": relative * unfished[None],
            "curve_recruits": level * curve.recruits(relative),
        }
    return found


def _equilibria(evaluation: Evaluation, multiples: Array) -> dict[str, Array]:
    """The yield, and the abundance that shows stock status, at each multiple of the pattern of fishing."""
    system, grid = evaluation.system, evaluation.system.grid
    reference: Any = system.references.get("msy")
    if not (hasattr(reference, "equilibria") and reference.peak):
        return {}
    status = status_series(system)
    family = reference.equilibria(evaluation)
    hardest = jnp.max(sum(family.pattern.values()))

    def settled(multiple: Array) -> dict[str, Array]:
        history: History = family.at(family.rates(multiple))
        found = {"yield": history.series(reference.of, yearly=True, areas=tuple(grid.areas)).reshape(())}
        found["rate"] = multiple * hardest
        if has_biomass(system):
            found["biomass"], found["production"] = (one[0] for one in _biomass_and_removals(system, history))
        if status:
            areas = tuple(grid.areas) if status.area == ALL_AREAS else (status.area,)
            series = history.series(system.measures[status.measure], areas=areas)
            found["abundance"] = series[0, grid.seasons.index(status.season), 0]
        return found

    return jax.lax.map(settled, multiples)
