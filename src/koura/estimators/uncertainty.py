"""Delta-method standard errors of quantities derived from the parameters."""

from collections.abc import Callable

import numpy as np

from koura.estimators.result import Mode
from koura.jobs.executor import each_on_spare_cores

STEP = 1e-3  # of a parameter's standard deviation given the others
DEPENDENT = 1e-4  # the share of a quantity's gradient that may lie along a flat direction
AT_ONCE = 32  # points, two for each parameter

Function = Callable[[np.ndarray], np.ndarray]


def delta_se(function: Function, mode: Mode, at_many: Function | None = None) -> np.ndarray:
    """Standard errors [quantity] of `function(values)`, by differences that stay within the bounds.

    Parameters that are held or at a bound count as known, so a quantity that depends on no others has
    zero error. One that changes along a direction which the data do not determine has NaN.
    `at_many` is a quicker way to the function's values [point, quantity] at AT_ONCE points. Either may be
    called from several threads at once.
    """
    centre = np.asarray(function(mode.values), dtype=float)
    if not np.isfinite(mode.covariance).all():
        return np.full(centre.shape, np.nan)
    scale = _scales(mode)
    index = np.flatnonzero(scale)
    jacobian = np.zeros((centre.size, len(index)))  # [quantity, varying parameter]
    width = AT_ONCE // 2 if at_many else 1

    def differentiate(first: int) -> None:
        own = index[columns := slice(first, first + width)]
        offsets, weights = np.array([_stencil(mode, i, scale[i]) for i in own]).transpose(1, 0, 2)
        points = np.tile(mode.values, (2 * width, 1))
        points[np.arange(2 * len(own)), own.repeat(2)] += offsets.ravel()
        found = np.asarray(at_many(points) if at_many else [*map(function, points)], dtype=float)
        changes = found[: 2 * len(own)].reshape(len(own), 2, centre.size) - centre.ravel()
        jacobian[:, columns] = np.sum(changes * weights[..., None], axis=1).T

    with np.errstate(invalid="ignore"):  # a quantity that is not finite gets NaN
        each_on_spare_cores(differentiate, range(0, len(index), width))
        variance = _variances(jacobian, mode.covariance[np.ix_(index, index)])
        drift = np.linalg.norm(jacobian @ mode.flat_directions[index], axis=1)
        noise = DEPENDENT * np.linalg.norm(jacobian * scale[index], axis=1) + 1e-10 * np.abs(centre.ravel())
        return np.where(drift <= noise, np.sqrt(np.maximum(variance, 0)), np.nan).reshape(centre.shape)


def _scales(mode: Mode) -> np.ndarray:
    """How far each parameter can move by itself; zero for those that count as known."""
    if mode.curvature is None:
        return np.sqrt(np.diag(mode.covariance)) + np.linalg.norm(mode.flat_directions, axis=1)
    scale = np.zeros_like(mode.values)
    scale[mode.curvature.index] = mode.curvature.scale
    if mode.integrated is not None:
        scale[mode.integrated] = np.sqrt(np.diag(mode.covariance))[mode.integrated]
    return np.where(mode.at_bound, 0.0, scale)


def _variances(jacobian: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """A state-space model's yearly quantities each depend on a few of very many parameters."""
    if np.count_nonzero(jacobian) > jacobian.size / 20:
        return np.sum((jacobian @ covariance) * jacobian, axis=1)
    used = map(np.flatnonzero, jacobian)
    return np.array(
        [row[at] @ covariance[np.ix_(at, at)] @ row[at] for row, at in zip(jacobian, used, strict=True)]
    )


def _stencil(mode: Mode, i: int, scale: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """Two offsets within the bounds, and the weights that turn the changes there into a derivative."""
    value = mode.values[i]
    below, above = value - mode.lower[i], mode.upper[i] - value
    # A loosely determined parameter still needs a step that is small beside the parameter itself.
    step = min(STEP * scale, max(1e-4 * abs(value), 1e-6 * scale), (below + above) / 100)
    step = (value + max(step, 1e-10 * abs(value))) - value
    if min(below, above) > step:
        return (step, -step), (0.5 / step, -0.5 / step)
    inward = step if above > below else -step
    return (inward, 2 * inward), (2 / inward, -0.5 / inward)
