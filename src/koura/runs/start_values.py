"""Says why an objective is not finite at the start values, by component and year."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from koura.errors import InputError, Problem
from koura.estimators.mode import start_fault
from koura.framework.components.arrays import Array
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.runs.outputs import outputs


def check_start(model: Model) -> None:
    """Raises the InputError that a fit would, without fitting. It compiles the objective."""
    if fault := start_fault(model.target()):
        raise explain_start(model, fault)
    structure, data = model.packed
    # Some faults, such as a plugin's in a measure, show only when the results are traced.
    jax.eval_shape(
        lambda values, data: outputs(structure.fill(data), values, jnp.int32(0)), model.start, data
    )


def explain_start(model: Model, fallback: str, start: np.ndarray | None = None) -> InputError:
    found = jax.device_get(model.compiled(_inspect)(model.start if start is None else start))
    problems = [*_in_population(model, found)][:1] or [*_in_terms(model, found)]
    return InputError(*problems or [model.document.problem("", fallback)])


def _inspect(system: System, values: Array) -> dict[str, Any]:
    evaluation = Evaluation(system, values)
    sound = []
    if system.has_dynamics:
        numbers = evaluation.history.record.numbers
        sound = [
            [jnp.isfinite(numbers[season, done]).all(axis=(1, 2, 3)) for done in range(len(steps) + 1)]
            for season, steps in enumerate(system.grid.steps)
        ]
    rows = {name: (evaluation.scores(name), evaluation.sample(name).expected) for name in system.observations}
    return {"sound": sound, "rows": rows, "terms": evaluation.terms()}


def _in_population(model: Model, found: dict[str, Any]) -> Iterator[Problem]:
    grid = model.grid
    for row, season, done in sorted(
        (int(ok.argmin()), season, done)
        for season, steps in enumerate(found["sound"])
        for done, ok in enumerate(steps)
        if not ok.all()
    ):
        if done == 0:
            cause = (
                f"has no equilibrium in {grid.first_year} at the start values: check M, growth and "
                "recruitment"
            )
            yield model.document.problem("population", cause)
        else:
            when = f"{grid.years[row]} {grid.seasons[season]}" if len(grid.seasons) > 1 else grid.years[row]
            cause = f"gives numbers that are not finite in {when} at the start values"
            yield model.document.problem(f"process.{grid.steps[season][done - 1]}", cause)


def _in_terms(model: Model, found: dict[str, Any]) -> Iterator[Problem]:
    for label, value in found["terms"].items():
        if np.isfinite(value):
            continue
        if label not in found["rows"]:
            address = label.removeprefix("prior.").removeprefix("deviations.")
            yield model.document.problem(address, f"the term {label} is {value} at the start values")
            continue
        observation, (scores, expected) = model.system.observations[label], found["rows"][label]
        empty = ~(expected > 0).reshape(len(expected), -1).all(axis=1) & ~np.isfinite(scores)
        rows = np.flatnonzero(empty if empty.any() else ~np.isfinite(scores))
        year = observation.places.year
        where = f"in {model.grid.years[year[rows[0]]]}" if year is not None else f"for record {rows[0] + 1}"
        cause = f"cannot be scored {where} at the start values"
        if empty.any():
            cause += (
                ": the model predicts nothing where something was observed. Check selectivity, catches "
                "and tails"
            )
        yield model.document.problem(observation.address, cause)
