"""The sampler's coordinates: unconstrained, warped, and whitened by a dense metric."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from koura.estimators.bounds import Bounds
from koura.estimators.gradient import Gradient, Point
from koura.estimators.lbfgs import descend
from koura.estimators.newton import finish
from koura.estimators.result import Mode
from koura.estimators.warp import Warp
from koura.framework.engine.target import Target

PRIOR_DRAWS = 10  # the weight of the metric so far against a window's draws
DISPERSION = 2.0  # of the starts, in standard deviations


class Geometry(NamedTuple):
    """A whitened position z stands for the unconstrained parameters `centre + warp.undo(basis @ z)`."""

    centre: np.ndarray  # [parameter]; a held parameter's own value
    basis: np.ndarray  # [parameter, dimension]; zero rows where held
    warp: Warp  # [side, parameter]

    def density(
        self, unconstrained: Callable[[Any], tuple[Any, Any]], position: Any, xp: ModuleType = np
    ) -> tuple[Any, Any]:
        """The log density and its gradient at a position, from a function that gives those unconstrained."""
        offsets, slope, bend = self.warp.undo(self.basis @ position, xp)
        log_density, gradient = unconstrained(self.centre + offsets)
        return log_density - xp.log(slope).sum(), ((gradient - bend) / slope) @ self.basis


class Density(Gradient):
    """The target less the log Jacobian of its bounds, as a function of natural-scale values."""

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self.bounds = Bounds.between(
            np.where(self.estimated, self.lower, -np.inf), np.where(self.estimated, self.upper, np.inf)
        )
        self._log_width = np.log(self.bounds.reach[self.bounds.both]).sum()

    def raw(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        objective, gradient = super().raw(values)
        below, above = values - self.bounds.lower, self.bounds.upper - values
        log_jacobian = sum(np.log(gap[gap != np.inf]).sum() for gap in (below, above)) - self._log_width
        return objective - log_jacobian, gradient - 1 / below + 1 / above

    def whitened(self, geometry: Geometry, position: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient [dimension] at a whitened position."""
        return geometry.density(self._unconstrained, position)

    def _unconstrained(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        values, slope, _ = self.bounds.constrain(free)
        point = self(values)
        return -point.objective, -(point.gradient * slope)


def laplace_geometry(density: Density, mode: Mode) -> Geometry | None:
    """The normal approximation at the mode of the unconstrained density; None if it is not finite there.

    The Jacobian vanishes on a bound, so this mode is interior even when the natural one is not.
    """
    free = density.estimated
    point = _interior_point(density, np.where(free, mode.values, density.start))
    if not point.finite:
        return None
    if mode.integrated is not None and np.isfinite(mode.covariance).all():
        return _around_marginal_mode(density, mode, point)
    point, _ = descend(density, point, free, 1e-2, lambda: None)
    point, curvature = finish(
        density, point, None, tolerance=1e-2, rounds=4, precise=True, report=lambda: None
    )
    centre = density.bounds.unconstrain(point.values)
    _, slope, _ = density.bounds.constrain(centre)
    values, vectors = curvature.eigen
    values = np.where(np.abs(values) > curvature.resolution, np.abs(values), 1e-2)
    root = vectors * np.sqrt(values) * (slope[free] / curvature.scale)[:, None]
    # No log or logit begins with a standard deviation above about 3.
    precision = root @ root.T + np.diag(0.1 * density.bounds.bounded[free])
    scale = np.diag(precision) ** -0.5
    basis = np.zeros((len(centre), len(scale)))
    basis[free] = scale[:, None] * _power(precision * np.outer(scale, scale), -0.5)
    return Geometry(centre, basis, Warp.identity(len(centre)))


def _around_marginal_mode(density: Density, mode: Mode, point: Point) -> Geometry:
    """The joint density has no mode worth finding: it is highest where the deviations and their sd vanish."""
    free, centre = density.estimated, density.bounds.unconstrain(point.values)
    slope = density.bounds.constrain(centre)[1][free]
    covariance = mode.covariance[np.ix_(free, free)] / np.outer(slope, slope)
    covariance += np.diag(1.0 * np.isnan(mode.se[free]))  # on a bound, or undetermined
    spread = np.sqrt(np.diag(covariance))
    basis = np.zeros((len(centre), len(spread)))
    narrowed = np.where(density.bounds.bounded[free], np.minimum(spread, 3.0), spread)
    basis[free] = narrowed[:, None] * _power(covariance / np.outer(spread, spread), 0.5)
    return Geometry(centre, basis, Warp.identity(len(centre)))


def _interior_point(density: Density, values: np.ndarray) -> Point:
    values = np.where(density.estimated, np.clip(values, density.lower, density.upper), values)
    for share in (1e-3, 1e-6, 1e-9):
        point = density(density.bounds.inside(values, share * density.size(values)))
        if point.finite:
            break
    return point


def dispersed_start(density: Density, geometry: Geometry, random: np.random.Generator) -> np.ndarray:
    """A whitened position, wider than the approximation but drawn in where the density falls much faster."""
    position = DISPERSION * random.standard_normal(geometry.basis.shape[1:])
    floor = density.whitened(geometry, 0 * position)[0] - DISPERSION**2 * (len(position) + 5)
    for _ in range(40):
        if density.whitened(geometry, position)[0] > floor:
            break
        position *= 0.7
    return position


def refinement(positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The stretch [dimension, dimension] that best whitens these draws [draw, dimension].

    For a normal density the draws' covariance and the inverse of their gradients' covariance both estimate
    the metric, with opposite errors, so their geometric mean needs few draws (Seyboldt, Carlson &
    Carpenter's Fisher adaptation, as in nutpie). Each is first shrunk towards the metric so far.
    """
    spread, steepness = _shrunk_covariance(positions), _shrunk_covariance(gradients)
    root = _power(spread, 0.5)
    return _power(root @ _power(root @ steepness @ root, -0.5) @ root, 0.5)


def widening(positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The stretch that gives draws [draw, dimension] a variance of 1, once `refinement` has whitened them.

    Where the density is not normal, that leaves both draws and gradients with a variance above 1, and
    trajectories turn back before they cross those directions. The excess is half the covariance of
    position + gradient, which unlike that of the draws has no sampling error where the density is normal.
    """
    excess = np.atleast_2d(np.cov(positions + gradients, rowvar=False)) / 2
    return _power(np.eye(len(excess)) + excess, 0.5)


def _shrunk_covariance(draws: np.ndarray) -> np.ndarray:
    centred = draws - draws.mean(axis=0)
    return (centred.T @ centred + PRIOR_DRAWS * np.eye(draws.shape[1])) / (len(draws) + PRIOR_DRAWS)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T
