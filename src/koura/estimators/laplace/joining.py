"""Gives a marginal mode the uncertainty of its integrated parameters too, as TMB's `sdreport` does.

With V the covariance of the others and J the response of the inner mode to them, that of the integrated
ones is H^-1 + J V J'. Kass & Steffey (1989).
"""

import attrs
import numpy as np

from koura.errors import listed
from koura.estimators.laplace.marginal import Marginal
from koura.estimators.result import Mode

_INVOLVED = 1e-3  # standard deviations, along a flat direction


def with_integrated(marginal: Marginal, mode: Mode) -> Mode:
    index, names = marginal.integrand.index, np.array(mode.names, dtype=object)
    integrated = np.isin(np.arange(len(names)), index)
    if (found := marginal.inner(mode.values)) is None:
        if marginal.integrand.joint(mode.values).finite:
            mode = attrs.evolve(mode, messages=(no_inner_mode(marginal, mode.values, names),))
        return attrs.evolve(mode, converged=False, integrated=integrated)
    at_bound = mode.at_bound | marginal.integrand.joint.on_bound(found.point.values)
    mode = attrs.evolve(
        mode,
        values=found.point.values,
        at_bound=at_bound,
        integrated=integrated,
        volume=found.precision.half_log_det,
    )
    if at_bound[index].any():
        caution = (
            f"Integrated, but on a bound: {listed(names[index][at_bound[index]])}. The Laplace approximation "
            "takes no account of bounds, so it does not hold here. Widen or remove their `bounds`."
        )
        mode = attrs.evolve(mode, messages=(*mode.messages, caution))
    if mode.curvature is None or not np.isfinite(mode.covariance).all():
        return mode
    outer = mode.curvature.among(~at_bound)
    response = marginal.response(found, outer.index, outer.scale)
    covariance, flat, free = mode.covariance.copy(), mode.flat_directions.copy(), ~found.pressed
    across = response @ mode.covariance[outer.index]
    covariance[index], covariance[:, index] = across, across.T
    given = found.precision.without(found.pressed).solve(np.diag(1.0 * free))
    covariance[np.ix_(index, index)] = given + across[:, outer.index] @ response.T
    flat[index] = response @ flat[outer.index]
    se, spread = mode.se.copy(), np.sqrt(np.diag(covariance)[index])
    se[index] = np.where(free & (np.linalg.norm(flat[index], axis=1) < _INVOLVED * spread), spread, np.nan)
    return attrs.evolve(mode, covariance=covariance, se=se, flat_directions=flat)


def no_inner_mode(marginal: Marginal, values: np.ndarray, names: np.ndarray) -> str:
    integrand = marginal.integrand
    precision, which = integrand.precision(integrand.joint(values)), ""
    if precision is not None:
        eased = precision.plus(1e-10 / integrand.scale**2)
        weak = eased.pivot_shares < 1e-6 if eased.is_positive else precision.diagonal <= 0
        weak |= precision.diagonal < 1e-8
        which = f", along {listed(names[integrand.index][weak])}" * bool(weak.any())
    return (
        f"The integrated parameters have no single best value at these values of the others{which}, so the "
        "Laplace approximation does not exist. Each needs data or a density of its own, as an anchored "
        "random walk has. Otherwise try other start values, or `koura sample` without `integrate`."
    )
