"""Finds the level of a projection's rule that meets its risks, on the same random numbers at every level."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.components.component import Component
from koura.framework.components.indicator import Indicator
from koura.framework.components.keys import Part, keys_of
from koura.framework.engine.objective import by_epoch
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.management.advice.ensemble import Ensemble
from koura.management.series.advised import OverfishingLimit
from koura.runs.draws import looking_ahead, over_draws, settled_of

_DOUBLINGS = 14
_TOLERANCE = 1e-3  # of the level
_GRID = 6  # levels tried before a peak is closed in on
_FIRST_TRY = {"rate": 0.1, "multiple": 1.0}


class Tried(NamedTuple):
    excess: float  # of the risk that is furthest over its limit
    gain: float  # the mean of what is maximised
    risks: dict[str, float]
    undefined: int  # draws that were left out


class Solution(NamedTuple):
    level: float  # NaN if there is none
    entry: dict[str, Any]
    messages: list[str]


def solve_all(
    model: Model, ensemble_of: Callable[[int], Ensemble], progress: Progress | None = None
) -> dict[str, Solution]:
    """By projection. `ensemble_of` takes a number of draws."""
    projections = model.system.projections
    wanted = {name: one.solve for name, one in projections.items() if one.solve}
    if not wanted:
        return {}
    if not any(_reads_limit(model.system.indicators[name]) for name in _judged_by(model.system)):
        lighter = {name: attrs.evolve(one, overfishing=None) for name, one in projections.items()}
        model = model.with_system(projections=lighter)

    @functools.cache
    def drawn(count: int) -> tuple[Ensemble, dict[str, Any]]:
        ensemble = ensemble_of(count)
        return ensemble, {} if ensemble.fault else settled_of(model, ensemble.values, progress=progress)

    return {name: _solve(model, name, *drawn(one.draws), progress) for name, one in wanted.items()}


def _judged_by(system: System) -> list[str]:
    """The indicators that any solved projection names."""
    wanted = [one.solve for one in system.projections.values() if one.solve]
    return list(dict.fromkeys(name for one in wanted for name in (*one.risks, one.maximise) if name))


def _reads_limit(indicator: Indicator) -> bool:
    def within(item: Any) -> bool:
        if isinstance(item, Component):
            parts = (getattr(item, name) for name, key, _ in keys_of(type(item)) if isinstance(key, Part))
            return isinstance(item, OverfishingLimit) or any(map(within, parts))
        return isinstance(item, tuple) and any(map(within, item))

    return within(tuple(indicator.with_inputs()))


def _solve(
    model: Model, name: str, ensemble: Ensemble, settled: dict[str, Any], progress: Progress | None
) -> Solution:
    projection = model.system.projections[name]
    wanted, key = projection.solve, projection.rule.level_key
    if ensemble.fault:
        risks = {one: {"most": most, "reached": np.nan} for one, most in wanted.risks.items()}
        unsolved = {"key": key, "level": np.nan, "set_by": "unsound", **ensemble.described, "risks": risks}
        return Solution(
            np.nan, unsolved, [f"Under projection {name}, no {key} is found, since {ensemble.fault}."]
        )
    index = np.int32(list(model.system.projections).index(name))

    @functools.cache
    def tried(level: float) -> Tried:
        constants = np.uint32(ensemble.seed), index, np.float64(level)
        label = f"Solving {name}: {key} {level:.4g}"
        found = over_draws(model, _judged_of_each, constants, (ensemble.values, settled), label, progress)
        columns = {one: found[one] for one in (*wanted.risks, wanted.maximise) if one}
        defined = np.isfinite(list(columns.values())).all(axis=0)
        means = {one: column[defined].mean() if defined.any() else np.nan for one, column in columns.items()}
        risks = {one: means[one] for one in wanted.risks}
        excess = np.max([risks[one] - most for one, most in wanted.risks.items()])
        return Tried(excess, means.get(wanted.maximise, np.nan), risks, int(np.sum(~defined)))

    first = _FIRST_TRY.get(key) or float(np.nanmedian(settled["bearings"][name]["rule"]["last"])) or 1.0
    level, outcome = search(tried, first, maximise=bool(wanted.maximise))
    found = tried(0.0 if np.isnan(level) else level)
    entry = {"key": key, "level": level, "set_by": outcome, **ensemble.described}
    entry["risks"] = {one: {"most": most, "reached": found.risks[one]} for one, most in wanted.risks.items()}
    if wanted.maximise:
        entry["maximised"] = {wanted.maximise: np.nan if np.isnan(level) else found.gain}
    return Solution(level, entry, [f"Under projection {name}, {text}." for text in _causes(entry, found)])


def search(tried: Callable[[float], Tried], first: float, *, maximise: bool) -> tuple[float, str]:
    """The level, and what set it: a "risk" or a "peak", or else why there is none."""
    from scipy.optimize import minimize_scalar  # slow to import

    if not tried(0.0).excess <= 0:
        return np.nan, "undefined" if np.isnan(tried(0.0).excess) else "unreachable"
    low, high = 0.0, first
    for _ in range(_DOUBLINGS):
        if not tried(high).excess <= 0:
            high = _boundary(tried, low, high)
            break
        if maximise and tried(high).gain < tried(low).gain * (1 - _TOLERANCE):
            break
        low, high = high, 2 * high
    else:
        return np.nan, "unbounded"
    if not maximise or high == 0:
        return high, "risk"

    def loss(level: float) -> float:
        return -tried(level).gain if tried(level).excess <= 0 else np.inf

    grid = np.linspace(0, high, _GRID + 1)
    best = int(np.argmin([loss(level) for level in grid]))
    if best == _GRID and loss(high * (1 - 10 * _TOLERANCE)) >= loss(high):
        return high, "risk"
    bounds, options = (grid[max(best - 1, 0)], grid[min(best + 1, _GRID)]), {"xatol": _TOLERANCE * high}
    peak = minimize_scalar(lambda level: -tried(level).gain, bounds=bounds, method="bounded", options=options)
    return float(min(peak.x, grid[best], key=loss)), "peak"


def _boundary(tried: Callable[[float], Tried], low: float, high: float) -> float:
    """By halving, since a probability over draws moves in steps. The result is within the risks."""
    least = high * _TOLERANCE**2
    while high - low > max(_TOLERANCE * high, least):
        middle = (low + high) / 2
        low, high = (middle, high) if tried(middle).excess <= 0 else (low, middle)
    return low


def _causes(entry: dict[str, Any], found: Tried) -> Iterator[str]:
    key, outcome = entry["key"], entry["set_by"]
    if outcome == "unreachable":
        over = [
            f"{name} is {risk['reached']:.3g}, over {risk['most']:g}"
            for name, risk in entry["risks"].items()
            if risk["reached"] > risk["most"]
        ]
        yield f"no {key} meets the risks: even at zero, {' and '.join(over)}. Allow more risk or more years"
    elif outcome == "unbounded":
        yield (
            f"no {key} is found: the exploitation cap stops the fleets before any risk is reached. Add a "
            "risk on the measure catch_not_taken"
        )
    elif outcome == "undefined":
        yield f"no {key} is found, since the risks have no value in any draw"
    elif found.undefined:
        yield f"{found.undefined:,} of {entry['draws']:,} draws are left out, since their risks have no value"


def at_level(system: System, name: str, level: Any) -> System:
    return attrs.evolve(system, projections=system.projections | {name: system.projections[name].at(level)})


def _judged_of_each(
    system: System, seed: Array, index: Array, level: Array, *arrays: Any
) -> dict[str, Array]:
    names = _judged_by(system)
    for name in [name for name, one in system.projections.items() if one.solve]:
        system = at_level(system, name, level)

    def judged(values: Array, settled: dict[str, Any], number: Array) -> dict[str, Array]:
        evaluation = looking_ahead(system, seed, index, values, settled, number)
        return {name: jnp.asarray(evaluation.indicator(system.indicators[name]), float) for name in names}

    return jax.vmap(by_epoch(system, judged))(*arrays)
