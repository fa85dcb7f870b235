"""Deviations that sum to zero are estimated with a free level. Results give them as the model used them."""

from collections.abc import Iterator

import attrs
import numpy as np

from koura.estimators.mode import Mode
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
    binder, used = model.binder(values), np.full(len(values), np.nan)
    for process in model.system.processes.values():
        if not (isinstance(process, Recruitment) and process.mean_one_over):
            continue
        parameter = model.system.parameters[f"{process.address}.strength"]
        if (deviations := parameter.deviations) and deviations.mean_one_in:
            excess = np.asarray(binder.bind(deviations).excess(values, np)).T.ravel()
            own = deviations.first + np.arange(len(excess))
            used[own] = centred(model, values)[own] - excess
        elif not deviations and isinstance(parameter.index, np.ndarray):
            strengths = np.asarray(binder.bind(process).strengths(binder.grid))
            index = parameter.index[: len(strengths)]
            used[index[index >= 0]] = strengths[index >= 0]
    return {} if np.isnan(used).all() else {"as_used": used}


def _series(model: Model) -> Iterator[np.ndarray]:
    for parameter in model.system.parameters.values():
        if (deviations := parameter.deviations) and deviations.sum_to_zero and deviations.in_sum.any():
            for number in range(len(deviations.cell_of_series)):
                yield deviations.first + number * len(deviations.rows) + np.flatnonzero(deviations.in_sum)
