"""Distributions of a catch rate, given its linear predictor eta and a dispersion s.

| family    | definition                                     | s                  |
|-----------|------------------------------------------------|--------------------|
| lognormal | log y = eta + s e, e standard normal           | sd of log y        |
| gamma     | mean exp(eta), shape 1 / s^2                   | CV                 |
| weibull   | log y = eta + s e, e a Gumbel minimum          | 1 / shape          |
| frechet   | log y = eta + s e, e a Gumbel maximum          | 1 / shape          |
| binomial  | y is 1 with probability 1 / (1 + exp(-eta))    | none               |

Every quantile of a positive family is proportional to exp(eta), as is the mean where there is one.
"""

from collections.abc import Callable
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from scipy import special

from koura.errors import InputError, Problem, nearest

HURDLE = "hurdle-"


@attrs.frozen
class Family:
    """The functions take arrays [record]. `y` is the log catch rate, or 0 and 1 for the binomial."""

    name: str
    log_density: Callable[[Any, Any, Any], Any]  # (y, eta, log s); the density is that of the catch rate
    cdf: Callable[[Any, Any], Any] | None = None  # (y - eta, s)
    deviance: Callable[[Any, Any], Any] | None = None  # (y, eta), where it does not depend on s
    pearson: Callable[[Any], Any] | None = None  # (y - eta), where a GLM's standard errors use it

    @property
    def positive(self) -> bool:
        return self.cdf is not None


def _lognormal(y: Any, eta: Any, log_s: Any) -> Any:
    return -0.5 * ((y - eta) * jnp.exp(-log_s)) ** 2 - log_s - y - 0.5 * np.log(2 * np.pi)


def _gamma(y: Any, eta: Any, log_s: Any) -> Any:
    shape = jnp.exp(-2 * log_s)
    return shape * (y - eta - 2 * log_s - jnp.exp(y - eta)) - y - gammaln(shape)


def _weibull(y: Any, eta: Any, log_s: Any) -> Any:
    z = (y - eta) * jnp.exp(-log_s)
    return z - jnp.exp(z) - log_s - y


def _frechet(y: Any, eta: Any, log_s: Any) -> Any:
    z = (eta - y) * jnp.exp(-log_s)
    return z - jnp.exp(z) - log_s - y


def _bernoulli(y: Any, eta: Any, log_s: Any) -> Any:
    return jax.nn.log_sigmoid((2 * y - 1) * eta)


BINOMIAL = Family("binomial", _bernoulli, deviance=lambda y, eta: 2 * np.logaddexp(0, (1 - 2 * y) * eta))
POSITIVE = {
    family.name: family
    for family in (
        Family(
            "lognormal",
            _lognormal,
            cdf=lambda r, s: special.ndtr(r / s),
            deviance=lambda y, eta: (y - eta) ** 2,
            pearson=lambda r: r,
        ),
        Family(
            "gamma",
            _gamma,
            cdf=lambda r, s: special.gammainc(s**-2, np.exp(r) / s**2),
            deviance=lambda y, eta: 2 * (np.expm1(y - eta) - (y - eta)),
            pearson=np.expm1,
        ),
        Family("weibull", _weibull, cdf=lambda r, s: -np.expm1(-np.exp(r / s))),
        Family("frechet", _frechet, cdf=lambda r, s: np.exp(-np.exp(-r / s))),
    )
}
NAMES = (*POSITIVE, *(HURDLE + name for name in POSITIVE), BINOMIAL.name)


def split_family(name: str) -> dict[str, Family]:
    """The parts of a model: "presence" (was anything caught?), "positive" (how much?) or both."""
    if name not in NAMES:
        raise InputError(Problem("", "family", f"{name!r} is unknown. {nearest(name, NAMES)}"))
    if name == BINOMIAL.name:
        return {"presence": BINOMIAL}
    positive = {"positive": POSITIVE[name.removeprefix(HURDLE)]}
    return positive | {"presence": BINOMIAL} if name.startswith(HURDLE) else positive
