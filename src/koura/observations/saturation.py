"""Catchability that falls with effort."""

from collections.abc import Callable, Iterator

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import AXES, Array, varies
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.sample import Places

# Multiples of the value without saturation, largest first.
_TRIED = 2.0 ** np.concatenate([[5, 3, 2, 1, 0.5], -np.arange(81) / 8])
_HALVINGS = 48


def saturated(saturation: Curve, efforts: Array, places: Places) -> Array:
    """[row]: the curve of each row's own year, season and area, at its effort."""
    values = saturation(efforts)
    if values.size == len(efforts):
        return values.reshape(-1)
    return attrs.evolve(places, bin=np.arange(len(efforts))).pick(jnp.asarray(values))


def faults_of_saturation(saturation: Curve, places: Places, grid: Grid) -> Iterator[tuple[str, str]]:
    if any(saturation.check(grid)):
        return
    values = saturation(np.ones(1))
    for axis in AXES:
        if varies(values, axis) and getattr(places, axis) is None:
            yield "saturation", f"varies by {axis}, but the rows of this observation do not"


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
