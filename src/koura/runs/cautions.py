"""What a model's components and equilibria say about a vector of estimates, for the reader of any result."""

from collections.abc import Iterator

import jax
import numpy as np

from koura.errors import listed
from koura.framework.components.conditions import Conditions
from koura.framework.components.indicator import Indicator, MeasureAt
from koura.framework.language.model import Model
from koura.runs.outputs import outputs

_MOST_DRIFT = 1e-6  # of the unfished numbers, in a year
_EMPTY = 1e-9  # of the unfished numbers


def cautions_at(model: Model, values: np.ndarray) -> list[str]:
    return [*_of_equilibria(model, values), *_of_components(model, values)]


def _of_components(model: Model, values: np.ndarray) -> list[str]:
    """Less what the model's warnings already say."""
    binder, said = model.binder(values), {warning.cause for warning in model.warnings}
    with np.errstate(all="ignore"):
        return [
            f"{found.address}.{key}".rstrip(".") + f": {cause}."
            for found in model.components.values()
            if not isinstance(found, Conditions)
            for key, cause in binder.bind(found).cautions(binder.grid)
            if cause not in said
        ]


def _of_equilibria(model: Model, values: np.ndarray) -> Iterator[str]:
    found = jax.device_get(model.compiled(outputs)(np.asarray(values, dtype=float), np.int32(0)))
    findings, indicators = found["findings"], model.system.indicators
    if model.system.has_dynamics and findings["population"]["drift"] > _MOST_DRIFT:
        yield (
            f"The unfished stock is not at equilibrium: it changes by {findings['population']['drift']:.2g} "
            "of its numbers in a year. A process of your own that is not linear must say `linear = False`."
        )
    if model.system.has_dynamics and findings["initial"]["share"] < _EMPTY:
        yield "The stock starts empty, since it collapses under the conditions in [initial]. Lower its rates."
    values_of = dict(zip(indicators, found["indicators"], strict=True))
    for name, reference in model.system.references.items():
        for cause in (
            reference.explain(findings[reference.address], model.grid)
            if reference.address in findings
            else ()
        ):
            lost = [own for own, one in indicators.items() if np.isnan(values_of[own]) and _reads(one, name)]
            yield f"The reference point {name} {cause}." + f" No value is given for {listed(lost)}." * bool(
                lost
            )


def _reads(indicator: Indicator, reference: str) -> bool:
    waiting, seen = [indicator], set()
    while waiting:
        if (one := waiting.pop()).address not in seen:
            if isinstance(one, MeasureAt) and reference in (one.at, getattr(one.measure, "to", None)):
                return True
            seen.add(one.address)
            waiting += one.inputs()
    return False
