"""What must hold in any model, whatever its components."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.errors import InputError, Problem, nearest
from koura.framework.compiling.rough import UNOPTIMISED
from koura.framework.compiling.settings import compile_function
from koura.framework.components.arrays import Array
from koura.framework.engine.evaluation import Evaluation
from koura.framework.language.model import Model
from koura.measures.animals import Catch
from koura.runs.loading import ModelLike, as_model
from koura.runs.outputs import samples
from koura.testing.draws import faults_of_draws

_STEP = 1e-5  # of a parameter's size
_ROUNDING = 1e-9  # of the numbers
_MOST_DRIFT = 1e-6  # of the unfished numbers, in a year
_IMPOSSIBLE = 2e4  # times a fleet's largest catch

Evaluate = Callable[..., tuple[float, np.ndarray, dict[str, Any]]]


def check_model(model: ModelLike, *, conserving: Sequence[str] = ()) -> None:
    """Raises AssertionError with each of these that fails at the start values.

    The gradient agrees with differences. Numbers are finite and not negative, also with no catch and with an
    impossible one. The unfished stock stays as it is. Only sources add animals, and the processes named in
    `conserving` remove none. Each observation can be simulated, and its draws agree with its likelihood.
    """
    model = as_model(model)
    for name in conserving:
        if name not in (processes := model.system.processes):
            raise InputError(
                Problem("", "conserving", f"no process {name!r} runs. {nearest(name, processes)}")
            )
    evaluate = _compiled(model)
    total, gradient, found = evaluate(model.start)
    faults = list(_unsound(model, total, gradient, found, "at the start values"))
    if not faults:
        faults = [
            *_of_gradient(model, evaluate, total, gradient),
            *_of_balance(model, found, conserving),
            *_of_extreme_catches(model, evaluate),
            *faults_of_draws(model, found["samples"]),
        ]
    if faults:
        raise AssertionError("\n".join(faults))


def _compiled(model: Model) -> Evaluate:
    structure, own_data = model.packed

    def objective(values: Array, data: Any) -> tuple[Array, dict[str, Any]]:
        evaluation = Evaluation(structure.fill(data), values)
        record = evaluation.history.record
        recruits = {at: made["recruits"] for at, made in record.outputs.items() if "recruits" in made}
        found = {
            "numbers": record.numbers,
            "recruits": recruits,
            "samples": samples(evaluation),
            "drift": 0.0,
        }
        if evaluation.system.has_dynamics:
            unfished, later = evaluation.unfished[0].numbers, evaluation.equilibrium("unfished").final.numbers
            found["drift"] = jnp.abs(later - unfished).sum() / unfished.sum()
        return sum(evaluation.terms().values(), start=jnp.zeros(())), jax.lax.stop_gradient(found)

    function = compile_function(jax.value_and_grad(objective, has_aux=True), compiler_options=UNOPTIMISED)

    def evaluate(values: np.ndarray, data: Any = own_data) -> tuple[float, np.ndarray, dict[str, Any]]:
        (total, found), gradient = jax.device_get(function(values, data))
        return float(total), gradient, found

    return evaluate


def _unsound(
    model: Model, total: float, gradient: np.ndarray, found: dict[str, Any], when: str
) -> Iterator[str]:
    wrong = [
        (int(sound.argmin()), *at)
        for at, numbers in found["numbers"].items()
        if not (sound := (np.isfinite(numbers) & (numbers >= 0)).all(axis=(1, 2, 3))).all()
    ]
    if wrong:
        year, season, done = min(wrong)
        source = f"process.{model.grid.steps[season][done - 1]}" if done else "The initial equilibrium"
        yield f"{source} gives numbers that are negative or not finite in {model.grid.years[year]}, {when}."
    elif not np.isfinite(total):
        yield f"The objective is {total} {when}."
    elif names := [
        one.name for one, slope in zip(model.estimates, gradient, strict=True) if not np.isfinite(slope)
    ]:
        yield f"The gradient for {', '.join(names)} is not finite {when}. Guard each jnp.where."


def _of_gradient(model: Model, evaluate: Evaluate, total: float, gradient: np.ndarray) -> Iterator[str]:
    start = model.start
    sizes = np.maximum(np.abs(start), 0.1)
    for at, (estimate, size) in enumerate(zip(model.estimates, sizes, strict=True)):
        # Starts that are far below 0.1, such as a catchability, may need a step of their own size.
        for scale in dict.fromkeys((size, abs(start[at]) or size)):
            step = _STEP * scale * (np.arange(len(start)) == at)
            change = (evaluate(start + step)[0] - evaluate(start - step)[0]) / (2 * _STEP)
            if np.isclose(gradient[at] * scale, change, rtol=1e-5, atol=1e-6 + 1e-9 * abs(total)):
                break
        else:
            yield (
                f"The gradient for {estimate.name} is {gradient[at]:.6g}, but differences give "
                f"{change / scale:.6g}. Look for a kink at its start value, or a value hidden from JAX."
            )


def _of_balance(model: Model, found: dict[str, Any], conserving: Sequence[str]) -> Iterator[str]:
    if found["drift"] > _MOST_DRIFT:
        yield (
            f"The unfished stock changes by {found['drift']:.2g} of its numbers in a year. A process that is "
            "not linear in the numbers must say `linear = False`."
        )
    faults = {}
    for season, steps in enumerate(model.grid.steps):
        for done, name in enumerate(steps):
            process = model.system.processes[name]
            before, after = (found["numbers"][season, at].sum(axis=(2, 3)) for at in (done, done + 1))
            gain, slack = after - before, _ROUNDING * (before + after).sum(axis=1)  # [year, area] and [year]
            counted = found["recruits"].get((season, name))
            if name in conserving and np.any(np.abs(gain.sum(axis=1)) > slack):
                faults[name] = "changes the total number of animals"
            elif counted is not None and np.any(np.abs(gain - counted).max(axis=1) > slack):
                faults[name] = 'returns "recruits" that differ from the numbers that it adds to each area'
            elif process.adds_animals or process.stochastic:
                continue
            elif np.any(gain.sum(axis=1) > slack):
                faults[name] = "adds animals; if it should, it must say `adds_animals = True`"
            elif not process.links_areas and np.any(gain.max(axis=1) > slack):
                faults[name] = "moves animals between areas, so it must say `links_areas = True`"
    yield from (f"process.{name} {fault}." for name, fault in faults.items())


def _of_extreme_catches(model: Model, evaluate: Evaluate) -> Iterator[str]:
    catches = [
        at for fleet in model.system.fleets if (at := f"fleet.{fleet}.catch") in model.system.parameters
    ]
    for times, when in ((0.0, "with no catch"), (_IMPOSSIBLE, "with a catch that no stock could supply")):
        parameters = dict(model.system.parameters)
        for address in catches:
            fixed = np.asarray(parameters[address].fixed)
            parameters[address] = attrs.evolve(
                parameters[address], fixed=0 * fixed + times * fixed.max(axis=0)
            )
        total, gradient, found = evaluate(model.start, model.with_system(parameters=parameters).packed[1])
        if not times and _needs_a_catch(model):
            total, gradient = 0.0, np.zeros_like(gradient)
        yield from _unsound(model, total, gradient, found, when)


def _needs_a_catch(model: Model) -> bool:
    """Whether some data are of a catch, and were read as if there would always be one."""
    return any(
        isinstance(getattr(observation, field.name), Catch)
        and not getattr(observation, "may_lack_catch", False)
        for observation in model.system.observations.values()
        for field in attrs.fields(type(observation))
    )
