"""The likelihood of a power law between two measurements, one law for each sex.

    log y = log a + b log X + sigma t,    t ~ Student(nu)
    log x = log X + error,                error ~ Normal(0, measurement sd)
    log X ~ Normal(mean, sd)

X is the true size. Given x it is normal, and a Student variable is a normal one whose precision has a
gamma distribution. So X integrates out exactly, and the precision by quadrature: no record needs a
parameter of its own. The law is that of Roberts and Webber (2021), section 2.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

from koura.framework.engine.target import Target
from koura.preparation.morphometrics import normal_law

STUDENT = "log_student_t"
_NORMAL = {"lognormal": normal_law.lognormal, "normal": normal_law.normal}
FAMILIES = (STUDENT, *_NORMAL)
PER_GROUP = ("level", "b", "sigma")  # `level` is log y at the group's mean log x
NU_BOUNDS = (1.0, 200.0)
SMALLEST_SIGMA = 1e-5
_NODES = np.arange(-24, 6.01, 0.5)  # log precision, in units of sqrt(2 / nu)


def build_target(
    log_x: np.ndarray,
    log_y: np.ndarray,
    group: np.ndarray,
    groups: Sequence[str],
    measurement_sd: float,
    family: str,
) -> tuple[Target, np.ndarray]:
    """The target, and each group's mean log x. Parameters are [PER_GROUP, group] flattened, then nu.

    The true sizes' mean and variance are set from the measured ones, not estimated with the rest.
    """
    count = np.bincount(group)
    centre = np.bincount(group, log_x) / count
    offset = log_x - centre[group]
    reliability = 1 - measurement_sd**2 * (count - 1) / np.bincount(group, offset**2)  # [group]
    expected = reliability[group] * offset  # of the true log size, about the centre
    level = np.bincount(group, log_y) / count
    slope = np.bincount(group, expected * log_y) / np.bincount(group, expected**2)
    scatter = np.sqrt(np.bincount(group, (log_y - level[group] - slope[group] * expected) ** 2) / count)
    unit = np.exp(level) if family == "normal" else np.ones(len(groups))  # of sigma
    free = np.full(2 * len(groups), np.inf)
    target = Target(
        function=_NORMAL.get(family, _with_error if measurement_sd else _without_error),
        data=(expected, reliability[group] * measurement_sd**2, log_y, group),
        names=(*(f"{name}[{label}]" for name in PER_GROUP for label in groups), "nu"),
        start=np.concatenate([level, slope, unit * np.maximum(scatter / 2, 2 * SMALLEST_SIGMA), [5.0]]),
        lower=np.concatenate([-free, unit * SMALLEST_SIGMA, NU_BOUNDS[:1]]),
        upper=np.concatenate([free, np.full(len(groups), np.inf), NU_BOUNDS[1:]]),
        phase=np.array([1] * 3 * len(groups) + [int(family == STUDENT)]),
    )
    return target, centre


def blurred_student(residual: Any, sigma: Any, nu: Any, variance: Any) -> Any:
    """The log density [record] of sigma times a Student variable plus a normal one of that variance."""
    log_precision = _NODES * jnp.sqrt(2 / nu)
    log_weight = jax.nn.log_softmax(nu / 2 * (log_precision - jnp.exp(log_precision)))
    total = variance[:, None] + sigma[:, None] ** 2 * jnp.exp(-log_precision)[None, :]  # [record, node]
    log_normal = -0.5 * (residual[:, None] ** 2 / total + jnp.log(2 * np.pi * total))
    return jax.nn.logsumexp(log_weight[None, :] + log_normal, axis=1)


def _nu_penalty(nu: Any) -> Any:
    """A gamma(2, 0.1) prior, which keeps nu finite when the errors are close to normal."""
    return 0.1 * nu - jnp.log(nu)


def _with_error(values: Any, data: Any) -> Any:
    expected, variance, log_y, group = data
    level, b, sigma = values[:-1].reshape(3, -1)[:, group]
    density = blurred_student(log_y - level - b * expected, sigma, values[-1], b**2 * variance)
    return _nu_penalty(values[-1]) - density.sum()


def _without_error(values: Any, data: Any) -> Any:
    expected, _, log_y, group = data
    level, b, sigma = values[:-1].reshape(3, -1)[:, group]
    return _nu_penalty(values[-1]) - stats.t.logpdf(log_y, values[-1], level + b * expected, sigma).sum()
