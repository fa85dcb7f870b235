"""What happens between stretches of transitions: the warm-up's windows, and starting over if need be."""

import math

import attrs
import numpy as np

from koura.estimators.checkpoint import RunState
from koura.estimators.convergence import MAX_DIVERGING, MAX_RHAT, MIN_ESS, Summary
from koura.estimators.geometry import refinement, widening
from koura.estimators.straightening import Draws, fit_warp, helps, unwhiten, whiten
from koura.estimators.transitions import STATISTICS, begin_tuning
from koura.estimators.warp import Warp

# Shares of the warm-up. All windows tune the step size; all but the last end with a new metric.
WINDOWS = (0.15, 0.25, 0.4, 0.2)
SAMPLING = len(WINDOWS)
CAUTIOUS_ACCEPTANCES = (0.9, 0.95, 0.99)
FEW_STEPS = 16  # a transition: with no more, a warp could not repay the time that fitting it takes
SLUGGISH = 0.075  # the bulk ESS a draw below which a wider metric repays starting over
REVIEW_EVERY = 100  # draws between looks at the divergences
TOLERANCE = 2.0  # of the energy within a step of a warped run
SHORTENING = 0.5  # the most by which a warped run's step size varies, so that no chain sticks in a sharp tail
SAFE_ESS = 1.25 * MIN_ESS  # what a run needs to stop early, since the ESS is itself an estimate


def window_lengths(warmup: int) -> list[int]:
    return np.diff(np.round(np.cumsum([0, *WINDOWS]) * warmup)).astype(int).tolist()


def statistic(state: RunState, name: str) -> np.ndarray:
    """One of the sampler's statistics [chain, transition] in the current window."""
    return state.record[:, :, STATISTICS.index(name) - len(STATISTICS)]


def stepping(state: RunState) -> tuple[float, float, float]:
    """The `acceptance`, `tolerance` and `shortening` of the next stretch of transitions."""
    tolerance, shortening = (TOLERANCE, SHORTENING) if state.warped else (np.inf, 0.0)
    return (state.acceptance, tolerance, 0.0) if state.window < SAMPLING else (0.0, tolerance, shortening)


def next_window(state: RunState) -> RunState:
    """End a warm-up window. The chains pool what they learnt, and share one metric and step size."""
    step_size = np.exp(np.median(state.tuning[:, 1]))
    first = SAMPLING - 2 if state.warped else 1  # a warp is rough until then
    if first <= state.window < SAMPLING - 1 and statistic(state, "diverging").any():
        # Draws would then often diverge too, and caution costs less now than starting over would.
        state = attrs.evolve(state, acceptance=max(state.acceptance, CAUTIOUS_ACCEPTANCES[0]))
    if state.window < SAMPLING - 1:
        # The first draws are still on their way in from the dispersed starts.
        state = _refine(state, skip=state.record.shape[1] // 3 if state.window == 0 else 0)
    return _open_window(state, state.window + 1, step_size)


def retune_if_diverging(state: RunState) -> RunState | None:
    """If too many draws have diverged, count them as warm-up and tune again for smaller steps."""
    diverging = statistic(state, "diverging")
    higher = [acceptance for acceptance in CAUTIOUS_ACCEPTANCES if acceptance > state.acceptance]
    if not higher or diverging.sum() <= MAX_DIVERGING * len(diverging) * state.wanted:
        return None
    return _start_over(attrs.evolve(state, acceptance=higher[0]))


def has_mixed(state: RunState, summary: Summary, usual: int) -> bool:
    """Whether R-hat and ESS pass, with a margin if the run has fewer than the `usual` draws a chain."""
    defined = np.isfinite(summary.mean)
    ess = np.minimum(summary.ess_bulk, summary.ess_tail)
    least = SAFE_ESS if state.wanted < usual else MIN_ESS
    return bool(((summary.rhat < MAX_RHAT) & (ess > least))[defined].all())


def carry_on(state: RunState, summary: Summary, block: int, most: int) -> RunState:
    """If a run has not mixed: more draws, up to `most` a chain, or a fresh start in a wider metric."""
    if state.warped:
        if not state.widened and (summary.ess_bulk < SLUGGISH * len(state.position) * state.wanted).any():
            return _start_over(attrs.evolve(state, widened=True))
        more = 50 * math.ceil(state.wanted / 250)  # a fifth, rounded up
    else:
        more = max(block, state.wanted // 2)
    return attrs.evolve(state, wanted=min(state.wanted + more, most))


def _start_over(state: RunState) -> RunState:
    return _open_window(_refine(state, skip=0), SAMPLING - 1, 0.7 * np.exp(state.tuning[0, 0]))


def _is_slow(state: RunState) -> bool:
    return statistic(state, "n_steps").mean() > FEW_STEPS


def _open_window(state: RunState, window: int, step_size: float) -> RunState:
    tuning = np.tile(begin_tuning(step_size), (len(state.position), 1))
    return attrs.evolve(state, window=window, tuning=tuning, record=state.record[:, :0])


def _refine(state: RunState, skip: int) -> RunState:
    """Fit the coordinates to the window's draws. Each chain stays at the same values of the parameters."""
    dimension, free = state.position.shape[1], np.flatnonzero(state.basis.any(axis=1))
    basis, warp = state.basis[free], Warp(*state.warp[..., free])
    positions, gradients = np.split(state.record[:, skip:, : 2 * dimension], 2, axis=2)
    latest = np.dstack(unwhiten(positions, gradients, warp, basis))
    draws = Draws(*np.hsplit(np.hstack([state.earlier, latest]).reshape(-1, 2 * dimension), 2))
    state = attrs.evolve(state, earlier=latest)
    if not (state.warped or (_is_slow(state) and helps(draws, basis))):
        return _stretch(state, refinement(*(part.reshape(-1, dimension) for part in (positions, gradients))))
    warp = fit_warp(draws, basis)
    positions, gradients = whiten(draws, warp, basis)
    stretch = refinement(positions, gradients)
    if state.widened:
        stretch = stretch @ widening(np.linalg.solve(stretch, positions.T).T, gradients @ stretch)
    return _stretch(_rewarp(state, free, warp), stretch)


def _stretch(state: RunState, stretch: np.ndarray) -> RunState:
    position = np.linalg.solve(stretch, state.position.T).T
    return attrs.evolve(
        state, basis=state.basis @ stretch, position=position, gradient=state.gradient @ stretch
    )


def _rewarp(state: RunState, free: np.ndarray, new: Warp) -> RunState:
    """Every warp has a slope of 1 at the centre, so the metric so far suits the new one too."""
    basis, old, warp = state.basis[free], Warp(*state.warp[..., free]), state.warp.copy()
    warp[..., free] = new
    position, gradient = whiten(unwhiten(state.position, state.gradient, old, basis), new, basis)
    ratio = old.undo(state.position @ basis.T)[1] / new.undo(position @ basis.T)[1]
    log_density = state.log_density + np.log(ratio).sum(axis=1)
    return attrs.evolve(state, warp=warp, position=position, log_density=log_density, gradient=gradient)
