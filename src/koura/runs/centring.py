"""Deviations that sum to zero are estimated with a free level. Results give them as the model used them."""

from collections.abc import Iterator

import attrs
import numpy as np

from koura.estimators.mode import Mode
from koura.framework.language.model import Model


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


def _series(model: Model) -> Iterator[np.ndarray]:
    for parameter in model.system.parameters.values():
        if (deviations := parameter.deviations) and deviations.sum_to_zero and deviations.in_sum.any():
            for number in range(len(deviations.cell_of_series)):
                yield deviations.first + number * len(deviations.rows) + np.flatnonzero(deviations.in_sum)
