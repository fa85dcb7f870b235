"""Draws new data from a model, in memory."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import jax
import numpy as np

from koura.errors import InputError, Problem, nearest
from koura.framework.components.arrays import Array
from koura.framework.components.observation import Observation
from koura.framework.components.sample import Sample
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.likelihoods.matched import Matched
from koura.runs.outputs import samples
from koura.runs.states import with_new_errors


def simulate_observations(
    model: Model,
    values: np.ndarray,
    rng: np.random.Generator,
    noise: bool = True,
    only: Sequence[str] = (),
) -> Model:
    """The model with new data, drawn from each likelihood at these parameter values. Nothing recompiles.

    Without noise, the data are those that these values fit best. `only` names the observations that are
    replaced; the default is all. The copy's `files` still hold the original tables.
    """
    names = chosen_observations(model, only)
    # Each has a stream of its own, so that `only` changes no other's draws.
    streams = dict(zip(model.system.observations, rng.spawn(len(model.system.observations)), strict=True))
    simulated = _redrawn(model, values, {name: streams[name] if noise else None for name in names})
    cautions = draw_cautions(model, values, names) if noise else {}
    notes = f"These data are simulated: {', '.join(names)}.", *in_sentences(cautions)
    return attrs.evolve(simulated, notes=(*model.notes, *notes))


def draw_cautions(model: Model, values: np.ndarray, names: Sequence[str]) -> dict[str, list[str]]:
    """For each of these observations whose draws are not from what its likelihood scores, the reasons."""
    predicted, binder, found = predict(model, values)["samples"], model.binder(values), {}
    for name in names:
        observation = model.system.observations[name]
        sample = sample_in_use(observation, predicted[name])
        if causes := list(binder.bind(observation).draw_cautions(sample)):
            found[name] = causes
    return found


def in_sentences(cautions: Mapping[str, Sequence[str]]) -> list[str]:
    return [f"Simulated {name}: {cause}." for name, causes in cautions.items() for cause in causes]


def sample_in_use(observation: Observation, predicted: Mapping[str, Any]) -> Sample:
    """The rows that are fitted, settled, from the observation's entry in `outputs.samples`."""
    whole = Sample(observed=observation.observed, places=observation.places, **predicted)
    return whole.take(np.flatnonzero(observation.used > 0))


def draw_data(
    model: Model, name: str, values: np.ndarray, predicted: Mapping[str, Any], rng: np.random.Generator
) -> Observation:
    """An observation with new data about its present predictions, as a predictive check needs.

    `predicted` is its entry in `outputs.samples` at these values.
    """
    observation = model.system.observations[name]
    likelihood = model.binder(values).bind(observation.likelihood)
    sample = sample_in_use(observation, predicted)
    draw = likelihood.rough_draw if isinstance(likelihood, Matched) else likelihood.draw
    return _with_rows(observation, draw(sample, rng))


def _with_rows(observation: Observation, drawn: np.ndarray) -> Observation:
    observed = np.array(observation.observed, dtype=float)
    observed[observation.used > 0] = drawn
    return observation.with_observed(observed)


def draw_history(model: Model, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The values, with new deviations and then new process errors."""
    return with_new_errors(model, draw_deviations(model, values, rng), rng)


def draw_deviations(model: Model, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The values, with each estimated yearly deviation drawn afresh and held within its bounds."""
    binder, drawn = model.binder(values), np.array(values, dtype=float)
    for parameter in model.system.parameters.values():
        if parameter.deviations is not None and parameter.deviations.phase:
            drawn = binder.bind(parameter.deviations).redrawn(drawn, rng)
    return drawn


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
    binder = model.binder(values)
    for name, stream in streams.items():
        observation = observations[name]
        expected = predicted[name]["expected"][observation.used > 0]
        if not np.isfinite(expected).all() or (
            observation.likelihood.needs_positive and np.any(expected <= 0)
        ):
            cause = "cannot be simulated: at these parameter values some predictions are zero or not finite"
            raise model.document.error(observation.address, cause)
        drawn = binder.bind(observation).redrawn(sample_in_use(observation, predicted[name]), stream)
        if not np.isfinite(drawn).all():
            cause = (
                "cannot be simulated: at these parameter values no data agree with its prediction, as when "
                "no effort can take the catch under its `saturation`; weaken that, or give `effort_column`"
            )
            raise model.document.error(observation.address, cause)
        observations[name] = _with_rows(observation, drawn)
    components = model.components | {found.address: found for found in observations.values()}
    return attrs.evolve(model.with_system(observations=observations), components=components)
