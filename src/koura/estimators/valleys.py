"""The curvature along a valley so narrow that differences across it hide it, as at a sharp cap.

One parameter for each direction that looks flat is moved and held, and the rest are fitted again. The
change in its slope is then the curvature of the profile, which the steep sides do not enter.
"""

from collections.abc import Callable

import attrs
import numpy as np

from koura.estimators.curvature import Curvature
from koura.estimators.gradient import Gradient, Point
from koura.estimators.newton import finish, scaled_gradient

_MOST_DIRECTIONS = 4  # each costs two refits
_STEP = 1e-3  # of a parameter's value
_LEAST_RISE = 1e-8  # in the objective over that step: a standard error of about ten times the value
_ROUNDING = 1e-13  # of an eigenvalue


def along_valleys(
    gradient: Gradient, point: Point, curvature: Curvature, tolerance: float, report: Callable[[], None]
) -> Curvature:
    """The same `curvature`, unless the objective does rise along a direction that it takes for flat."""
    felt = np.zeros(len(point.values), dtype=bool)
    felt[curvature.index] = np.abs(np.diag(curvature.matrix)) > 0.5  # the rest are flat by themselves
    inner = curvature.among(felt & ~gradient.on_bound(point.values))
    flat = inner.eigen[1][:, inner.eigen[0] <= inner.resolution]
    if not 0 < flat.shape[1] <= _MOST_DIRECTIONS:
        return curvature
    from scipy.linalg import qr  # slow, and seldom needed

    order = qr(flat.T, mode="r", pivoting=True)[1]
    pivots, rest = order[: flat.shape[1]], order[flat.shape[1] :]
    held, scale = inner.index[pivots], inner.scale[pivots]
    following = np.linalg.solve(inner.matrix[np.ix_(rest, rest)], inner.matrix[np.ix_(rest, pivots)])
    room = np.minimum(point.values - gradient.lower, gradient.upper - point.values)[held]
    steps = np.minimum(np.maximum(_STEP * np.abs(point.values[held]), scale), room / 2)

    def slopes_after(pivot: int, sign: int) -> np.ndarray:
        """[pivot], per step."""
        values, move = point.values.copy(), sign * steps[pivot]
        values[held[pivot]] += move
        values[inner.index[rest]] -= inner.scale[rest] * following[:, pivot] * move / scale[pivot]
        found = _refitted(gradient, np.clip(values, gradient.lower, gradient.upper), held, inner, tolerance)
        report()
        return np.full(len(held), np.nan) if found is None else found.gradient[held] * steps

    ahead, behind = (np.array([slopes_after(at, sign) for at in range(len(held))]) for sign in (1, -1))
    if not np.isfinite(ahead + behind).all():
        return curvature
    profile = (ahead - behind) / 2
    rises, directions = np.linalg.eigh((profile + profile.T) / 2)
    noise = max(_LEAST_RISE, 3 * np.abs(ahead + behind).max())
    if rises.max() < noise or rises.min() < -noise:
        return curvature
    directions = directions * (scale / steps)[:, None]
    profile = (directions * np.where(rises < noise, 0.0, rises)) @ directions.T
    matrix, at = curvature.matrix.copy(), np.searchsorted(curvature.index, held)
    matrix[np.ix_(at, at)] = profile + inner.matrix[np.ix_(pivots, rest)] @ following
    unfelt = ~felt[curvature.index]
    matrix[unfelt], matrix[:, unfelt] = 0.0, 0.0  # rounding, which the finer resolution must not see
    return attrs.evolve(curvature, matrix=matrix, known_resolution=_ROUNDING)


def _refitted(
    gradient: Gradient, values: np.ndarray, held: np.ndarray, curvature: Curvature, tolerance: float
) -> Point | None:
    """The minimum near `values` with the parameters at the positions `held` kept there, if one is found."""
    with gradient.holding(held):
        point = gradient(values)
        if not point.finite:
            return None
        point, measured = finish(
            gradient,
            point,
            curvature.among(gradient.estimated),
            tolerance=tolerance,
            rounds=8,
            precise=False,
            report=lambda: None,
        )
        found = scaled_gradient(gradient, point, measured).max(initial=0) < tolerance
    return gradient(point.values) if found else None
