"""Ranks a sampled regression by its records' leave-one-out predictive density."""

from functools import partial
from typing import Any

import jax
import numpy as np

from koura.estimators.loo import UNRELIABLE_K, left_out_density
from koura.framework.compiling.settings import compile_function
from koura.preparation.cpue.families import Family
from koura.preparation.cpue.part import Part

BATCH = 500  # records at a time, so that [record, draw] never exists whole


def leave_one_out(part: Part, records: int) -> tuple[np.ndarray, np.ndarray]:
    """For each record of the logbook, its log predictive density and whether that is unreliable.

    Records outside the part add zero.
    """
    density, unreliable = np.zeros(records), np.zeros(records, dtype=bool)
    if part.draws is not None:
        for start in range(0, len(part.rows), BATCH):
            batch = np.minimum(
                np.arange(start, start + BATCH), len(part.rows) - 1
            )  # one shape, one compilation
            eta = part.design.matrix[batch] @ part.draws[:, : part.width].T
            eta += part.design.offset[batch, None]
            found, k = _score(part.family, part.y[batch], eta, part.draws[:, part.shape])
            density[part.rows[batch]], unreliable[part.rows[batch]] = found, np.asarray(k) > UNRELIABLE_K
    return density, unreliable


@partial(compile_function, static_argnums=0)
def _score(family: Family, y: Any, eta: Any, shapes: Any) -> tuple[Any, Any]:
    def one(y: Any, eta: Any) -> tuple[Any, Any]:
        return left_out_density(jax.vmap(lambda eta, shape: family.log_density(y, eta, *shape))(eta, shapes))

    if family.rest:  # a series for each draw of every record would not fit in memory
        return jax.lax.map(lambda record: one(*record), (y, eta))
    return jax.vmap(one)(y, eta)
