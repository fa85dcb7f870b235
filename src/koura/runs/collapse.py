"""Finds standard deviations that have collapsed: the objective falls without limit as they go to zero."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from koura.errors import listed
from koura.estimators.mode import find_mode
from koura.estimators.result import Mode
from koura.framework.components.deviations import Deviations
from koura.framework.components.observation import Observation
from koura.framework.components.type_names import is_built_in
from koura.framework.engine.target import Target
from koura.framework.language.model import Model
from koura.processes.state_error import StateError
from koura.runs.evaluating import evaluate

_NUDGE = 1e-6  # of a parameter's value
_VANISHED = 1e-3  # of an sd's start value
_BELOW_PRIOR = 0.2  # of the sd at its prior's median
_TAIL = 1e-3  # of that prior
_EXACT = 1e-4  # an sd of the data, relative to them
_SCALES = {"sd": 1, "sd_multiplier": 1, "sd_divisor": -1}  # a likelihood's keys, as powers in its spread


class _Fall(NamedTuple):
    """A parameter that has taken an sd down until a bound or a prior stopped it, or nothing did."""

    position: int
    slope: float  # of ln sd in the parameter
    sd: float
    how: str


def collapsed_sds(model: Model, mode: Mode, target: Target | None = None) -> Iterator[str]:
    """A message for each. `target` is the one that was fitted, where that is not the model's own."""
    with np.errstate(all="ignore"):
        for found in model.components.values():
            yearly = isinstance(found, StateError) or (isinstance(found, Deviations) and len(found.rows))
            integrated = getattr(found, "integrate", False)  # then a small sd is an estimate like any other
            if yearly and not integrated and (fall := next(_falls(model, mode, f"{found.address}.sd"), None)):
                yield (
                    f"This fit is no answer: {found.address}.sd has collapsed to {fall.sd:.2g}{fall.how}. "
                    "The sd of deviations has no mode while they are estimated with it, so wider bounds will "
                    "not help. Fix it, give it a prior and use `koura sample`, or integrate the deviations "
                    f"out with `integrate = true` in {found.address}."
                )
        fits = evaluate(model, mode.values)["fits"]
        exact = [
            observation.address
            for name, observation in model.system.observations.items()
            if _matches_exactly(model, observation, fits[name])
            or _errors_follow_sd(model, mode, target, observation, fits[name])
        ]
    if exact:
        yield (
            f"This fit is no answer: the sd of {listed(exact)} has collapsed, because the model can match "
            "those data exactly, so wider bounds will not help. Fix that sd, or give it a prior in place "
            "of any closed form and use `koura sample`."
        )


def without_advice(message: str) -> str:
    """Of a message from `collapsed_sds`, only what collapsed. Any other is left as it is."""
    found = re.match(r"This fit is no answer: (.* has collapsed)", message)
    return f"{found[1]}, which does not affect the draws." if found else message


def _falls(model: Model, mode: Mode, address: str, power: int = 1) -> Iterator[_Fall]:
    """For the key at `address`, whose `power` is proportional to an sd."""
    if address not in model.system.estimated_keys:
        return

    def sd_with(position: int, value: float) -> np.ndarray:
        values = mode.values.copy()
        values[position] = value
        return np.ravel(np.asarray(model.binder(values).value(address), dtype=float)) ** power

    free = mode.at_bound.copy()
    if mode.curvature is not None:
        free[mode.curvature.index] = True
    for position in np.flatnonzero(free).tolist():
        estimate, value = model.estimates[position], mode.values[position]
        if isinstance(model.components.get(estimate.owner), Deviations):
            continue
        inward = _NUDGE * (abs(value) or 1.0) * (-1 if value >= estimate.upper else 1)
        sd = sd_with(position, value)
        change = np.nan_to_num(np.log(sd_with(position, value + inward) / sd))
        cell = np.abs(change).argmax()
        if change[cell] == 0:
            continue
        prior = estimate.prior
        if mode.at_bound[position] and change[cell] > 0:
            how = f", at the bound of {estimate.name}" if estimate.name != address else ", its bound"
        elif sd[cell] < _VANISHED * sd_with(position, estimate.start)[cell]:
            how = ""
        elif prior and is_built_in(type(prior)) and prior.in_tail(value, _TAIL):
            middle = sd_with(position, np.clip(prior.centre(), estimate.lower, estimate.upper))[cell]
            if not sd[cell] < _BELOW_PRIOR * middle:
                continue
            how = ", far below its prior"
        else:
            continue
        yield _Fall(position, change[cell] / inward, sd[cell], how)


def _matches_exactly(model: Model, observation: Observation, fit: dict[str, Any]) -> bool:
    likelihood = observation.likelihood
    keys = {f"{likelihood.address}.{key}" for key in (*_SCALES, "process_error")}
    if likelihood.needs_size or not (likelihood.closed_forms() or keys & model.system.estimated_keys):
        return False
    unit = 1 if likelihood.needs_positive or likelihood.of_proportions else np.abs(fit["expected"])
    return bool(np.any((fit["spread"] < _EXACT * unit) & (observation.used > 0)))


def _errors_follow_sd(
    model: Model, mode: Mode, target: Target | None, observation: Observation, fit: dict[str, Any]
) -> bool:
    """Whether the errors shrink faster than the sd does. If not, what stopped the sd is a real floor."""

    def squares(found: dict[str, Any]) -> float:
        return float(np.nansum(found["residual"][observation.used > 0] ** 2))

    for key, power in _SCALES.items():
        for fall in _falls(model, mode, f"{observation.likelihood.address}.{key}", power):
            target = target or model.target()
            start, phase, lower, upper = map(
                np.array, (mode.values, target.phase, target.lower, target.upper)
            )
            start[fall.position] -= 0.5 / fall.slope
            lower[fall.position], upper[fall.position], phase[fall.position] = -np.inf, np.inf, 0
            tighter = attrs.evolve(target, start=start, phase=phase, lower=lower, upper=upper)
            refit = find_mode(tighter, warm_start=mode, covariance=False)
            if refit.converged and squares(evaluate(model, refit.values)["fits"][observation.name]) < squares(
                fit
            ):
                return True
    return False
