"""Fits the sampler's warp to draws and their gradients, at no cost in evaluations of the model.

The measure of fit is the Fisher divergence from a normal density: the mean of |z + gradient|^2 / 2 in
whitened coordinates z. Under the best metric it is the sum, less the dimension, of the square roots of the
eigenvalues of cov(draws) cov(gradients). The largest of those sets the steps that a transition takes.
"""

from typing import NamedTuple

import numpy as np

from koura.estimators.geometry import PRIOR_DRAWS, Density, Geometry, refinement
from koura.estimators.warp import Warp

TAIL = 0.02  # the share of draws on each side that is too sparse to set a warp's end
REACH = 1.75  # of the ends, as a multiple of the other draws' range: a ridge curves on into the tails
GREATEST_POWER = 5.0  # the most that the log of a warp's slope may change on either side
SHRINKAGE, SYMMETRY = 10.0, 100.0  # precisions of rates per sd: about zero, and about each other
ITERATIONS = 25
PROBE = 0.02  # in standard deviations: near enough to the centre for third derivatives to decide
PROBED_POWER = 2.5  # as GREATEST_POWER, but lower, since so local a fit is a guess at the rest
CURVED = 5.0  # the divergence a dimension, foretold by the probes, from which they are used
WORTHWHILE = 0.75  # the share of the misfit that a warp must get below


class Draws(NamedTuple):
    """Unconstrained offsets from the centre, and the log density's gradients, both [draw, dimension]."""

    offsets: np.ndarray
    gradients: np.ndarray


def probed(density: Density, geometry: Geometry, random: np.random.Generator) -> Geometry:
    """The normal approximation, with a first warp if gradients close to its centre show a sharp curve.

    These few gradients spare the first transitions, which on a curved ridge would take hundreds each.
    """
    free = density.estimated
    basis, identity = geometry.basis[free], Warp.identity(int(free.sum()))
    positions = random.standard_normal((max(100, len(basis)), len(basis)))
    gradients = np.array([density.whitened(geometry, PROBE * at)[1] for at in positions]) / PROBE
    divergence = (positions + gradients).var(axis=0).mean() / 2 / PROBE**2
    draws = unwhiten(positions, gradients, identity, basis)  # magnified to the approximation's own size
    if not (CURVED < divergence < np.inf and helps(draws, basis)):
        return geometry
    rates, ends = fit_warp(draws, basis)
    ends = ends / REACH  # the probes know nothing of the tails
    limit, warp = PROBED_POWER / np.abs(ends).max(axis=0), np.array(geometry.warp)
    warp[..., free] = np.clip(rates / PROBE, -limit, limit), ends
    return geometry._replace(warp=Warp(*warp))


def helps(draws: Draws, basis: np.ndarray) -> bool:
    """Whether a warp fitted to the first three quarters of the draws makes the rest more nearly normal."""
    cut = 3 * len(draws.offsets) // 4
    known, fresh = (Draws(*(array[part] for array in draws)) for part in (slice(cut), slice(cut, None)))

    def misfit(warp: Warp) -> float:
        positions, gradients = whiten(known, warp, basis)
        stretch = refinement(positions, gradients)
        middle = np.linalg.solve(stretch, positions.mean(axis=0)) + gradients.mean(axis=0) @ stretch
        positions, gradients = whiten(fresh, warp, basis @ stretch)
        # Without the square, no single draw decides.
        return np.linalg.norm(positions - middle + gradients, axis=1).mean()

    return misfit(fit_warp(known, basis)) < WORTHWHILE * misfit(Warp.identity(len(basis)))


def whiten(draws: Draws, warp: Warp, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The draws' positions and gradients under this warp and basis [dimension, dimension]."""
    warped, gradients = warp.apply(*draws)
    return np.linalg.solve(basis, warped.T).T, gradients @ basis


def unwhiten(positions: np.ndarray, gradients: np.ndarray, warp: Warp, basis: np.ndarray) -> Draws:
    """The inverse of `whiten`."""
    offsets, slope, bend = warp.undo(positions @ basis.T)
    return Draws(offsets, gradients @ np.linalg.inv(basis) * slope + bend)


def fit_warp(draws: Draws, basis: np.ndarray) -> Warp:
    """The warp of least divergence. `basis` [dimension, dimension] is the metric so far."""
    from scipy.optimize import minimize  # slow to import

    divergence = Divergence(draws, basis)
    limit = GREATEST_POWER / np.maximum(np.abs(divergence.ends), divergence.spread) / divergence.unit
    found = minimize(
        divergence,
        np.zeros(limit.size),
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([-limit.ravel(), limit.ravel()]),
        options={"maxiter": ITERATIONS},
    )
    return divergence.warp(found.x)


class Divergence:
    """The divergence under the best metric, and its gradient, as a function of a warp's scaled rates."""

    def __init__(self, draws: Draws, basis: np.ndarray) -> None:
        self.draws, self.basis, self.inverse = draws, basis, np.linalg.inv(basis)
        low, high = np.quantile(draws.offsets, [TAIL, 1 - TAIL], axis=0)
        self.ends = REACH * np.array([np.minimum(low, 0.0), np.maximum(high, 0.0)])
        # The metric so far keeps these above zero, even if no chain has moved.
        self.spread = _spread(draws.offsets, basis)
        self.unit = (self.spread * _spread(draws.gradients, self.inverse.T)) ** -0.5 / self.spread

    def warp(self, scaled: np.ndarray) -> Warp:
        return Warp(scaled.reshape(2, -1) * self.unit, self.ends)

    def __call__(self, scaled: np.ndarray) -> tuple[float, np.ndarray]:
        warp, count = self.warp(scaled), len(self.draws.offsets)
        warped, gradients = warp.apply(*self.draws)
        warped, steepness = warped - warped.mean(axis=0), gradients - gradients.mean(axis=0)
        positions, gradients = warped @ self.inverse.T, steepness @ self.basis
        prior = PRIOR_DRAWS * np.eye(len(self.basis))
        root = np.linalg.cholesky(positions.T @ positions + prior)
        squares, vectors = np.linalg.eigh(root.T @ (gradients.T @ gradients + prior) @ root)
        stretch = root @ vectors * np.maximum(squares, PRIOR_DRAWS**2) ** -0.25
        metric = stretch @ stretch.T
        # The metric is at its best, so its own change adds nothing to the derivative.
        of_warped, of_gradients = warp.sensitivity(*self.draws)
        change = of_warped * (positions @ np.linalg.solve(metric, self.inverse) + steepness)
        change += of_gradients * (gradients @ (metric @ self.basis.T) + warped)
        below = (change * (self.draws.offsets < 0)).sum(axis=0)
        rates = warp.rates * self.spread
        pull = SHRINKAGE * rates + SYMMETRY * (rates - rates[::-1])
        total = np.sqrt(np.abs(squares)).sum() + (warped * steepness).sum() + (pull * rates).sum() / 2
        slope = np.array([below, change.sum(axis=0) - below]) + pull * self.spread
        return total / count, (slope * self.unit).ravel() / count


def _spread(draws: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return np.sqrt(draws.var(axis=0) + (basis**2).sum(axis=1) / len(draws))
