"""The finish: damped Newton steps on the natural scale, with bounds kept by an active set."""

from collections.abc import Callable

import numpy as np

from koura.estimators.curvature import Curvature, measure_curvature
from koura.estimators.gradient import Gradient, Point

POLISH = 1e-3  # aim this far below the tolerance: a curved ridge looks flat only on its very floor
_MOST_NOISE = 1e-4  # of a slope, over a standard deviation: any more would hide a real distance from the mode
# Where each evaluation is a search of its own, its noise is more than any step can polish away.
_COSTLY_POLISH = 0.3
_COSTLY_GAIN = 1e-4  # in the objective: a round that gains less is idle
_NOISY_WITHIN = 1e4  # tolerances of the mode, where a stall may be due to noise
_BRIEF_STALL, _LONG_STALL = 3, 10  # steps that have not halved the largest slope


def scaled_gradient(gradient: Gradient, point: Point, curvature: Curvature) -> np.ndarray:
    """The size of the natural-scale gradient [parameter], per unit; zero where pressed on a bound.

    A parameter's unit is its magnitude (at most 1) or its conditional standard deviation, whichever is
    larger. Neither shrinks near a bound, as the slope of a transform does.
    """
    scale = gradient.size(point.values)
    scale[curvature.index] = curvature.scale
    unit = np.maximum(np.minimum(np.abs(point.values), 1.0), scale)
    slopes = np.maximum(np.abs(point.gradient) - gradient.slope_noise, 0.0)
    return np.where(gradient.pressed(point), 0.0, slopes * unit)


def finish(
    gradient: Gradient,
    point: Point,
    curvature: Curvature | None,
    *,
    tolerance: float,
    rounds: int,
    precise: bool,
    report: Callable[[], None],
) -> tuple[Point, Curvature]:
    """Go to a minimum, starting with an earlier `curvature` if there is one.

    The curvature returned is measured at the point returned, by central differences if `precise` or if
    cheaper ones leave any doubt that it is positive.
    """
    precise = precise or gradient.costly  # whose cheaper curvature may be too rough to show a saddle
    for round_ in range(rounds):
        before = point
        if curvature is not None:
            point = _quasi_newton(gradient, point, curvature, tolerance)
        near = (
            curvature is not None and scaled_gradient(gradient, point, curvature).max(initial=0) < tolerance
        )
        idle = point is before or (
            gradient.costly and before.objective - point.objective < _COSTLY_GAIN and round_ > 2
        )
        last = round_ == rounds - 1 or (round_ > 1 and idle)
        free = gradient.estimated & ~gradient.pressed(point)
        central = (precise and near) or round_ > 2 or last
        curvature = measure_curvature(gradient, point, free, curvature, central=central)
        report()
        largest = scaled_gradient(gradient, point, curvature).max(initial=0)
        if largest < (tolerance if near else tolerance * POLISH):
            if not central and (precise or curvature.lowest < max(1e-4, 10 * curvature.error)):
                curvature = measure_curvature(gradient, point, free, curvature, central=True)
            lower = _leave_saddle(gradient, point, curvature) if round_ < rounds - 1 else None
            if lower is None:
                break
            point, curvature = lower, None
        elif last:
            break
    assert curvature is not None
    return point, curvature


def _quasi_newton(gradient: Gradient, point: Point, curvature: Curvature, tolerance: float) -> Point:
    """Steps from one Hessian, kept current by BFGS updates, for about the cost of measuring another."""
    curvature = curvature.among(gradient.estimated)
    index, scale = curvature.index, curvature.scale
    if not len(index):
        return point
    lower, upper = gradient.lower[index], gradient.upper[index]
    values, vectors = curvature.eigen
    slopes = np.abs((point.gradient[index] * scale) @ vectors)
    # Along a flat direction the slope is mostly error, which must not be divided by nearly nothing.
    floor = np.where(slopes < tolerance * POLISH, 1e-4, np.clip(slopes / 10, 1e-9, 1e-4))
    matrix = (vectors * np.maximum(np.abs(values), floor)) @ vectors.T
    damping, best, stalled = 0.0, np.inf, 0
    aim = tolerance * (_COSTLY_POLISH if gradient.costly else POLISH)
    for _ in range(max(40, len(index))):
        largest = scaled_gradient(gradient, point, curvature)[index].max()
        stalled = 0 if largest < best / 2 else stalled + 1
        best = min(best, largest)
        if largest < aim or (largest < tolerance and stalled > _BRIEF_STALL):
            break
        if gradient.costly and _is_futile(gradient, point, curvature, tolerance, stalled):
            break
        here, slope = point.values[index], point.gradient[index] * scale
        least, most = (lower - here) / scale, (upper - here) / scale
        step = _bounded_step(matrix + damping * np.eye(len(index)), slope, least, most)
        moved = point.values.copy()
        inside = np.clip(here + step * scale, lower, upper)
        moved[index] = np.where(step <= least, lower, np.where(step >= most, upper, inside))
        if np.array_equal(moved, point.values):
            break
        trial = gradient(moved)
        change, pushed = trial.gradient[index] * scale - slope, matrix @ step
        if not _improves(gradient, point, trial):
            damping = max(10 * damping, step @ pushed / (step @ step))
            continue
        point, damping = trial, damping / 5
        if change @ step > 1e-3 * (step @ pushed) > 0:
            matrix = matrix + np.outer(change, change / (change @ step))
            matrix -= np.outer(pushed, pushed / (step @ pushed))
    return point


def _is_futile(
    gradient: Gradient, point: Point, curvature: Curvature, tolerance: float, stalled: int
) -> bool:
    """Whether more costly steps are of no use: they have long stalled, or the slope that is left is noise."""

    def largest() -> float:
        return scaled_gradient(gradient, point, curvature)[curvature.index].max()

    if stalled == _BRIEF_STALL and largest() < _NOISY_WITHIN * tolerance:
        _measure_noise(gradient, point, curvature)
        return largest() < tolerance
    return stalled > _LONG_STALL


def _measure_noise(gradient: Gradient, point: Point, curvature: Curvature) -> None:
    """A marginal gradient comes from second differences, whose rounding error can pass the tolerance."""
    nudged = (
        np.clip(point.values * (1 + 1e-14 * times), gradient.lower, gradient.upper) for times in (1, 2, 3)
    )
    changes = [
        np.abs(gradient(np.where(gradient.estimated, at, point.values)).gradient - point.gradient)
        for at in nudged
    ]
    noise = 3 * np.max(changes, axis=0)[curvature.index]
    gradient.slope_noise[curvature.index] = np.minimum(noise, _MOST_NOISE / curvature.scale)


def _rounding(gradient: Gradient, point: Point) -> float:
    """The change in the objective that rounding alone could make."""
    return 1e-11 * max(abs(point.objective), 100.0) + gradient.noise


def _improves(gradient: Gradient, point: Point, trial: Point) -> bool:
    if not trial.finite:
        return False
    rise = trial.objective - point.objective
    if abs(rise) > _rounding(gradient, point):
        return rise < 0
    # The objective no longer resolves the step, but the integral of its gradient does.
    return bool((point.gradient + trial.gradient) @ (trial.values - point.values) < 0)


def _bounded_step(matrix: np.ndarray, slope: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Minimise a convex quadratic within a box around zero, by the primal active-set method."""
    step = np.zeros_like(slope)
    fixed = ((least == 0) & (slope > 0)) | ((most == 0) & (slope < 0))
    for _ in range(3 * len(slope) + 1):
        free = ~fixed
        move = np.zeros_like(step)
        try:
            move[free] = -np.linalg.solve(matrix[free][:, free], (slope + matrix @ step)[free])
        except np.linalg.LinAlgError:
            break
        wall = np.where(move < 0, least, most)
        room = np.where(move == 0, np.inf, (wall - step) / move)
        first = room.argmin()
        if room[first] < 1:
            step += room[first] * move
            step[first], fixed[first] = wall[first], True
            continue
        step += move
        inward = np.where(step <= least, -1.0, 1.0) * (slope + matrix @ step) * fixed
        if not inward.max() > 0:
            break
        fixed[inward.argmax()] = False
    return step


def _leave_saddle(gradient: Gradient, point: Point, curvature: Curvature) -> Point | None:
    """A lower point along the direction that curves down most, if there is one."""
    if not curvature.indefinite:
        return None
    direction = np.zeros_like(point.values)
    direction[curvature.index] = curvature.scale * curvature.eigen[1][:, 0]
    for distance in np.outer(4.0 ** np.arange(2, -6, -1), [1, -1]).flat:
        trial = gradient(np.clip(point.values + distance * direction, gradient.lower, gradient.upper))
        if trial.objective < point.objective - _rounding(gradient, point):
            return trial
    return None
