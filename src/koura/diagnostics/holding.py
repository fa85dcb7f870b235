"""Fits with one thing held at a value: an estimated parameter, a fixed key or an indicator."""

from typing import Any

import attrs
import numpy as np

from koura.diagnostics.refits import NOT_CONVERGED, portable, require, status_of, with_held
from koura.diagnostics.variants import variant, with_numbers
from koura.errors import InputError, Problem, nearest
from koura.estimators.mode import find_mode
from koura.estimators.result import Mode
from koura.framework.components.indicator import FormulaIndicator
from koura.framework.engine.target import Target
from koura.framework.language.model import Model
from koura.penalties.hold import Hold
from koura.runs.fitting import evaluate
from koura.runs.marginal import volume_term
from koura.runs.soundness import judged

_ADDED = "profiled"  # the name of the indicator or penalty that a profile adds
_ROUNDS = 12
_SLACK = 1e100  # the sd of a hold that holds nothing
_STIFFNESS = 30  # the hold's sd is this many times smaller than the quantity's own


@attrs.frozen(eq=False)
class Point:
    """One fit along a profile."""

    value: float
    status: dict[str, str]
    terms: dict[str, float] = attrs.field(factory=dict)
    indicators: dict[str, float] = attrs.field(factory=dict)
    mode: Mode | None = None

    @property
    def total(self) -> float:
        return sum(self.terms.values()) if self.terms else np.nan


@attrs.frozen(eq=False)
class Held:
    """What is profiled. `model` gives the terms and indicators, which never include the holding device."""

    name: str
    model: Model
    position: int | None = None  # among the estimates, for a parameter or a fixed key
    indicator: str = ""
    penalised: Model | None = None  # with the penalty that holds the indicator
    penalty: str = ""  # its address
    replaced: tuple[str, ...] = ()  # the model's own holds on the indicator
    pinned: bool = False  # whether the base fit kept it from its best value

    @property
    def bounds(self) -> tuple[float, float]:
        if self.position is None:
            return -np.inf, np.inf
        return self.model.estimates[self.position].lower, self.model.estimates[self.position].upper

    def value_at(self, values: np.ndarray) -> float:
        if self.position is not None:
            return float(values[self.position])
        return float(
            evaluate(self.model, values)["indicators"][
                list(self.model.system.indicators).index(self.indicator)
            ]
        )

    def point(self, mode: Mode, value: float, target: Target | None = None) -> Point:
        found = evaluate(self.model, mode.values)
        labels = dict.fromkeys([*self.model.system.observations, *found["terms"]])
        terms = {label: float(found["terms"][label]) for label in labels if label not in self.replaced}
        terms |= volume_term(mode)
        indicators = dict(zip(self.model.system.indicators, found["indicators"].tolist(), strict=True))
        return Point(value, status_of(judged(self.model, mode, target)), terms, indicators, mode)


def fit_held(shared: tuple[Held, float], job: tuple[float, Mode]) -> Point:
    """`shared` has a typical change in the quantity; the job has its value, and the fit to start from."""
    (held, scale), (value, mode) = shared, job
    if held.position is not None:
        whole = held.model.target()
        target = with_held(whole, {held.position: value})
        if whole.integrated[held.position] and not held.pinned:
            target = attrs.evolve(target, unheld=whole)
        return held.point(find_mode(target, warm_start=mode, covariance=False), value, target)
    assert held.penalised is not None
    # The method of multipliers: aim past the value by as much as the last fit fell short of it.
    at, sd, missed = value, scale / _STIFFNESS, np.inf
    for _ in range(_ROUNDS):
        pulled = with_numbers(held.penalised, {f"{held.penalty}.at": at, f"{held.penalty}.sd": sd})
        slack = with_numbers(pulled, {f"{held.penalty}.sd": _SLACK})
        mode = find_mode(
            attrs.evolve(pulled.target(), unheld=slack.target()), warm_start=mode, covariance=False
        )
        earlier, missed = missed, value - held.value_at(mode.values)
        if abs(missed) < 1e-5 * scale or not mode.converged:
            break
        at += missed
        if abs(missed) > abs(earlier) / 10:  # the data resist strongly; the same pull on a stiffer spring
            at, sd = value + (at - value) / 10, sd / 10**0.5
    point = held.point(mode, value, pulled.target())
    if mode.converged and not abs(missed) < 1e-5 * scale:
        message = f"{held.name} could not be brought to {value:g}; it stayed at {value - missed:g}."
        return attrs.evolve(point, status={"status": NOT_CONVERGED, "message": message})
    return point


def held_in(model: Model, name: str) -> Held:
    """Raises InputError unless `name` is one number of the model, by address, or an indicator."""
    system, estimates = model.system, [estimate.name for estimate in model.estimates]
    address = name.removeprefix("indicator.")
    if indicator := system.indicators.get(address):
        require(not indicator.is_condition, name, "is true or false, and so has no profile")
        alias = indicator.parsed.tree if isinstance(indicator, FormulaIndicator) else None
        if not (isinstance(alias, str) and "." in alias) or _holds_on(model, address):
            return _by_penalty(model, name, address)
        address = alias
    if address in estimates:
        position = estimates.index(address)
        return Held(name, portable(model), position, pinned=model.estimates[position].phase == 0)
    if within := [
        known for known in estimates if known.startswith(f"{address}.") and ".deviations." not in known
    ]:
        raise InputError(Problem("", name, f"has several values; profile one, such as {within[0]}"))
    try:
        reading = variant(model, {f"indicator.{_ADDED}": address})
    except InputError:
        known = [*estimates, *system.indicators, *system.parameters]
        cause = f"is not an indicator, or the address of a single number. {nearest(address, known)}"
        raise InputError(Problem("", name, cause)) from None
    parameter = reading.system.parameters.get(address)
    is_key = parameter is not None or address in reading.system.cells
    own = parameter is not None and parameter.index is None and not parameter.formulas
    if not is_key or (address in reading.system.estimated_keys and not own):
        return _by_penalty(reading, name, _ADDED)
    varies = parameter is not None and np.size(parameter.fixed) > 1
    require(not varies, name, f"has several values; profile one, as in {address}.LEVEL")
    # Estimated, so that the objective has the terms that it would leave out as constant.
    value: Any = reading.binder(timeline="reference").value(address)
    start = float(np.asarray(parameter.fixed if parameter is not None and own else value).item())
    freed = variant(model, {f"{address}.start": start})
    names = [estimate.name for estimate in freed.estimates]
    require(address in names, name, f"has several values; profile one, as in {address}.LEVEL")
    return Held(name, freed, names.index(address), pinned=True)


def _holds_on(model: Model, indicator: str) -> tuple[str, ...]:
    return tuple(
        penalty.address
        for penalty in model.system.penalties.values()
        if isinstance(penalty, Hold) and penalty.indicator.address == f"indicator.{indicator}"
    )


def _by_penalty(model: Model, name: str, indicator: str) -> Held:
    holds = _holds_on(model, indicator)
    penalty = holds[0] if holds else f"penalty.{_ADDED}"
    changes = {"remove": list(holds[1:]), penalty: {"type": "hold", "indicator": indicator, "at": 0, "sd": 1}}
    penalised = variant(model, changes)
    return Held(name, portable(model), None, indicator, penalised, penalty, holds, pinned=bool(holds))
