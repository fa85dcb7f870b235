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
    # Whether a fit integrates each out, from its first phase on. Sampling takes no notice.
    integrated: np.ndarray = attrs.field(
        default=attrs.Factory(lambda self: np.zeros(len(self.names), bool), True)
    )
    # Makes a `laplace.Integrand` from this target and the positions of those, where one knows their Hessian.
    integrand: Callable[["Target", np.ndarray], Any] | None = None
    # Where a penalty holds some quantity: the target without it, which is what is integrated.
    unheld: "Target | None" = None
    # Makes an `estimators.Gradient` from this target, where one knows its derivatives and integrates nothing.
    gradient: Callable[["Target"], Any] | None = None
