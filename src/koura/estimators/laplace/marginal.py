"""The objective with some parameters integrated out, by the Laplace approximation.

With f the joint objective, u the integrated parameters at their mode and H the Hessian over them, it is
f + ln det(H) / 2. Its gradient is f' + d - C' H^-1 d[u], where d is that of ln det(H) / 2 with u held, and C
is the Hessian between u and the rest. Kristensen et al. (2016).
"""

from collections.abc import Iterator

import numpy as np

from koura.estimators.gradient import Gradient, Point
from koura.estimators.laplace.inner import InnerMode, inner_mode
from koura.estimators.laplace.integrand import FIRST_STEP, Integrand
from koura.estimators.laplace.outer import Tangents, is_clearly_positive
from koura.framework.engine.target import Target

_FEW = 8  # outer parameters: central differences then cost little, and asymmetry says little of errors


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
        self._lowest: InnerMode | None = None  # the way back after a step too far
        self._is_differenced = target.integrand is None
        self._tangents: Tangents | None = None  # at some earlier mode
        self._pulled: tuple[InnerMode, np.ndarray] | None = None

    def _compile(self, target: Target) -> None:
        """Only the integrand evaluates the target."""

    def known_curvature(self, point: Point, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        unknown, positions = super().known_curvature(point, exact), self.estimated & ~self.pressed(point)
        if (found := self.inner(point.values)) is None:
            return unknown
        if self.integrand.outer_curvature is not None:
            return self.integrand.outer_curvature(found.point, exact)
        if not self._is_differenced or found.pressed.any() or positions.sum() < (_FEW if exact else 1):
            return unknown
        tangents, pull = Tangents(self.integrand, found, np.flatnonzero(positions)), self._pull(found)[1]
        block = tangents.hessian(pull) if exact else tangents.rough_hessian(pull)
        self._tangents, self.evaluations = tangents, self.integrand.joint.evaluations
        usable = is_clearly_positive(block) if exact else np.isfinite(block).all()
        return (tangents.positions, block) if usable else unknown

    def inner(self, values: np.ndarray) -> InnerMode | None:
        """Sought from the integrated values given or from an earlier mode, whichever is lowest."""
        joint = self.integrand.joint
        if (
            self.latest
            and self.latest.rough <= self.rough
            and np.array_equal(self.latest.point.values, values)
        ):
            return self.latest
        starts: list[tuple[Point, InnerMode | None]] = [(joint(values), self.latest)]
        for earlier in [self.latest] if self._lowest is self.latest else [self.latest, self._lowest]:
            starts += [(joint(start), earlier) for start in self._led_by(earlier, values)]
        start, earlier = min(starts, key=lambda pair: pair[0].objective)
        found = (
            inner_mode(self.integrand, start, earlier and earlier.precision, self.rough)
            if start.finite
            else None
        )
        self.latest, self.evaluations = found or self.latest, joint.evaluations
        if found and (self._lowest is None or found.marginal < self._lowest.marginal):
            self._lowest = found
        return found

    def _led_by(self, earlier: InnerMode | None, values: np.ndarray) -> Iterator[np.ndarray]:
        """The values with the integrated ones as they were at that mode, and as they would follow from it."""
        if earlier is None:
            return
        index, resumed = self.integrand.index, values.copy()
        resumed[index] = earlier.point.values[index]
        if not np.array_equal(resumed, values):
            yield resumed
        if self._tangents:
            move = self._tangents.response @ (values - earlier.point.values)[self._tangents.positions]
            led = resumed.copy()
            led[index] = np.clip(resumed[index] + move, self.lower[index], self.upper[index])
            yield led

    def volume(self, found: InnerMode) -> tuple[float, np.ndarray]:
        """ln det(H) / 2, and its gradient [parameter] as the integrated parameters follow their mode."""
        integrand = self.integrand
        slope, pull = self._pull(found)
        if length := np.abs(pull / integrand.scale).max() / FIRST_STEP:
            slope = (
                slope
                - length * integrand.changes(found.point.values, integrand.widened(pull / length)[None])[0]
            )
        self.evaluations = integrand.joint.evaluations
        return found.precision.half_log_det, np.where(self.estimated, slope, 0.0)

    def _pull(self, found: InnerMode) -> tuple[np.ndarray, np.ndarray]:
        """The gradient d [parameter] of ln det(H) / 2 with the mode held, and H^-1 d[u]."""
        if self._pulled is None or self._pulled[0] is not found:
            measure = self.integrand.rough_volume_slope if found.rough else self.integrand.volume_slope
            self._pulled = found, measure(found.point, found.precision)
        slope = self._pulled[1]
        inner = np.where(found.pressed, 0.0, slope[self.integrand.index])
        return slope, found.precision.without(found.pressed).solve(inner)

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
