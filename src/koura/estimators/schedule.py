"""What happens between stretches of transitions: the warm-up's windows, and starting over if need be."""

import attrs
import numpy as np

from koura.estimators.checkpoint import RunState
from koura.estimators.convergence import MAX_DIVERGING
from koura.estimators.geometry import refinement
from koura.estimators.transitions import STATISTICS, begin_tuning

# Shares of the warm-up. All windows tune the step size; all but the last end with a new metric.
WINDOWS = (0.15, 0.25, 0.4, 0.2)
SAMPLING = len(WINDOWS)
CAUTIOUS_ACCEPTANCES = (0.9, 0.95, 0.99)
REVIEW_EVERY = 100  # draws between looks at the divergences


def window_lengths(warmup: int) -> list[int]:
    return np.diff(np.round(np.cumsum([0, *WINDOWS]) * warmup)).astype(int).tolist()


def statistic(state: RunState, name: str) -> np.ndarray:
    """One of the sampler's statistics [chain, transition] in the current window."""
    return state.record[:, :, STATISTICS.index(name) - len(STATISTICS)]


def next_window(state: RunState) -> RunState:
    """End a warm-up window. The chains pool what they learnt, and share one metric and step size."""
    step_size = np.exp(np.median(state.tuning[:, 1]))
    if 0 < state.window < SAMPLING - 1 and statistic(state, "diverging").any():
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
    state = attrs.evolve(_refine(state, skip=0), acceptance=higher[0])
    return _open_window(state, SAMPLING - 1, 0.7 * np.exp(state.tuning[0, 0]))


def _open_window(state: RunState, window: int, step_size: float) -> RunState:
    tuning = np.tile(begin_tuning(step_size), (len(state.position), 1))
    return attrs.evolve(state, window=window, tuning=tuning, record=state.record[:, :0])


def _refine(state: RunState, skip: int) -> RunState:
    dimension = state.position.shape[1]
    rows = state.record[:, skip:].reshape(-1, state.record.shape[2])
    stretch = refinement(rows[:, :dimension], rows[:, dimension : 2 * dimension])
    return attrs.evolve(
        state,
        basis=state.basis @ stretch,
        position=np.linalg.solve(stretch, state.position.T).T,
        gradient=state.gradient @ stretch,
    )
