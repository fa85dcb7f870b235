"""What a model's components and equilibria say about a vector of estimates, for the reader of any result."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from koura.errors import Problem, listed
from koura.framework.components.arrays import Array
from koura.framework.components.conditions import Conditions
from koura.framework.components.indicator import Indicator, MeasureAt
from koura.framework.components.type_names import unpublished
from koura.framework.engine.binder import Binder
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.framework.language.trends import runaway_trends
from koura.processes.last_bin import by_increments, missing_biomass
from koura.runs.evaluating import evaluate

_MOST_DRIFT = 1e-6  # of the unfished numbers, in a year
_EMPTY = 1e-9  # of the unfished numbers
_FEW = 1e-3  # of them: too few in the last size bin to matter
_MOST_MISSING = 0.05  # of the unfished biomass


def cautions_at(model: Model, values: np.ndarray) -> list[str]:
    return [*_of_equilibria(model, values), *_of_components(model, values), *_of_trends(model, values)]


def of_last_bin(model: Model, values: np.ndarray, numbers: np.ndarray | None = None) -> Iterator[Problem]:
    """`numbers` are the unfished ones, if they are known already."""
    grid, processes = model.grid, model.system.processes
    growths = by_increments(processes.values())
    if not growths or any(one.last_bin_stops_growing for one in growths):
        return
    if len(grid.sizes) < 3 or model.system.population.weight is None:
        return
    numbers = np.asarray(model.compiled(_unfished)(values)) if numbers is None else numbers
    if numbers[..., -1].sum() <= _FEW * numbers.sum():
        return
    if (missing := float(model.compiled(_missing_in_last_bin)(values, numbers))) > _MOST_MISSING:
        cause = (
            f"many animals reach the last bin, from {grid.sizes[-2]:g}, and would still be growing: unfished "
            f"biomass is about {missing:.0%} too low. Add larger bins, or if that is meant, set "
            f"{growths[0].address}.last_bin_stops_growing = true"
        )
        yield model.document.problem("population.bins", cause)


def _unfished(system: System, values: Array) -> Array:
    return Evaluation(system, values).unfished[0].numbers


def _missing_in_last_bin(system: System, values: Array, numbers: Array) -> Array:
    binder = Binder(system, values, jnp, "initial")
    return missing_biomass(binder.grid, list(binder.bind(system.processes).values()), numbers)


def _of_components(model: Model, values: np.ndarray) -> list[str]:
    """Less what the model's warnings already say."""
    binder, said = model.binder(values), {warning.cause for warning in model.warnings}
    with np.errstate(all="ignore"):
        return [
            f"{found.address}.{key}".rstrip(".") + f": {cause}."
            for found in model.components.values()
            if not isinstance(found, Conditions)
            for key, cause in unpublished(binder.bind(found), "cautions")(binder.grid)
            if cause not in said
        ]


def _of_trends(model: Model, values: np.ndarray) -> list[str]:
    with np.errstate(all="ignore"):
        found = runaway_trends(model.system, model.components.values(), np.asarray(values))
        return [f"{address}: {cause}." for address, cause in found]


def _of_equilibria(model: Model, values: np.ndarray) -> Iterator[str]:
    found = evaluate(model, values)
    findings, indicators = found["findings"], model.system.indicators
    if model.system.has_dynamics and findings["population"]["drift"] > _MOST_DRIFT:
        yield (
            f"The unfished stock is not at equilibrium: it changes by {findings['population']['drift']:.2g} "
            "of its numbers in a year. An area with recruits but no spawners of its own needs a `settlement` "
            "process with `dispersal`. A process of your own that is not linear must say `linear = False`."
        )
    if model.system.has_dynamics and findings["initial"]["share"] < _EMPTY:
        yield "The stock starts empty, since it collapses under the conditions in [initial]. Lower its rates."
    if model.system.has_dynamics:
        for problem in of_last_bin(model, values, findings["population"]["numbers"]):
            yield f"population.bins: {problem.cause}."
    values_of = dict(zip(indicators, found["indicators"], strict=True))
    for name, reference in model.system.references.items():
        if reference.address not in findings:
            continue
        for cause in reference.explain(findings[reference.address], model.grid):
            lost = [own for own, one in indicators.items() if np.isnan(values_of[own]) and _reads(one, name)]
            consequence = f" No value is given for {listed(lost)}." if lost else ""
            yield f"The reference point {name} {cause}.{consequence}"


def _reads(indicator: Indicator, reference: str) -> bool:
    waiting, seen = [indicator], set()
    while waiting:
        if (one := waiting.pop()).address not in seen:
            if isinstance(one, MeasureAt) and reference in (one.at, getattr(one.measure, "to", None)):
                return True
            seen.add(one.address)
            waiting += one.inputs()
    return False
