"""Delta-method standard errors of quantities derived from the parameters."""

from collections.abc import Callable

import numpy as np

from koura.estimators.mode import Mode

STEP = 1e-3  # of a parameter's standard deviation given the others
DEPENDENT = 1e-4  # the share of a quantity's gradient that may lie along a flat direction


def delta_se(function: Callable[[np.ndarray], np.ndarray], mode: Mode) -> np.ndarray:
    """Standard errors [quantity] of `function(values)`, by differences that stay within the bounds.

    Parameters that are held or at a bound count as known, so a quantity that depends on no others has
    zero error. One that changes along a direction which the data do not determine has NaN.
    """
    centre = np.asarray(function(mode.values), dtype=float)
    if not np.isfinite(mode.covariance).all():
        return np.full(centre.shape, np.nan)
    scale = _scales(mode)
    index = np.flatnonzero(scale)
    jacobian = np.zeros((centre.size, len(index)))  # [quantity, varying parameter]
    with np.errstate(invalid="ignore"):  # a quantity that is not finite gets NaN
        for column, i in enumerate(index.tolist()):
            jacobian[:, column] = _derivative(function, mode, centre, i, scale[i]).ravel()
        variance = np.sum((jacobian @ mode.covariance[np.ix_(index, index)]) * jacobian, axis=1)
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


def _derivative(
    function: Callable[[np.ndarray], np.ndarray], mode: Mode, centre: np.ndarray, i: int, scale: float
) -> np.ndarray:
    value = mode.values[i]
    below, above = value - mode.lower[i], mode.upper[i] - value
    # A loosely determined parameter still needs a step that is small beside the parameter itself.
    step = min(STEP * scale, max(1e-4 * abs(value), 1e-6 * scale), (below + above) / 100)
    step = (value + max(step, 1e-10 * abs(value))) - value

    def change(offset: float) -> np.ndarray:
        values = mode.values.copy()
        values[i] += offset
        return np.asarray(function(values), dtype=float) - centre

    if min(below, above) > step:
        return (change(step) - change(-step)) / (2 * step)
    inward = step if above > below else -step
    return (4 * change(inward) - change(2 * inward)) / (2 * inward)
