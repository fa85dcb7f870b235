"""Other values to try for parameters that have stopped where the objective no longer responds to them.

A selectivity much narrower than a bin is the usual case: its slope is zero there, whatever the data say.
"""

import numpy as np

from koura.estimators.curvature import Curvature
from koura.estimators.gradient import Gradient, Point
from koura.estimators.second_mode import CLEARLY_LOWER

_LOOSE = 10.0  # a standard deviation this many times a parameter's size is no constraint
_SHARES = np.array([0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97])  # of the range between bounds
_MULTIPLES = np.array([0.01, 0.1, 0.3, 1.0, 3.0, 10.0])  # of a parameter's size


def stranded(gradient: Gradient, point: Point, curvature: Curvature) -> np.ndarray:
    """Positions of the parameters that nothing holds in place, inside their bounds or on one."""
    size, on_bound = gradient.size(point.values), gradient.on_bound(point.values)
    interior = curvature.among(~on_bound)
    found = on_bound & (np.abs(point.gradient) * size < CLEARLY_LOWER)
    found[interior.index] = interior.scale > _LOOSE * size[interior.index]
    found[interior.unidentified()] = True
    return np.flatnonzero(found)


def off_the_plateau(gradient: Gradient, point: Point, positions: np.ndarray) -> Point | None:
    """Where to search again, or None if these parameters make no difference anywhere.

    Each is tried across its range in turn, and kept where the objective is lowest. If that gains nothing,
    as when the other parameters have made up for them, they all begin again.
    """
    best, afresh = point, point.values.copy()
    for position in positions.tolist():
        spread = _spread_out(gradient, point.values, position)
        probes = [*spread[:1], *np.quantile(spread, [0, 0.5, 1])]
        if all(_moved(gradient, best, position, value).objective == best.objective for value in probes):
            continue  # it does not enter the objective, as when only a projection uses it
        trials = (_moved(gradient, best, position, value) for value in spread)
        differing = [one for one in trials if CLEARLY_LOWER < abs(one.objective - best.objective) < np.inf]
        if differing:
            afresh[position] = differing[0].values[position]
            best = min(best, *differing, key=lambda trial: trial.objective)
    if best is not point:
        return best
    if np.array_equal(afresh, point.values):
        return None
    again = gradient(afresh)
    return again if again.finite else None


def _moved(gradient: Gradient, point: Point, position: int, value: float) -> Point:
    values = point.values.copy()
    values[position] = value
    return gradient(values)


def _spread_out(gradient: Gradient, values: np.ndarray, position: int) -> np.ndarray:
    """The start value, then values across the bounds, the nearest to the start first."""
    start, lower, upper = (vector[position] for vector in (gradient.start, gradient.lower, gradient.upper))
    steps = gradient.size(values)[position] * _MULTIPLES
    tried = [start + steps, start - steps, start * _MULTIPLES]
    if np.isfinite(upper - lower):
        tried.append(lower + (upper - lower) * _SHARES)
    found = np.unique(np.concatenate(tried))
    found = found[(lower < found) & (found < upper)]
    return found[np.argsort(np.abs(found - start))]
