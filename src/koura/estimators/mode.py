"""The posterior mode on the natural scale, with its covariance and a verdict."""

from collections.abc import Callable

import attrs
import numpy as np

from koura.errors import listed
from koura.estimators.bounds import Bounds
from koura.estimators.curvature import Curvature, with_checked_error
from koura.estimators.gradient import Gradient, Point
from koura.estimators.lbfgs import descend, prepare_update
from koura.estimators.newton import finish, scaled_gradient
from koura.estimators.plateau import off_the_plateau, stranded
from koura.estimators.result import Mode
from koura.estimators.second_mode import CLEARLY_LOWER, lower_on_a_bound
from koura.estimators.valleys import along_valleys
from koura.framework.engine.target import Target
from koura.jobs.executor import one_blas_thread, stop_if_abandoned
from koura.jobs.progress import Progress, silent

_MOST_MOVES = 5  # from one mode to a lower one


@one_blas_thread()
def find_mode(
    target: Target,
    *,
    tolerance: float = 1e-6,
    progress: Progress | None = None,
    warm_start: Mode | None = None,
    covariance: bool = True,
) -> Mode:
    """Minimise the target: L-BFGS phase by phase, then Newton steps.

    `warm_start`, a mode of a similar target, replaces the start values of the estimated parameters that
    it names, and its Hessian guides the first steps; phases are skipped unless that fails.
    `covariance=False` gives no standard errors and checks for a saddle at half the cost.
    Parameters that the target marks as `integrated` are integrated out by the Laplace approximation.
    A failure is returned as `converged=False` with `messages`, not raised.
    """
    gradient, conclude = _objective_of(target)
    progress = progress or silent

    def report() -> None:
        stop_if_abandoned()
        progress("Fitting", gradient.evaluations, None)

    report()
    with np.errstate(all="ignore"):  # far from the mode, overflow is expected and handled
        mode = None
        if warm_start is not None:
            mode = _fit_warm(target, gradient, warm_start, tolerance, covariance, report)
        if mode is None or not mode.converged:
            cold = _fit_cold(target, gradient, tolerance, covariance, report)
            if mode is None or cold.converged or cold.objective < mode.objective:
                mode = cold
        mode = _leave_plateaus(target, gradient, mode, tolerance, covariance, report)
        mode = conclude(_move_to_lower_modes(target, gradient, mode, tolerance, report))
    progress("Fitting", gradient.evaluations, gradient.evaluations)
    return attrs.evolve(mode, gradient_evaluations=gradient.evaluations)


def start_fault(target: Target) -> str | None:
    """Why `find_mode` could not begin, if it could not."""
    gradient, conclude = _objective_of(target)
    with np.errstate(all="ignore"):
        return (
            None if _first_point(gradient).finite else conclude(_unusable_start(target, gradient)).messages[0]
        )


def _objective_of(target: Target) -> tuple[Gradient, Callable[[Mode], Mode]]:
    """What is minimised, and what completes its mode."""
    if not np.any(target.integrated & (np.asarray(target.phase) > 0)):
        return (target.gradient or Gradient)(target), lambda mode: mode
    from koura.estimators.laplace import joining, marginal  # SciPy's sparse matrices are slow to import

    if target.unheld:
        whole = marginal.WithVolume(target, target.unheld)
        return whole, lambda mode: attrs.evolve(mode, volume=whole.volume(mode.values)[0])
    outer = marginal.Marginal(target)
    return outer, lambda mode: joining.with_integrated(outer, mode)


def _first_point(gradient: Gradient) -> Point:
    start = gradient.start
    if (point := gradient(start)).finite:
        return point
    inside = Bounds.between(gradient.lower, gradient.upper).inside(start, gradient.size(start) / 100)
    return gradient(np.where(gradient.estimated, inside, start))


def _fit_cold(
    target: Target, gradient: Gradient, tolerance: float, covariance: bool, report: Callable[[], None]
) -> Mode:
    estimated = gradient.estimated
    if estimated.any() and not gradient.costly:
        prepare_update(int(estimated.sum()))  # while the model compiles
    point = _first_point(gradient)
    if not point.finite:
        return _unusable_start(target, gradient)
    curvature = None
    for phase in np.unique(np.asarray(target.phase)[estimated]):
        free = estimated & (np.asarray(target.phase) <= phase)
        enough = 1e-2 if free[estimated].all() else 0.1
        point, curvature = descend(gradient, point, free, enough, report, curvature)
    point, curvature = finish(
        gradient, point, None, tolerance=tolerance, rounds=25, precise=covariance, report=report
    )
    return _conclude(target, gradient, point, curvature, tolerance, covariance, report)


def _fit_warm(
    target: Target,
    gradient: Gradient,
    earlier: Mode,
    tolerance: float,
    covariance: bool,
    report: Callable[[], None],
) -> Mode | None:
    known = dict(zip(earlier.names, earlier.values, strict=True))
    values = np.array([known.get(*pair) for pair in zip(target.names, gradient.start, strict=True)])
    values = np.where(
        np.asarray(target.phase) > 0, np.clip(values, gradient.lower, gradient.upper), gradient.start
    )
    point = gradient(values)
    if not point.finite:
        return None
    curvature = earlier.curvature if tuple(earlier.names) == tuple(target.names) else None
    point, curvature = finish(
        gradient, point, curvature, tolerance=tolerance, rounds=8, precise=covariance, report=report
    )
    return _conclude(target, gradient, point, curvature, tolerance, covariance, report)


def _leave_plateaus(
    target: Target,
    gradient: Gradient,
    mode: Mode,
    tolerance: float,
    covariance: bool,
    report: Callable[[], None],
) -> Mode:
    for _ in range(_MOST_MOVES):
        if mode.curvature is None:
            break
        here = gradient(mode.values)
        if (point := off_the_plateau(gradient, here, stranded(gradient, here, mode.curvature))) is None:
            break
        point, _ = descend(gradient, point, gradient.estimated, 1e-2, report)
        point, curvature = finish(
            gradient, point, None, tolerance=tolerance, rounds=25, precise=covariance, report=report
        )
        if not point.objective < mode.objective + CLEARLY_LOWER:
            break
        other = _conclude(target, gradient, point, curvature, tolerance, covariance, report)
        if not (other.objective < mode.objective - CLEARLY_LOWER or other.converged > mode.converged):
            break
        mode = other
    return mode


def _move_to_lower_modes(
    target: Target, gradient: Gradient, mode: Mode, tolerance: float, report: Callable[[], None]
) -> Mode:
    """Does nothing for a mode without standard errors."""
    moves: list[str] = []
    while mode.converged and len(moves) < _MOST_MOVES:
        if not (found := lower_on_a_bound(gradient, mode.values, mode.objective, mode.covariance, mode.se)):
            break
        point, curvature = finish(
            gradient, found[1], None, tolerance=tolerance, rounds=25, precise=True, report=report
        )
        lower = _conclude(target, gradient, point, curvature, tolerance, True, report)
        if not lower.converged or lower.objective >= mode.objective:
            break
        moves.append(
            f"There is more than one mode: the start values led to one that is higher by "
            f"{mode.objective - lower.objective:.3g}, with {mode.names[found[0]]} at "
            f"{mode.values[found[0]]:.4g}."
        )
        mode = lower
    return attrs.evolve(mode, messages=(*mode.messages, *moves))


def _conclude(
    target: Target,
    gradient: Gradient,
    point: Point,
    curvature: Curvature,
    tolerance: float,
    covariance: bool,
    report: Callable[[], None],
) -> Mode:
    names, count = np.array(target.names, dtype=object), len(target.names)
    slopes = scaled_gradient(gradient, point, curvature)
    largest = float(slopes.max(initial=0.0))
    at_bound = gradient.on_bound(point.values)
    curvature = with_checked_error(gradient, point, curvature) if largest < tolerance else curvature
    wary = curvature.wary()
    doubtful = wary.among(~at_bound).unidentified()
    if len(doubtful) and largest < tolerance:
        measured = along_valleys(gradient, point, wary, tolerance, report)
        curvature = curvature if measured is wary else measured
    interior = curvature.among(~at_bound)
    unidentified = interior.unidentified()
    matrix, flat_directions = interior.inverse(count)
    se = np.full(count, np.nan)
    if covariance:
        se[interior.index] = np.sqrt(np.diag(matrix))[interior.index]
        se[unidentified] = np.nan

    messages = []
    if not largest < tolerance:
        steepest = np.argsort(-slopes)[: min(3, np.count_nonzero(~(slopes < tolerance)))]
        messages.append(
            f"The fit did not converge: the largest gradient is {largest:.2g}, above {tolerance:g}, and is "
            f"steepest for {listed(names[steepest])}. Try other start values, a later phase, a prior or "
            "narrower bounds there; the objective may also have a kink or be undefined close by."
        )
    if interior.indefinite:
        messages.append(
            f"This is not a minimum: the objective curves downwards along {listed(names[unidentified])}. "
            "Try other start values, or fix one of these parameters."
        )
    elif len(unidentified):
        messages.append(
            f"The Hessian is singular: the data and priors do not determine {listed(names[unidentified])}"
            ", so no standard error is given for what depends on them. Fix one, or give it a prior."
        )
    if curvature.known_resolution and len(tied := np.setdiff1d(doubtful, unidentified)):
        messages.append(
            f"The mode lies on a kink or in a very narrow valley, as at a sharp cap on exploitation, which "
            f"ties together {listed(names[tied])}. Standard errors are measured along it, and leave out any "
            "spread on the open side of a kink: `koura profile` shows that."
        )
    if at_bound.any():
        messages.append(
            f"At a bound: {listed(names[at_bound])}. Standard errors treat these as fixed. "
            "Widen the bounds or add a prior, unless the bound is a real limit."
        )
    return Mode(
        names=tuple(target.names),
        values=point.values,
        objective=point.objective,
        converged=largest < tolerance and not interior.indefinite,
        max_gradient=largest,
        at_bound=at_bound,
        covariance=matrix if covariance else np.full_like(matrix, np.nan),
        se=se,
        singular=tuple(names[unidentified]),
        messages=tuple(messages),
        gradient_evaluations=gradient.evaluations,
        lower=gradient.lower,
        upper=gradient.upper,
        flat_directions=flat_directions,
        curvature=curvature,
    )


def _unusable_start(target: Target, gradient: Gradient) -> Mode:
    objective, slopes = gradient.raw(gradient.start)
    fault = f"The objective is {objective}"
    if np.isfinite(objective):
        names = np.array(target.names)[~np.isfinite(slopes)]
        fault = f"The gradient for {listed(names)} is not finite"
    message = f"{fault} at the start values, so the fit could not begin. Try other start values."
    return attrs.evolve(
        Mode.unfitted(tuple(target.names), gradient.start, gradient.lower, gradient.upper, message),
        objective=objective,
        max_gradient=np.inf,
        at_bound=gradient.on_bound(gradient.start),
        gradient_evaluations=gradient.evaluations,
    )
