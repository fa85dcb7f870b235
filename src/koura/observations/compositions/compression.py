"""Merges a sample's sparse classes into their neighbours. Each sample keeps the same list of classes."""

from collections.abc import Sequence

import jax
import numpy as np

from koura.framework.components.arrays import Array
from koura.observations.compositions.bins import Class


def destinations(
    totals: np.ndarray, classes: Sequence[Class], threshold: float | None, pooled_below: float | None
) -> np.ndarray:
    """[sample, class]: the class in which each is scored."""
    levels, bins = np.array([one.level for one in classes]), np.array([one.bin for one in classes])
    into = np.arange(len(classes))
    if pooled_below is not None:
        for at in np.flatnonzero(bins < pooled_below):
            into[at] = np.argmax(bins == bins[at])
    ends = np.tile(np.arange(len(classes)), (len(totals), 1))
    if threshold is None:
        return ends[:, into]
    for sample, counts in enumerate(totals):
        shares = np.bincount(into, counts / counts.sum(), len(classes))
        for level in dict.fromkeys(levels):
            own = np.flatnonzero((levels == level) & (into == np.arange(len(classes))))
            if np.count_nonzero(shares[own]) > 1:
                first = min(int(np.sum(np.cumsum(shares[own]) <= threshold)), len(own) - 1)
                last = max(len(own) - 1 - int(np.sum(np.cumsum(shares[own][::-1]) <= threshold)), first)
                ends[sample, own] = own[np.clip(np.arange(len(own)), first, last)]
    return ends[:, into]


def merged(values: Array, into: Array) -> Array:
    """[sample, class], with zeros in the classes that are merged away."""
    flat = (into + into.shape[1] * np.arange(len(into))[:, None]).ravel()
    if isinstance(values, np.ndarray):
        return np.bincount(flat, values.ravel(), values.size).reshape(values.shape)
    return jax.ops.segment_sum(values.ravel(), flat, values.size).reshape(values.shape)


def merged_cells(
    cells: Sequence[tuple[tuple[int, str], ...]], into: np.ndarray
) -> tuple[tuple[tuple[int, str], ...], ...]:
    """The table cells behind each class, its own first."""
    width = into.shape[1]
    found = [own if into.flat[at] == at % width else () for at, own in enumerate(cells)]
    for at, own in enumerate(cells):
        if into.flat[at] != at % width:
            found[at - at % width + into.flat[at]] += own
    return tuple(found)


def with_added(shares: Array, added: float, into: Array | None) -> Array:
    """Adds a constant to each class that is scored, and rescales."""
    if into is None:
        return (shares + added) / (1 + added * shares.shape[1])
    scored = into == np.arange(into.shape[1])[None]
    return (shares + added * scored) / (1 + added * scored.sum(axis=1, keepdims=True))
