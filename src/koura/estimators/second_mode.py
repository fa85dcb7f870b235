"""A cheap look for a lower mode on a bound, where a weakly informed parameter often has one."""

import numpy as np

from koura.estimators.gradient import Gradient, Point

REACH = 4.0  # standard errors
CLEARLY_LOWER = 1e-3


def lower_on_a_bound(
    gradient: Gradient, values: np.ndarray, objective: float, covariance: np.ndarray, se: np.ndarray
) -> tuple[int, Point] | None:
    """The parameter whose nearby bound is lowest, if it is below the mode, and the point there.

    Each is moved to the bound in turn, and the others follow by their regression on it.
    """
    best, lowest = None, objective - CLEARLY_LOWER
    for bounds in (gradient.lower, gradient.upper):
        for index in np.flatnonzero(np.abs(bounds - values) < REACH * se):
            moved = values + covariance[index] / covariance[index, index] * (bounds[index] - values[index])
            moved[index] = bounds[index]
            point = gradient(np.clip(moved, gradient.lower, gradient.upper))
            if point.objective < lowest:
                best, lowest = (int(index), point), point.objective
    return best
