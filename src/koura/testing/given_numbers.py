"""An observation or a measure on given numbers, in place of a population that a model has run."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from koura.errors import InputError, Problem
from koura.framework.components.alone import require_sound
from koura.framework.components.arrays import Array
from koura.framework.components.component import Component
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History, State
from koura.framework.components.keys import keys_of
from koura.framework.components.likelihood import Scored
from koura.framework.components.measure import Measure
from koura.framework.components.observation import Observation
from koura.framework.components.process import Process
from koura.framework.engine.dynamics import Engine
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.processes.fishing import Fishing
from koura.runs.loading import load

_MEASURE = "tried"


def observed(observation: Observation, numbers: Any, grid: Grid, *, steps: Sequence[Process] = ()) -> Scored:
    """What an observation predicts and scores, before its `weight`, for each row of its table.

    `numbers` are those at the start of each year of the grid, and broadcast to [year, area, category, bin].
    `steps` run in every season; by default, the observation's fleets fish by Pope's method. Unless `column`
    says otherwise, the values are in a column named after the observation's type.
    """
    model = _model_around(observation, observation.type_name, grid, steps)
    return Scored(*jax.device_get(model.compiled(_scored)(model.start, _each_year(numbers, grid))))


def measured(measure: Measure, numbers: Any, grid: Grid, *, steps: Sequence[Process] = ()) -> np.ndarray:
    """[year, season, area]: a measure of given numbers. The arguments are those of `observed`."""
    model = _model_around(measure, _MEASURE, grid, steps)
    return np.asarray(model.compiled(_series)(model.start, _each_year(numbers, grid)))


def _each_year(numbers: Any, grid: Grid) -> np.ndarray:
    numbers, shape = np.asarray(numbers, dtype=float), (grid.year_count, *grid.shape)
    if numbers.ndim == 2 and grid.shape[:2] == (1, 1):
        numbers = numbers[:, None, None]
    elif numbers.ndim == 1 and grid.shape == (1, 1, 1):
        numbers = numbers[:, None, None, None]
    try:
        return np.broadcast_to(numbers, shape)
    except ValueError:
        cause = f"has shape {numbers.shape}, but the grid's [year, area, category, bin] is {shape}"
        raise InputError(Problem("", "numbers", cause)) from None


def _model_around(tried: Component, name: str, grid: Grid, steps: Sequence[Process]) -> Model:
    require_sound(grid)
    fleets = list(dict.fromkeys(_fleets_in(tried)))
    running = list(steps) or ([Fishing(fleets=tuple(fleets))] if fleets else [])
    # Every model needs these. They end the year, whose last numbers nothing reads.
    by_area = {"by": ["area", "category"] if grid.structure == "biomass" else "area", "value": 1}
    closing: dict[str, Any] = {}
    if grid.ages and not any(step.structures == ("age",) for step in running):
        closing["last_ageing"] = {"type": "ageing"}
    if not any(step.adds_animals for step in running):
        closing["last_source"] = (
            {"type": "production", "r": 1, "K": by_area}
            if grid.structure == "biomass"
            else {"type": "recruitment", "R0": by_area | {"value": 0}}
        )
    seasons = {
        season: {"length": length, "steps": [*running, *(closing if season == grid.seasons[-1] else ())]}
        for season, length in zip(grid.seasons, grid.season_lengths, strict=True)
    }
    groups = {group: members for group, (_, members) in grid.groups.items()}
    whole = {"population": _population(grid), "season": seasons, "group": groups, "process": closing}
    return load(whole | {tried.family: {name: tried}})


def _population(grid: Grid) -> dict[str, Any]:
    keys = {
        "structure": grid.structure,
        "years": (grid.first_year, grid.last_year),
        "bins": {"from": grid.ages[0], "to": grid.ages[-1]} if grid.ages else grid.sizes,
        **{key: getattr(grid, key) for key in ("lengths", "categories", "areas", "weight", "length_at_age")},
    }
    return {key: value for key, value in keys.items() if value}


def _fleets_in(item: Any) -> Iterator[Fleet]:
    if isinstance(item, Fleet):
        yield item
    elif isinstance(item, Component):
        yield from _fleets_in([getattr(item, name) for name, _, _ in keys_of(type(item))])
    elif isinstance(item, list | tuple | dict):
        for inner in item.values() if isinstance(item, dict) else item:
            yield from _fleets_in(inner)


def _on_numbers(system: System, values: Array, numbers: Array) -> Evaluation:
    evaluation = Evaluation(system, values)
    engine = Engine(evaluation.binder)
    _, record = jax.lax.map(
        lambda year: engine.advance(State(year[0], {}), year[1]), (numbers, engine.yearly)
    )
    evaluation.history = History(evaluation.binder, record, State(numbers[-1], {}), evaluation)
    return evaluation


def _scored(system: System, values: Array, numbers: Array) -> tuple[Array, ...]:
    evaluation, ((name, observation),) = _on_numbers(system, values, numbers), system.observations.items()
    return tuple(evaluation.binder.bind(observation.likelihood).scored(evaluation.sample(name)))


def _series(system: System, values: Array, numbers: Array) -> Array:
    return _on_numbers(system, values, numbers).history.series(system.measures[_MEASURE])
