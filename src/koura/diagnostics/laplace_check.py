"""Checks a fit's Laplace approximation by importance sampling (Skaug & Fournier 2006)."""

import numpy as np
import pandas as pd

from koura.diagnostics import refits
from koura.diagnostics.refits import require
from koura.estimators.result import Mode
from koura.framework.language.model import Model
from koura.jobs.executor import one_blas_thread, stop_if_abandoned
from koura.jobs.progress import Progress, silent
from koura.limits import MAX_DRAWS
from koura.runs.run import Run
from koura.runs.subjects import Subject, model_of, opened

_GROUPS = 20  # of draws; leaving out each in turn gives the Monte Carlo errors
_FEW = 100  # effective draws
_MATTERS = 0.25  # a shift, in standard errors


def laplace(model: Subject, *, draws: int = 4000, seed: int = 0, progress: Progress | None = None) -> Run:
    """How far the exact marginal likelihood, and the estimates that it would give, are from a fit's own.

    The integrated parameters are drawn from the approximation, in mirrored pairs, and weighted by the joint
    density. Adds the table `laplace_shifts`.
    """
    subject = opened(model)
    loaded = model_of(subject)
    require(loaded.integrates, loaded.name, "integrates nothing; give its deviations `integrate = true`")
    require(_FEW <= draws <= MAX_DRAWS, "draws", f"must be from {_FEW} to {MAX_DRAWS:,}, not {draws:,}")
    run, mode = refits.base_fit(subject, seed, progress)
    require(mode.converged, loaded.name, f"has no converged fit to check. {' '.join(mode.messages)}".strip())
    assert mode.integrated is not None
    pairs = -(-draws // (2 * _GROUPS))
    level, sums, squares = _weighted_sums(
        loaded, mode, pairs, np.random.default_rng(seed), progress or silent
    )

    def estimates(total: np.ndarray, groups: int) -> np.ndarray:
        """The correction to the objective, then one Newton step along the exact marginal gradient."""
        return np.r_[
            -level - np.log(total[0] / (2 * pairs * groups)), -mode.covariance @ (total[1:] / total[0])
        ]

    whole = estimates(sums.sum(axis=0), _GROUPS)
    errors = np.std([estimates(sums.sum(axis=0) - own, _GROUPS - 1) for own in sums], axis=0) * np.sqrt(
        _GROUPS - 1
    )
    shifts = pd.DataFrame(
        {
            "name": mode.names,
            "value": mode.values,
            "se": mode.se,
            "shift": whole[1:],
            "shift_error": errors[1:],
        }
    )[~mode.integrated & (mode.se > 0)].reset_index(drop=True)
    effective = sums[:, 0].sum() ** 2 / squares
    moved = shifts["name"][shifts["shift"].abs() - 3 * shifts["shift_error"] > _MATTERS * shifts["se"]]
    messages = []
    if effective < _FEW:
        messages.append(
            f"The check of the Laplace approximation rests on only {effective:.0f} effective draws, so it "
            "settles nothing. Take more `draws`, or compare the fit with `koura sample`."
        )
    elif len(moved):
        messages.append(
            f"The Laplace approximation shifts {', '.join(moved)} by over {_MATTERS:g} of a standard error: "
            "see laplace_shifts. Base advice on `koura sample`."
        )
    summary = {
        "draws": 2 * pairs * _GROUPS,
        "ess": effective,
        "correction": whole[0],
        "correction_error": errors[0],
        "passed": not messages,
        "shifts": shifts.set_index("name").to_dict("index"),
    }
    return refits.with_results(run, "laplace", summary, {"laplace_shifts": shifts}, messages)


@one_blas_thread()
def _weighted_sums(
    model: Model, mode: Mode, pairs: int, random: np.random.Generator, progress: Progress
) -> tuple[float, np.ndarray, float]:
    """With weights over exp(level): the level, sums [group, 1 + parameter] of them and of weighted gradients,
    and the sum of their squares.
    """
    from koura.estimators.laplace.marginal import Marginal

    marginal = Marginal(model.target())
    inner, integrand = marginal.inner(mode.values), marginal.integrand
    assert inner is not None
    groups = []
    for group in range(_GROUPS):
        stop_if_abandoned()
        progress("Checking the approximation", group, _GROUPS)
        normal = random.standard_normal((len(integrand.index), pairs))
        steps = integrand.widened(inner.precision.spread(normal).T)
        points = inner.point.values + np.concatenate([steps, -steps])
        objectives, gradients = integrand.gradients(points)
        possible = np.isfinite(objectives + gradients.sum(axis=1))
        possible &= np.all((points >= marginal.lower) & (points <= marginal.upper), axis=1)
        logs = (
            inner.point.objective - objectives[possible] + np.tile((normal**2).sum(axis=0) / 2, 2)[possible]
        )
        weights = np.exp(logs - (top := logs.max(initial=-np.inf)))
        groups.append(
            (top, np.r_[weights.sum(), weights @ gradients[possible] * marginal.estimated], weights @ weights)
        )
    progress("Checking the approximation", _GROUPS, _GROUPS)
    tops, sums, squares = map(np.array, zip(*groups, strict=True))
    shares = np.exp(tops - tops.max())
    return tops.max(), sums * shares[:, None], squares @ shares**2
