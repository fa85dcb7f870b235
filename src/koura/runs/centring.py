"""Deviations that sum to zero are estimated with a free level. Results give them as the model used them."""

from collections.abc import Iterator
from typing import Any, cast

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.estimators.result import Mode
from koura.framework.components.arrays import Array
from koura.framework.engine.binder import Binder
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.processes.recruitment import Recruitment


def centred(model: Model, values: np.ndarray) -> np.ndarray:
    """Along the last axis, [parameter]."""
    values = np.array(values, dtype=float)
    for series in _series(model):
        values[..., series] -= values[..., series].mean(axis=-1, keepdims=True)
    return values


def centred_mode(model: Model, mode: Mode) -> Mode:
    """For reporting only, since it is the values before centring that the bounds hold."""
    if next(_series(model), None) is None:
        return mode
    covariance = centred(model, centred(model, mode.covariance).T)
    se = np.where(np.isnan(mode.se), np.nan, np.sqrt(np.maximum(np.diag(covariance), 0)))
    return attrs.evolve(mode, values=centred(model, mode.values), covariance=covariance, se=se)


def before_centring(model: Model, values: np.ndarray) -> dict[str, np.ndarray]:
    """A further column for the table of parameters, where bounds or held values keep the level from zero."""
    return (
        {} if np.allclose(centred(model, values), values, rtol=0, atol=1e-7) else {"before_centring": values}
    )


def as_used(model: Model, values: np.ndarray) -> dict[str, np.ndarray]:
    """A further column for the table of parameters, where `mean_one_over` divides them by their mean."""
    used = np.asarray(_divided(model.system, centred(model, values), np))
    return {} if np.isnan(used).all() else {"as_used": used}


def each_as_used(model: Model, points: np.ndarray) -> np.ndarray | None:
    """`as_used` along the last axis, [parameter], for many points at once; None if nothing is divided."""
    if not as_used(model, model.start):
        return None
    flat = centred(model, points).reshape(-1, points.shape[-1])
    return np.asarray(model.compiled(_each_divided)(flat)).reshape(points.shape)


def _each_divided(system: System, points: Array) -> Array:
    return jax.vmap(lambda values: _divided(system, values, jnp))(points)


def _divided(system: System, values: Array, xp: Any) -> Array:
    """[parameter], NaN for those that are not divided."""
    binder, places, parts = Binder(system, values, xp), [], []
    for process in system.processes.values():
        if not (isinstance(process, Recruitment) and process.mean_one_over):
            continue
        parameter = system.parameters[f"{process.address}.strength"]
        if (deviations := parameter.deviations) and deviations.mean_one_in:
            excess = binder.bind(deviations).excess(values, xp).T.ravel()
            places.append(deviations.first + np.arange(len(excess)))
            parts.append(values[places[-1]] - excess)
        elif not deviations and np.ndim(cast(Any, parameter.index)):
            strengths = binder.bind(process).strengths(binder.grid)
            index = xp.asarray(parameter.index)[: len(strengths)]
            places.append(xp.where(index >= 0, index, len(values)).ravel())  # a spare place takes the rest
            parts.append(xp.broadcast_to(strengths, index.shape).ravel())
    used = xp.full(len(values) + 1, np.nan)
    for own, part in zip(places, parts, strict=True):
        if xp is np:
            used[own] = part
        else:
            used = used.at[own].set(part)
    return used[:-1]


def _series(model: Model) -> Iterator[np.ndarray]:
    for parameter in model.system.parameters.values():
        if (deviations := parameter.deviations) and deviations.sum_to_zero and deviations.in_sum.any():
            for number in range(len(deviations.cell_of_series)):
                yield deviations.first + number * len(deviations.rows) + np.flatnonzero(deviations.in_sum)
