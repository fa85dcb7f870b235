"""One-step-ahead residuals of a fit with integrated parameters (Thygesen et al. 2017).

Ordinary residuals are too small and correlated there, since the states have been fitted to the same data.
Each year, the states' mode is found from the data so far. That year's values are then taken out again one by
one, last first, with the model linear about that mode. For a linear Gaussian model this is the Kalman filter.
"""

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.estimators.gradient import Gradient, Point
from koura.estimators.laplace.inner import InnerMode, inner_mode
from koura.estimators.laplace.integrand import BATCH, Integrand
from koura.estimators.laplace.precision import Precision
from koura.framework.components.arrays import Array
from koura.framework.components.observation import Observation
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System
from koura.framework.engine.target import Target
from koura.framework.language.model import Model
from koura.jobs.executor import one_blas_thread, stop_if_abandoned

_TETHER = 1e-7  # of each state's precision given all the data
_UNPREDICTED = 1e-4  # a value's share of its own predictive variance, below which nothing predicted it


@one_blas_thread()
def one_step_residuals(model: Model, values: np.ndarray) -> dict[str, np.ndarray]:
    """[row], for each fitted observation of single values by year. NaN where earlier data predict nothing."""
    series, binder = _series(model.system), model.binder(values)
    fitted = [name for name, one in series.items() if binder.bind(one.weight).item() > 0]
    if not fitted:
        return {}
    year, season, used = (
        np.concatenate(column)
        for column in zip(
            *((one.places.year, _seasons(model, one), one.used > 0) for one in series.values()), strict=True
        )
    )
    found, integrand = np.full(len(year), np.nan), _Tethered(model.target(), values)
    for now in np.unique(year[used]):
        stop_if_abandoned()
        rows = np.flatnonzero(used & (year == now))
        rows = rows[np.argsort(season[rows], kind="stable")]
        if inner := integrand.mode_given(_up_to(model, now).packed[1]):
            residuals, slopes = _linearised(model, inner.point.values, rows, len(year))
            slopes = slopes[:, integrand.index] * ~inner.pressed
            explained = slopes @ inner.precision.without(inner.pressed).solve(slopes.T)
            found[rows] = _taken_out_in_turn(residuals, np.eye(len(rows)) - explained)
    parts = np.split(found, np.cumsum([len(one.used) for one in series.values()])[:-1])
    return {name: part for name, part in zip(series, parts, strict=True) if name in fitted}


def _taken_out_in_turn(residuals: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    found = np.full(len(residuals), np.nan)
    for last in reversed(range(len(residuals))):
        if (variance := covariance[last, last]) > _UNPREDICTED:
            found[last], link = residuals[last] / np.sqrt(variance), covariance[last] / variance
            residuals, covariance = (
                residuals - link * residuals[last],
                covariance - np.outer(link, covariance[last]),
            )
    return found


class _Pulled(Gradient):
    centre: np.ndarray
    stiffness: np.ndarray

    def raw(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        (objective, gradient), pull = super().raw(values), self.stiffness * (values - self.centre)
        return objective + pull @ (values - self.centre) / 2, gradient + pull


class _Tethered(Integrand):
    """Early data may leave free states undetermined. A slight pull then holds them near the whole fit."""

    joint: _Pulled

    def __init__(self, target: Target, values: np.ndarray) -> None:
        super().__init__(target, np.flatnonzero(target.integrated & (target.phase > 0)))
        self.joint = _Pulled(target)
        self.joint.centre, self.joint.stiffness = values, np.zeros_like(values)
        self.precision(self.joint(values))
        self._tether = self.widened(_TETHER / self.scale**2)

    def precision(self, point: Point) -> Precision | None:
        found = super().precision(point)
        return found and found.plus(self.joint.stiffness[self.index])

    rough_precision = precision

    def mode_given(self, data: Any) -> InnerMode | None:
        self.joint.data = jax.device_put(data)
        for share in (0, 1):
            self.joint.stiffness = share * self._tether
            if found := inner_mode(self, self.joint(self.joint.centre), None):
                return found
        return None


def _series(system: System) -> dict[str, Observation]:
    observations = system.observations.items()
    return {name: one for name, one in observations if not one.of_proportions and one.places.year is not None}


def _seasons(model: Model, observation: Observation) -> np.ndarray:
    """[row]. A total for the year comes last."""
    season = observation.places.season
    return np.full(len(observation.used), len(model.grid.seasons)) if season is None else season


def _up_to(model: Model, last: int) -> Model:
    observations = {
        name: one if one.places.year is None else attrs.evolve(one, used=one.used * (one.places.year <= last))
        for name, one in model.system.observations.items()
    }
    return model.with_system(observations=observations)


def _linearised(
    model: Model, values: np.ndarray, rows: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals [row] and their gradients [row, parameter]."""
    padded = np.resize(rows, (-(-len(rows) // BATCH), BATCH))
    found = [
        model.compiled(_residuals_and_slopes)(values, 1.0 * (own[:, None] == np.arange(count)))
        for own in padded
    ]
    return np.asarray(found[0][0])[rows], np.concatenate([slopes for _, slopes in found])[: len(rows)]


def _residuals_and_slopes(system: System, values: Array, picks: Array) -> tuple[Array, Array]:
    def residuals(at: Array) -> Array:
        evaluation = Evaluation(system, at)
        bound = {name: evaluation.binder.bind(one) for name, one in _series(system).items()}
        each = {name: one.likelihood.residuals(evaluation.sample(name)) for name, one in bound.items()}
        return jnp.concatenate([each[name] * jnp.sqrt(one.weight.reshape(())) for name, one in bound.items()])

    found, backwards = jax.vjp(residuals, values)
    return found, jax.vmap(backwards)(picks)[0]
