"""Fits a model that has random terms, or a family for catches with zeros, by Koura's own estimators."""

from functools import partial

import attrs
import numpy as np
from scipy import linalg

from koura.errors import listed
from koura.estimators.laplace.marginal import Marginal
from koura.estimators.mode import find_mode
from koura.estimators.result import Mode
from koura.framework.engine.target import Target
from koura.jobs.executor import one_blas_thread
from koura.jobs.progress import Progress
from koura.preparation.cpue.design import Design
from koura.preparation.cpue.families import POISSON, Family
from koura.preparation.cpue.joint import Joint, Likelihood, RandomEffects
from koura.preparation.cpue.regression import maximise

LEAST_SD = 1e-5  # stands for zero, at which the effects have no density
_FIRST_SD = 0.5
_TOLERANCE = 1e-5  # of a standard error
_CLOSE_ENOUGH = 2e-3  # the relative error of a Hessian, which is twice that of a standard error


@attrs.frozen(eq=False)
class MixedFit:
    likelihood: Likelihood
    target: Target
    mode: Mode

    @property
    def converged(self) -> bool:
        return self.mode.converged and not self.mode.singular

    def covariance(self) -> np.ndarray:
        """[parameter, parameter], with the fixed coefficients in place of z."""
        root, matrix = self.likelihood.root, self.mode.covariance.copy()
        matrix[: len(root)] = root @ matrix[: len(root)]
        matrix[:, : len(root)] = matrix[:, : len(root)] @ root.T
        return matrix

    def messages(self) -> list[str]:
        """The estimator's own advise on start values, bounds and priors, which a formula cannot set."""
        mode, family, messages = self.mode, self.likelihood.family, []
        if mode.singular:
            messages.append(f"The records do not determine {listed(mode.singular)}. Use fewer terms.")
        elif not mode.converged:
            messages.append("The fit did not converge. Use fewer terms, or another family.")
        _, _, shapes, sds = np.split(mode.at_bound, self.likelihood.edges)
        messages += [shape.at_bound for shape, bound in zip(family.shapes, shapes, strict=True) if bound]
        for columns, bound in zip(self.likelihood.design.random, sds, strict=True):
            if bound and columns.term.role == "smooth":
                messages.append(f"{columns.term.name} is estimated to be a straight line.")
            elif bound:
                messages.append(f"The variance of {columns.term.name} is estimated as zero.")
        return messages


@one_blas_thread()
def fit_mixed(family: Family, design: Design, y: np.ndarray, errors: bool, progress: Progress) -> MixedFit:
    """The maximum of the marginal likelihood, with a covariance if `errors` are wanted."""
    coefficients, shape = _rough_fit(family, design, y)
    centre, effects = np.split(coefficients, [len(design.names)])
    likelihood = Likelihood(family, design, y, centre)
    sds = np.sqrt(np.bincount(likelihood.owner, effects**2) / np.bincount(likelihood.owner))
    start = np.concatenate([np.zeros(len(centre)), effects, shape, np.maximum(sds, 0.05)])
    likelihood.root = linalg.solve_triangular(linalg.cholesky(likelihood.among_fixed(start)), likelihood.root)

    target = _target(likelihood, start)
    mode = find_mode(target, tolerance=_TOLERANCE, progress=progress, covariance=errors)
    if design.random and not (mode.converged and (not errors or _curvature_holds(likelihood, target, mode))):
        target = attrs.evolve(target, integrand=partial(RandomEffects, likelihood, False))
        mode = find_mode(target, tolerance=_TOLERANCE, progress=progress, covariance=errors, warm_start=mode)
    return MixedFit(likelihood, target, mode)


def _rough_fit(family: Family, design: Design, y: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Coefficients and a shape to start from, with every random term given the same sd."""
    width = design.matrix.shape[1]
    ridge = (np.arange(width) >= len(design.names)) / _FIRST_SD**2
    if family.part != "catch":
        values = maximise(family, design.matrix, y, design.offset, ridge)[0]
        return values[:width], values[width:].tolist()
    # Poisson estimates are consistent for any variance. Catches in units of their mean suit the ridge.
    values = maximise(POISSON, design.matrix, y / y.mean(), design.offset - np.log(y.mean()), ridge)[0]
    return values, family.start(y, np.exp(design.offset + design.matrix @ values)) if family.start else []


def _target(likelihood: Likelihood, start: np.ndarray) -> Target:
    design, shapes = likelihood.design, likelihood.family.shapes
    free, position = likelihood.edges[1], np.arange(len(start))
    names = (
        *design.names,
        *(f"{columns.term.name}[{label}]" for columns in design.random for label in columns.labels),
        *(shape.name for shape in shapes),
        *(f"the sd of {columns.term.name}" for columns in design.random),
    )
    lower = [-np.inf] * free + [shape.lower for shape in shapes] + [LEAST_SD] * len(design.random)
    upper = [np.inf] * free + [shape.upper for shape in shapes] + [np.inf] * len(design.random)
    return Target(
        *likelihood.traceable(),
        names=names,
        start=start,
        lower=np.array(lower),
        upper=np.array(upper),
        phase=np.ones(len(start), dtype=int),
        integrated=(position >= len(design.names)) & (position < free),
        integrand=partial(RandomEffects, likelihood, True),
        gradient=partial(Joint, likelihood),
    )


def _curvature_holds(likelihood: Likelihood, target: Target, mode: Mode) -> bool:
    """Whether the quick curvature is the marginal likelihood's, judged along two random directions.

    It is with many records to each random effect, which is when differences in every direction are dear.
    """
    marginal, count = Marginal(target), likelihood.edges[0]
    factor = linalg.cholesky(likelihood.among_fixed(mode.values))
    for signs in np.random.default_rng(0).choice([-1.0, 1.0], (2, count)):
        step = np.zeros(len(mode.values))
        step[:count] = marginal.step * linalg.solve_triangular(factor, signs)
        change = marginal(mode.values + step).gradient - marginal(mode.values - step).gradient
        found = linalg.solve_triangular(factor, change[:count], trans="T") / (2 * marginal.step)
        if not np.linalg.norm(found - signs) < _CLOSE_ENOUGH:
            return False
    return True
