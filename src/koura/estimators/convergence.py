"""Summaries of posterior draws and a plain verdict on them (Vehtari et al. 2021)."""

from collections.abc import Sequence
from concurrent.futures import Future
from statistics import NormalDist

import attrs
import jax
import numpy as np

from koura.errors import listed
from koura.framework.compiling.programs import program

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGING = 0.001  # share of draws
MAX_TREE_DEPTH = 10
FEWEST_DRAWS = 8  # a chain
BLOCK = 16  # quantities diagnosed at a time, so that one program serves any number of them


@attrs.frozen(eq=False)
class Summary:
    """Arrays [quantity]. A constant has R-hat 1 and an ESS of all the draws.

    A quantity that is not finite in every draw has NaN throughout.
    """

    q05: np.ndarray
    median: np.ndarray
    q95: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    rhat: np.ndarray
    ess_bulk: np.ndarray
    ess_tail: np.ndarray


@attrs.frozen
class Verdict:
    converged: bool
    messages: tuple[str, ...]


def summarise(draws: np.ndarray) -> Summary:
    """Quantiles, moments, rank R-hat and effective sample sizes of draws [chain, draw, quantity]."""
    draws = np.asarray(draws, dtype=float)
    chains, length, count = draws.shape
    finite = np.isfinite(draws).all(axis=(0, 1))
    pooled = np.where(finite, draws, 0.0).reshape(chains * length, count)
    varying = np.flatnonzero(np.ptp(pooled, axis=0) > 1e-12 * np.abs(pooled).max(axis=0))
    diagnostics = np.tile([[1.0], [len(pooled)], [len(pooled)]], count)
    diagnostics[:, varying] = np.nan
    if length >= FEWEST_DRAWS:
        half = length // 2
        ranks = np.arange(2, 4 * chains * half + 1) / 2  # with the halves that ties make
        scores = np.array([*map(NormalDist().inv_cdf, (ranks - 3 / 8) / (ranks[-1] + 1 / 4))])
        for first in range(0, len(varying), BLOCK):
            block = varying[first : first + BLOCK]
            series = draws[:, : 2 * half, block].reshape(-1, len(block)).T
            diagnostics[:, block] = _diagnose(np.ascontiguousarray(series), scores, chains, length)
    quantiles = np.quantile(pooled, [0.05, 0.5, 0.95], axis=0)
    sd = pooled.std(axis=0, ddof=min(1, len(pooled) - 1))
    return Summary(*np.where(finite, [*quantiles, pooled.mean(axis=0), sd, *diagnostics], np.nan))


def compile_diagnostics(chains: int, draws: int) -> Future:
    """blackjax's R-hat and ESS for series [series, half chain, draw]."""
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    def diagnose(scores: jax.Array, series: jax.Array) -> tuple[jax.Array, jax.Array]:
        return potential_scale_reduction(scores, 1, 2), effective_sample_size(series, 1, 2)

    shapes = (np.zeros((kinds * BLOCK, 2 * chains, draws // 2)) for kinds in (2, 3))
    return program("diagnostics", diagnose, *shapes)


def _diagnose(series: np.ndarray, scores: np.ndarray, chains: int, length: int) -> np.ndarray:
    """R-hat, bulk and tail ESS of series [quantity, draw]. numpy ranks them: XLA sorts far more slowly."""
    low, median, high = np.quantile(series, [0.05, 0.5, 0.95], axis=1, keepdims=True)
    bulk, folded = _normal_scores(series, scores), _normal_scores(np.abs(series - median), scores)
    groups = (np.array([bulk, folded]), np.array([bulk, series <= low, series >= high]))
    padded = (np.pad(group, [(0, 0), (0, BLOCK - len(series)), (0, 0)]) for group in groups)
    results = compile_diagnostics(chains, length).result()(
        *(group.reshape(-1, 2 * chains, length // 2) for group in padded)
    )
    # Folding or cutting a 0/1 quantity can leave a constant, which says nothing against it.
    rhat, ess = (
        np.where(np.ptp(group, axis=2) > 0, np.asarray(result).reshape(-1, BLOCK)[:, : len(series)], perfect)
        for group, result, perfect in zip(groups, results, (0.0, series.shape[1]), strict=True)
    )
    return np.array([rhat.max(axis=0), ess[0], ess[1:].min(axis=0)])


def _normal_scores(series: np.ndarray, scores: np.ndarray) -> np.ndarray:
    result = np.empty_like(series)
    for row, values in zip(result, series, strict=True):
        _, inverse, ties = np.unique(values, return_inverse=True, return_counts=True)
        row[:] = scores[2 * np.cumsum(ties) - ties - 1][inverse]
    return result


def verdict(summary: Summary, names: Sequence[str], diverging: np.ndarray, tree_depth: np.ndarray) -> Verdict:
    """Whether draws can be trusted, given their summary and the sampler's statistics [chain, draw]."""
    labels = np.array(list(names), dtype=object)
    defined = np.isfinite(summary.mean)
    faults, notes = [], []
    if diverging.shape[1] < FEWEST_DRAWS:
        return Verdict(False, ("There are too few draws to judge convergence. Take more draws.",))

    def worst_first(badness: np.ndarray, failing: np.ndarray) -> str:
        return listed(labels[failing][np.argsort(-badness[failing])])

    unmixed = defined & ~(summary.rhat < MAX_RHAT)
    if unmixed.any():
        faults.append(
            f"The chains disagree: R-hat reaches {summary.rhat[unmixed].max():.3f} and should be under "
            f"{MAX_RHAT}, for {worst_first(summary.rhat, unmixed)}. Take more draws; if that does not help, "
            "look in the traces for a second mode or a parameter that needs a prior."
        )
    ess = np.minimum(summary.ess_bulk, summary.ess_tail)
    scarce = defined & ~(ess > MIN_ESS)
    if scarce.any():
        faults.append(
            f"The effective sample size is as low as {ess[scarce].min():.0f} and should be over {MIN_ESS} in "
            f"both bulk and tails, for {worst_first(-ess, scarce)}. Take more draws."
        )
    divergences = f"{np.count_nonzero(diverging)} of {diverging.size} draws diverged"
    if diverging.mean() > MAX_DIVERGING:
        faults.append(
            f"{divergences}, so part of the posterior may have been missed. Raise the target acceptance, or "
            "look at where they lie and give those parameters firmer priors or narrower bounds."
        )
    elif diverging.any():
        notes.append(f"{divergences}. So few matter only if they cluster in a tail that you rely on.")
    if deepest := np.count_nonzero(tree_depth >= MAX_TREE_DEPTH):
        notes.append(
            f"{deepest} of {tree_depth.size} draws reached the greatest tree depth. That costs time but does "
            "not bias the draws. A longer warm-up, or priors on poorly determined parameters, may help."
        )
    if not defined.all():
        notes.append(f"Not finite in every draw, so not summarised: {listed(labels[~defined])}.")
    if not faults:
        notes.insert(0, f"The chains have converged: every R-hat is under {MAX_RHAT} and ESS over {MIN_ESS}.")
    return Verdict(not faults, (*faults, *notes))
