"""The mode of the integrated parameters, given the others."""

from typing import NamedTuple

import numpy as np

from koura.estimators.gradient import Point
from koura.estimators.laplace.integrand import Integrand
from koura.estimators.laplace.precision import Precision

_SETTLED = 1e-10  # the slope over a standard deviation. The marginal gradient is no better than this
_STALLED = 1e-7  # accepted where rounding allows no better
_ROUGHLY = 1e-3  # in place of that, on the way to the marginal mode
_SLOW = 0.25  # a step that leaves more than this share of the slope earns a new Hessian
_MOST_HESSIANS, _MOST_ROUGH = 60, 4
_FLAT = 1e-9  # a pivot's share of its diagonal


class InnerMode(NamedTuple):
    point: Point
    precision: Precision  # measured there
    pressed: np.ndarray  # [n]: on a bound, with the objective falling beyond it
    rough: bool = False

    @property
    def marginal(self) -> float:
        return self.point.objective + self.precision.half_log_det


def inner_mode(
    integrand: Integrand, point: Point, precision: Precision | None, rough: bool = False
) -> InnerMode | None:
    """Newton's method, reusing each Hessian until steps slow. None if it finds no strict minimum."""
    damping, (settled, enough) = 0.0, (_ROUGHLY, _ROUGHLY) if rough else (_SETTLED, _STALLED)
    for attempt in range(_MOST_HESSIANS):
        if precision is not None:
            point, damping = _descend(integrand, point, precision, damping, settled)
        arrived = _steepest(integrand, point) < enough
        # Only the full measurement notices an entry that the pattern lacks, which may be why steps are slow.
        cheap = attempt < _MOST_ROUGH and (rough or not arrived)
        if (precision := (integrand.rough_precision if cheap else integrand.precision)(point)) is None:
            return None
        if (rough or not cheap) and _steepest(integrand, point) < enough:
            if not precision.is_positive or precision.pivot_shares.min() < _FLAT:
                return inner_mode(integrand, point, None) if rough else None
            point, _ = _descend(integrand, point, precision, 0.0, settled / 100 if rough else settled)
            return InnerMode(point, precision, integrand.joint.pressed(point)[integrand.index], rough)
        if damping > 1e12:
            break
    return None


def _steepest(integrand: Integrand, point: Point) -> float:
    slopes = np.where(integrand.joint.pressed(point), 0.0, point.gradient)[integrand.index]
    return float(np.abs(slopes * integrand.scale).max())


def _descend(
    integrand: Integrand, point: Point, precision: Precision, damping: float, settled: float
) -> tuple[Point, float]:
    """Steps with one Hessian, damped as Levenberg and Marquardt do, for as long as they go well."""
    joint, index = integrand.joint, integrand.index
    steepest = _steepest(integrand, point)
    while steepest > settled and damping <= 1e12:
        pressed = joint.pressed(point)[index]
        matrix = (precision.plus(damping / integrand.scale**2) if damping else precision).without(pressed)
        if matrix.is_positive:
            step = integrand.widened(matrix.solve(np.where(pressed, 0.0, point.gradient[index])))
            trial = joint(
                np.where(step != 0, np.clip(point.values - step, joint.lower, joint.upper), point.values)
            )
            if trial.objective < point.objective + 1e-12 * max(abs(point.objective), 100):
                earlier, point, steepest = steepest, trial, _steepest(integrand, trial)
                damping = damping / 10 if damping > 1e-5 else 0.0
                if steepest > _SLOW * earlier:
                    break
                continue
            if steepest < _STALLED:
                break
        damping = max(10 * damping, 1e-3)
    return point, damping
