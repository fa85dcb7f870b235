"""The Hessian of the marginal objective, without a new search for the inner mode in each column.

With T the tangents along which the mode moves, V = ln det(H) / 2 and `pull` = H^-1 V'[u] held, it is
T' L'' T, where L = f + V - pull . f'[u] is the Lagrangian of the constraint that u is at its mode.
"""

import numpy as np

from koura.estimators.gradient import Point
from koura.estimators.laplace.inner import InnerMode
from koura.estimators.laplace.integrand import Integrand

_NUDGE = 1e-6  # of a parameter's magnitude
_STEP = 5e-4  # in standard deviations given all else
_PULL_STEP, _PROBE_STEP = 1e-3, 1e-2  # the same
_PROBES = 6


class Tangents:
    """The directions in which some outer parameters move, each with the inner mode following."""

    def __init__(self, integrand: Integrand, found: InnerMode, positions: np.ndarray) -> None:
        self._integrand, self._found, self.positions = integrand, found, positions
        joint, values = integrand.joint, found.point.values
        size, own = joint.size(values)[positions], 1.0 * (positions[:, None] == np.arange(len(values)))
        above, below = (joint.upper - values)[positions], (values - joint.lower)[positions]
        inward = np.where(above >= below, 1.0, -1.0)
        nudges = inward * _NUDGE * np.clip(np.abs(values[positions]), size / 1000, size)
        slopes = integrand.gradients(values + _after_none(own * nudges[:, None]))[1]
        columns = (slopes[1:] - slopes[0]) / nudges[:, None]
        self.response = -found.precision.solve(columns[:, integrand.index].T)  # [n, position]
        self._tangents = own + integrand.widened(self.response.T)
        self._steps = inward * _STEP / np.maximum(np.sqrt(np.abs(np.sum(columns * own, axis=1))), 10 / size)
        self._points = values + _after_none(self._tangents * self._steps[:, None])

    def hessian(self, pull: np.ndarray) -> np.ndarray:
        """By forward differences, so good to about four figures. NaN where a step leaves no minimum."""
        integrand = self._integrand
        objectives, slopes = integrand.gradients(self._points)
        whole = self._less_pull(slopes, pull)
        for row, point in enumerate(map(Point, self._points, objectives, slopes)):
            precision = integrand.rough_precision(point)
            usable = precision is not None and precision.is_positive
            whole[row] += integrand.volume_slope(point, precision) if precision and usable else np.nan
        return self._changes(whole) @ self._tangents.T

    def rough_hessian(self, pull: np.ndarray) -> np.ndarray:
        """With the traces in V'' taken from a few probes of covariance W = H^-1.

        V''[i, j] = trace(W H_ij) / 2 - trace(W H_i W H_j) / 2
        """
        integrand, precision, count = self._integrand, self._found.precision, len(pull)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, 1))
        probes = precision.spread(signs * (np.arange(count)[:, None] % _PROBES == np.arange(_PROBES)))
        steps = integrand.widened(_PROBE_STEP * probes.T)[:, None]
        points = self._points + np.concatenate([np.zeros_like(steps[:1]), steps, -steps])
        slopes = integrand.gradients(np.concatenate(points))[1].reshape(points.shape)
        centre, aheads, behinds = np.split(slopes, [1, 1 + _PROBES])
        whole = self._less_pull(centre[0], pull) + np.sum(aheads + behinds - 2 * centre, 0) / (
            2 * _PROBE_STEP**2
        )
        across = 0.0
        for difference in aheads - behinds:
            pushed = self._changes(difference)[:, integrand.index] / (2 * _PROBE_STEP)
            across += precision.quadratic(pushed.T) / 2
        matrix = self._changes(whole) @ self._tangents.T - across
        return (matrix + matrix.T) / 2

    def _less_pull(self, slopes: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """[point, parameter]: the gradient of f - pull . f'[u], given that of f."""
        integrand = self._integrand
        length = max(np.abs(pull / integrand.scale).max() / _PULL_STEP, 1.0)
        pulled = integrand.gradients(self._points + integrand.widened(pull / length))[1]
        return slopes - length * (pulled - slopes)

    def _changes(self, rows: np.ndarray) -> np.ndarray:
        return (rows[1:] - rows[0]) / self._steps[:, None]


def is_clearly_positive(hessian: np.ndarray) -> bool:
    """Whether its inverse is good to 0.2%, judging its errors by its asymmetry."""
    if not (np.isfinite(hessian).all() and np.all(np.diag(hessian) > 0)):
        return False
    try:
        root = np.linalg.cholesky((hessian + hessian.T) / 2)
    except np.linalg.LinAlgError:
        return False
    whitened = np.linalg.solve(root, np.linalg.solve(root, hessian - hessian.T).T)
    return bool(np.linalg.norm(whitened, 2) < 2e-3)


def _after_none(steps: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros_like(steps[:1]), steps])
