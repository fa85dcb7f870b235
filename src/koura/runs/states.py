"""Moves the states of a state-space model so that its errors are as wanted."""

from collections.abc import Mapping

import attrs
import jax
import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.processes.state_error import StateError
from koura.processes.survival_error import EMPTY, SurvivalError


def state_processes(system: System) -> dict[str, StateError]:
    """In the order in which they run."""
    running = {name: system.processes[name] for steps in system.grid.steps for name in steps}
    return {name: process for name, process in running.items() if isinstance(process, StateError)}


def state_errors(system: System, values: Array) -> dict[str, Array]:
    """By process, [year, area, category, bin]."""
    history = Evaluation(system, values).history
    return {name: process.errors(history) for name, process in state_processes(system).items()}


def state_positions(model: Model, process: StateError) -> np.ndarray:
    """[year, area, category, bin]: where each state is in the estimated vector; -1 if it is not."""
    index, has_state = (
        model.system.parameters[f"{process.address}.state"].index,
        process.has_state(model.grid),
    )
    index = index[: len(has_state), 0] if isinstance(index, np.ndarray) else -1 if index is None else index
    return np.where(has_state > 0, index, -1)


def with_errors(model: Model, values: np.ndarray, wanted: Mapping[str, np.ndarray]) -> np.ndarray:
    """The values, with the estimated states of some processes giving errors [year, area, category, bin]."""
    values, errors = np.array(values, dtype=float), model.compiled(state_errors)
    processes = state_processes(model.system)
    positions = {name: state_positions(model, processes[name]) for name in processes if name in wanted}
    for year in range(model.grid.year_count):  # an error depends on the states before it
        for name, index in positions.items():
            if (own := index[year] >= 0).any():
                change = wanted[name][year] - jax.device_get(errors(values)[name])[year]
                values[index[year][own]] += change[own]
    return values


def with_new_errors(model: Model, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The values, with the states that follow from errors drawn afresh."""
    binder, wanted = model.binder(values), {}
    for name, process in state_processes(model.system).items():
        if ((index := state_positions(model, process)) >= 0).any():
            wanted[name] = binder.bind(process).sd[:, 0] * random.standard_normal(index.shape)
    return with_errors(model, values, wanted)


def with_started_states(model: Model) -> Model:
    """The model, with each state that was given no start value starting where it would have no error."""
    positions = {
        name: state_positions(model, process)
        for name, process in state_processes(model.system).items()
        if isinstance(process, SurvivalError) and process.starts_without_error
    }
    if not positions:
        return model
    start = with_errors(
        model, model.start, {name: np.zeros(index.shape) for name, index in positions.items()}
    )
    for name, index in positions.items():
        if len(empty := np.argwhere((index >= 0) & (start[index] < np.log(10 * EMPTY)))):
            raise model.document.error(f"process.{name}", _nothing_to_multiply(model, empty[0]))
    start = np.where(np.isfinite(start), start, model.start)  # a fit explains what is not finite
    pairs = zip(model.estimates, start.tolist(), strict=True)
    return attrs.evolve(model, estimates=tuple(attrs.evolve(one, start=value) for one, value in pairs))


def _nothing_to_multiply(model: Model, cell: np.ndarray) -> str:
    grid = model.grid
    place = ", ".join(
        f"{grid.structure if axis == 'bin' else axis} {grid.labels(axis)[at]}"
        for axis, at in zip(("year", "area", "category", "bin"), cell, strict=True)
        if len(grid.labels(axis)) > 1
    )
    return (
        f"finds no animals in {place} at the start values, and an error multiplies what is there. Leave that "
        "out with `bins`, `categories`, `areas` or `years`, or put this step after the one that brings them"
    )
