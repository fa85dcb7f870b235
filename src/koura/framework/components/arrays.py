"""The five axes along which a model's numbers lie."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Array = Any  # a numpy or JAX array
Value = Any  # what a numeric key holds: an array that broadcasts to [year, season, area, category, bin]
Arrays = dict[str, Array]
AXES = ("year", "season", "area", "category", "bin")
NOT_BY_BIN = AXES[:-1]


def along(axis: str, values: Any) -> np.ndarray:
    """Values laid along one of the five axes."""
    return np.asarray(values).reshape([-1 if name == axis else 1 for name in AXES])


def midpoints(edges: Sequence[float]) -> np.ndarray:
    return (np.asarray(edges[1:], dtype=float) + np.asarray(edges[:-1], dtype=float)) / 2


def varies(value: Value, axis: str) -> bool:
    return value.shape[AXES.index(axis)] > 1
