"""The objective with some parameters integrated out, by the Laplace approximation.

With f the joint objective, u the integrated parameters at their mode and H the Hessian over them, it is
f + ln det(H) / 2. Its gradient is f' + d - C' H^-1 d[u], where d is that of ln det(H) / 2 with u held, and C
is the Hessian between u and the rest. Kristensen et al. (2016).
"""

import numpy as np

from koura.estimators.gradient import Gradient, Point
from koura.estimators.laplace.inner import InnerMode, inner_mode
from koura.estimators.laplace.integrand import FIRST_STEP, Integrand
from koura.framework.engine.target import Target


class Marginal(Gradient):
    """Vectors keep every parameter. The integrated ones are not `estimated`, and come back at their mode."""

    step = 1e-2
    noise = 1e-8
    costly = True

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        index = np.flatnonzero(target.integrated & self.estimated)
        self.integrand: Integrand = (target.integrand or Integrand)(target, index)
        self.estimated = self.estimated & ~target.integrated
        self.latest: InnerMode | None = None

    def _compile(self, target: Target) -> None:
        """Only the integrand evaluates the target."""

    def known_curvature(self, point: Point, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        if self.integrand.outer_curvature is None or (found := self.inner(point.values)) is None:
            return super().known_curvature(point, exact)
        return self.integrand.outer_curvature(found.point, exact)

    def inner(self, values: np.ndarray) -> InnerMode | None:
        """Sought from the integrated values given or from the last mode, whichever is lower."""
        joint, index = self.integrand.joint, self.integrand.index
        if self.latest and np.array_equal(self.latest.point.values, values):
            return self.latest
        starts = [joint(values)]
        if self.latest:
            resumed = values.copy()
            resumed[index] = self.latest.point.values[index]
            starts.append(joint(resumed))
        start = min(starts, key=lambda point: point.objective)
        found = (
            inner_mode(self.integrand, start, self.latest and self.latest.precision) if start.finite else None
        )
        self.latest, self.evaluations = found or self.latest, joint.evaluations
        return found

    def volume(self, found: InnerMode) -> tuple[float, np.ndarray]:
        """ln det(H) / 2, and its gradient [parameter] as the integrated parameters follow their mode."""
        integrand = self.integrand
        slope = integrand.volume_slope(found.point, found.precision)
        pull = found.precision.without(found.pressed).solve(
            np.where(found.pressed, 0.0, slope[integrand.index])
        )
        if length := np.abs(pull / integrand.scale).max() / FIRST_STEP:
            slope = (
                slope
                - length * integrand.changes(found.point.values, integrand.widened(pull / length)[None])[0]
            )
        self.evaluations = integrand.joint.evaluations
        return found.precision.half_log_det, np.where(self.estimated, slope, 0.0)

    def raw(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        point = self(values)
        return point.objective, point.gradient

    def __call__(self, values: np.ndarray) -> Point:
        if (found := self.inner(values)) is None:
            return Point(values, np.inf, np.zeros_like(values))
        volume, slope = self.volume(found)
        gradient = np.where(self.estimated, found.point.gradient + slope, 0.0)
        objective = found.point.objective + volume if np.isfinite(gradient).all() else np.inf
        return Point(found.point.values, objective, gradient)

    def response(self, found: InnerMode, positions: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """[n, position]: how the mode moves with some other parameters, whose sds are about `scales`."""
        values, index = found.point.values, self.integrand.index
        if not len(positions):
            return np.zeros((len(index), 0))
        room = np.minimum(values - self.lower, self.upper - values)[positions]
        sizes = np.minimum(FIRST_STEP * scales, room / 2)
        steps = (positions[:, None] == np.arange(len(values))) * sizes[:, None]
        across = self.integrand.changes(values, steps)[:, index].T / sizes
        return -found.precision.without(found.pressed).solve(across * ~found.pressed[:, None])


class WithVolume(Gradient):
    """A joint objective plus the ln det(H) / 2 of another's marginal one, over every parameter.

    This profiles a quantity that depends on integrated parameters: the penalty that holds it moves them,
    but is no part of what is integrated.
    """

    step, noise = Marginal.step, Marginal.noise

    def __init__(self, target: Target, unheld: Target) -> None:
        super().__init__(target)
        self._marginal = Marginal(unheld)
        self._known: dict[bytes, tuple[float, np.ndarray]] = {}

    def volume(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        if (key := values[self._marginal.estimated].tobytes()) not in self._known:
            found = self._marginal.inner(values)
            self._known[key] = self._marginal.volume(found) if found else (np.inf, np.zeros_like(values))
        return self._known[key]

    def raw(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        (objective, gradient), (volume, slope) = super().raw(values), self.volume(values)
        return objective + volume, gradient + slope
