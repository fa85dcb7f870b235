"""New values of an index whose effort is the catch over the index itself."""

from collections.abc import Callable

import numpy as np

# Multiples of the value without saturation, largest first.
_TRIED = 2.0 ** np.concatenate([[5, 3, 2, 1, 0.5], -np.arange(81) / 8])
_HALVINGS = 48


def consistent_values(drawn_at: Callable[[np.ndarray], np.ndarray], unsaturated: np.ndarray) -> np.ndarray:
    """[row]: the largest x for which `drawn_at(x)` is x, or NaN where no effort would take the catch.

    `drawn_at` gives the draw, with its noise held, at the effort that an index of x implies.
    """
    low, high = np.full((2, len(unsaturated)), np.nan)
    for multiple in _TRIED:
        tried, searching = multiple * unsaturated, np.isnan(low)
        reached = drawn_at(tried) >= tried
        low, high = np.where(searching & reached, tried, low), np.where(searching & ~reached, tried, high)
        if not np.isnan(low).any():
            break
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        reached = drawn_at(middle) >= middle
        low, high = np.where(reached, middle, low), np.where(reached, high, middle)
    return (low + high) / 2
