"""Leave-one-out predictive density by Pareto-smoothed importance sampling (Vehtari et al. 2017)."""

from typing import Any

import jax
import numpy as np
from blackjax.diagnostics import psis_weights

from koura.framework.compiling.settings import compile_function

UNRELIABLE_K = 0.7
_BATCH = 256  # rows at a time: one shape, so one compilation


def left_out_density(log_density: Any, weight: Any = 1.0) -> tuple[Any, Any]:
    """A row's log predictive density had it been left out, and the Pareto k. Traced by JAX.

    `log_density` is [draw], and `weight` is what multiplied it in the posterior.
    """
    log_weights, k = psis_weights(-weight * log_density)
    return jax.nn.logsumexp(log_weights + log_density), k


_of_rows = compile_function(jax.vmap(left_out_density, (0, None)))


def left_out_densities(log_density: np.ndarray, weight: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """`left_out_density` [row], from log densities [draw, row]."""
    count = log_density.shape[1]
    density, k = np.zeros(count), np.zeros(count)
    for start in range(0, count, _BATCH):
        rows = np.minimum(np.arange(start, start + _BATCH), count - 1)
        density[rows], k[rows] = _of_rows(log_density[:, rows].T.astype(float), float(weight))
    return density, k
