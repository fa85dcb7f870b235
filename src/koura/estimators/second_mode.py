"""A cheap look for a lower mode on a bound, where a weakly informed parameter often has one."""

import numpy as np

from koura.estimators.gradient import Gradient, Point

REACH = 4.0  # standard errors
CLEARLY_LOWER = 1e-3
# A costly search is slowest on a bound, as at an sd near zero. It stops this share short, if this far above.
_SHORT, _FAR = 0.1, 1.0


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
            moved = np.clip(moved, gradient.lower, gradient.upper)
            if gradient.costly and gradient(moved + _SHORT * (values - moved)).objective > objective + _FAR:
                continue
            point = gradient(moved)
            if point.objective < lowest:
                best, lowest = (int(index), point), point.objective
    return best
