"""Draws new data from a model, in memory."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import jax
import numpy as np

from koura.errors import InputError, Problem, nearest
from koura.framework.components.arrays import Array
from koura.framework.components.likelihood import Likelihood
from koura.framework.components.observation import Observation
from koura.framework.components.sample import Sample
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.likelihoods.values import Lognormal
from koura.processes.process_error import ProcessError
from koura.runs.outputs import samples

_MOST_PASSES = 100


def simulate_observations(
    model: Model,
    values: np.ndarray,
    rng: np.random.Generator,
    noise: bool = True,
    only: Sequence[str] = (),
) -> Model:
    """The model with new data, drawn from each likelihood at these parameter values. Nothing recompiles.

    Without noise, every residual is zero, so a lognormal's bias term cancels. `only` names the
    observations that are replaced; the default is all. The copy's `files` still hold the original tables.
    """
    names = chosen_observations(model, only)
    # Each has a stream of its own, so that `only` changes no other's draws.
    streams = dict(zip(model.system.observations, rng.spawn(len(model.system.observations)), strict=True))
    simulated = _redrawn(model, values, {name: streams[name] if noise else None for name in names})
    # A prediction may itself depend on the data, as where effort is catch over CPUE.
    for _ in range(0 if noise else _MOST_PASSES):
        earlier, simulated = simulated, _redrawn(simulated, values, dict.fromkeys(names))
        if np.allclose(earlier.packed[1][0], simulated.packed[1][0], rtol=1e-13, atol=0, equal_nan=True):
            break
    return attrs.evolve(simulated, notes=(*model.notes, f"These data are simulated: {', '.join(names)}."))


def draw_data(
    model: Model, name: str, values: np.ndarray, predicted: Mapping[str, Any], rng: np.random.Generator | None
) -> Observation:
    """An observation with new data in the rows that it uses, free of noise if `rng` is None.

    `predicted` is its entry in `outputs.samples` at these values.
    """
    observation = model.system.observations[name]
    likelihood, used = model.binder(values).bind(observation.likelihood), np.flatnonzero(observation.used > 0)
    rows: Any = {key: None if array is None else array[used] for key, array in predicted.items()}
    sample = Sample(observed=observation.observed[used], places=observation.places.take(used), **rows)
    observed = np.array(observation.observed, dtype=float)
    observed[used] = likelihood.draw(sample, rng) if rng else _without_noise(likelihood, sample)
    return observation.with_observed(observed)


def draw_history(model: Model, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The values, with new deviations and then new process errors."""
    return draw_process_errors(model, draw_deviations(model, values, rng), rng)


def draw_deviations(model: Model, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The values, with each estimated yearly deviation drawn afresh and held within its bounds."""
    binder, drawn = model.binder(values), np.array(values, dtype=float)
    for parameter in model.system.parameters.values():
        if parameter.deviations is None or not parameter.deviations.phase:
            continue
        deviations = binder.bind(parameter.deviations)
        rows, first = deviations.rows, deviations.first
        shape = len(rows), len(deviations.cell_of_series)
        series = drawn[first : first + shape[0] * shape[1]].reshape(shape[::-1]).T  # a view [year, series]
        gaps = np.diff(rows, prepend=rows[:1])[:, None]
        slope, sd = (np.broadcast_to(part, shape) for part in deviations.correlation(gaps))
        # A walk that is not anchored has no distribution for its first value, which stays.
        for row in range(0 if getattr(deviations, "anchored", True) else 1, len(rows)):
            mean = slope[row] * series[row - 1] if row else 0.0
            series[row] = np.clip(rng.normal(mean, sd[row]), *deviations.bounds)
    return drawn


def draw_process_errors(model: Model, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The values, with the states that follow from fresh process errors."""
    values = values.copy()
    for name, process in model.system.processes.items():
        if not isinstance(process, ProcessError):
            continue
        index, years = model.system.parameters[f"{process.address}.state"].index, model.grid.year_count
        if isinstance(index, np.ndarray):
            index, errors = index[:years, 0, :, 0, 0], model.compiled(_process_errors)
            sd = model.binder(values).bind(process).sd[:, 0, :, 0, 0]
            wanted = sd * rng.standard_normal(index.shape)
            for year, own in enumerate(index):  # a year's error depends on the states before it
                change = wanted[year] - np.asarray(errors(values)[name])[year]
                values[own[own >= 0]] += change[own >= 0]
    return values


def _process_errors(system: System, values: Array) -> dict[str, Array]:
    """By process, [year, area]."""
    history = Evaluation(system, values).history
    return {
        name: history.output(name, "error").sum(axis=1)
        for name, process in system.processes.items()
        if isinstance(process, ProcessError)
    }


def chosen_observations(model: Model, only: Sequence[str]) -> list[str]:
    known, wanted = model.system.observations, [only] if isinstance(only, str) else only
    if not known:
        raise InputError(Problem(model.name, "", "has no observations to simulate"))
    for name in wanted:
        if name not in known:
            raise InputError(Problem("", "only", f"there is no observation {name!r}. {nearest(name, known)}"))
    return [name for name in known if name in wanted or not wanted]


def predict(model: Model, values: np.ndarray) -> dict[str, Any]:
    """Each observation's prediction, and the objective's terms that are not of data."""
    return jax.device_get(model.compiled(_predictions)(np.asarray(values, dtype=float)))


def _predictions(system: System, values: Array) -> dict[str, Any]:
    evaluation = Evaluation(system, values)
    return {"samples": samples(evaluation), "terms": evaluation.terms(data=False)}


def _redrawn(model: Model, values: np.ndarray, streams: dict[str, np.random.Generator | None]) -> Model:
    predicted, observations = predict(model, values)["samples"], dict(model.system.observations)
    for name, stream in streams.items():
        observation = observations[name]
        expected = predicted[name]["expected"][observation.used > 0]
        if not np.isfinite(expected).all() or (
            observation.likelihood.needs_positive and np.any(expected <= 0)
        ):
            cause = "cannot be simulated: at these parameter values some predictions are zero or not finite"
            raise model.document.error(observation.address, cause)
        observations[name] = draw_data(model, name, values, predicted[name], stream)
    components = model.components | {found.address: found for found in observations.values()}
    return attrs.evolve(model.with_system(observations=observations), components=components)


def _without_noise(likelihood: Likelihood, sample: Sample) -> np.ndarray:
    if not isinstance(likelihood, Lognormal):
        return sample.expected
    bias = likelihood.errors(attrs.evolve(sample, observed=sample.expected))
    return sample.expected * np.exp(-np.asarray(bias))
