"""What an estimator works on: a function to minimise, its data and its parameters."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np


@attrs.frozen(eq=False)
class Target:
    """A negative log posterior on the natural scale. Every array has the axis [parameter].

    `function(values, data)` is traced by JAX and returns a scalar; only its first derivative is exact.
    It is hashable and can be sent to a worker process. Targets whose functions are equal and whose data
    have equal shapes share one compiled program, so whatever may change between fits belongs in `data`.
    """

    function: Callable[[Any, Any], Any]
    data: Any
    names: tuple[str, ...]
    start: np.ndarray
    lower: np.ndarray  # -inf where there is no bound
    upper: np.ndarray
    phase: np.ndarray  # estimated from this phase on; 0 holds a parameter at its start
