"""Distributions of a catch rate, given its linear predictor eta and a dispersion s.

| family    | definition                                     | s                  |
|-----------|------------------------------------------------|--------------------|
| lognormal | log y = eta + s e, e standard normal           | sd of log y        |
| gamma     | mean exp(eta), shape 1 / s^2                   | CV                 |
| weibull   | log y = eta + s e, e a Gumbel minimum          | 1 / shape          |
| frechet   | log y = eta + s e, e a Gumbel maximum          | 1 / shape          |
| binomial  | y is 1 with probability 1 / (1 + exp(-eta))    | none               |

Every quantile of a positive family is proportional to exp(eta), as is the mean where there is one.
The Poisson, negative binomial and Tweedie describe zeros too, and have the mean exp(eta).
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
from koura.preparation.cpue import counts

HURDLE = "hurdle-"
R_NAMES = {"nbinom2": "negative_binomial", "Gamma": "gamma"}


@attrs.frozen
class Shape:
    """A parameter of a family, on the scale on which it is estimated."""

    name: str
    lower: float = -np.inf
    upper: float = np.inf
    at_bound: str = ""  # what to tell the user


@attrs.frozen
class Family:
    """The functions take arrays [record]. `y` is a catch, a positive one's log, or presence as 0 or 1."""

    name: str
    with_eta: Callable[..., Any]  # (y, eta, *shape): the log density of the catch, less `rest`
    part: str = "positive"  # what it describes: "positive" catches, "presence", or any "catch"
    shapes: tuple[Shape, ...] = (Shape("log dispersion"),)
    rest: Callable[..., Any] | None = None  # (y, *shape)
    cdf: Callable[[Any, Any], Any] | None = None  # (y - eta, s)
    steps: Callable[..., Any] | None = None  # (y, eta, *shape), in place of a cdf that jumps
    deviance: Callable[[Any, Any], Any] | None = None  # (y, eta), where it does not depend on the shape
    pearson: Callable[[Any], Any] | None = None  # (y - eta), where a GLM's standard errors use it
    start: Callable[[Any, Any], list[float]] | None = None  # (y, mean): a rough shape

    @property
    def positive(self) -> bool:
        return self.part == "positive"

    def log_density(self, y: Any, eta: Any, *shape: Any) -> Any:
        density = self.with_eta(y, eta, *shape)
        return density + self.rest(y, *shape) if self.rest else density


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


def _bernoulli(y: Any, eta: Any) -> Any:
    return jax.nn.log_sigmoid((2 * y - 1) * eta)


def _bernoulli_steps(y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    failure = special.expit(-eta)
    return np.where(y > 0, failure, 0.0), np.where(y > 0, 1.0, failure)


BINOMIAL = Family(
    "binomial",
    _bernoulli,
    "presence",
    shapes=(),
    steps=_bernoulli_steps,
    deviance=lambda y, eta: 2 * np.logaddexp(0, (1 - 2 * y) * eta),
)
POISSON = Family(
    "poisson",
    counts.poisson,
    "catch",
    shapes=(),
    rest=counts.poisson_rest,
    steps=counts.poisson_steps,
    deviance=counts.poisson_deviance,
)
NEGATIVE_BINOMIAL = Family(
    "negative_binomial",
    counts.negative_binomial,
    "catch",
    shapes=(Shape("1 / theta", 1e-8, at_bound="The counts vary no more than a Poisson's. Use poisson."),),
    rest=counts.negative_binomial_rest,
    steps=counts.negative_binomial_steps,
    start=counts.negative_binomial_start,
)
_POWER_AT_BOUND = "The power is at a limit. Near 1, use a family for counts; near 2, gamma or hurdle-gamma."
TWEEDIE = Family(
    "tweedie",
    counts.tweedie,
    "catch",
    shapes=(Shape("log phi"), Shape("power", 1.01, 1.999, _POWER_AT_BOUND)),
    rest=counts.tweedie_rest,
    steps=counts.tweedie_steps,
    start=counts.tweedie_start,
)
COUNTS = {family.name: family for family in (POISSON, NEGATIVE_BINOMIAL)}
WITH_ZEROS = COUNTS | {TWEEDIE.name: TWEEDIE}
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
NAMES = (*POSITIVE, *(HURDLE + name for name in POSITIVE), BINOMIAL.name, *WITH_ZEROS)


def split_family(name: str) -> dict[str, Family]:
    """The parts of a model: "presence" (was anything caught?), "positive" (how much?), both, or "catch"."""
    if name not in NAMES:
        raise InputError(Problem("", "family", f"{name!r} is unknown. {nearest(name, NAMES)}"))
    if name in WITH_ZEROS:
        return {"catch": WITH_ZEROS[name]}
    if name == BINOMIAL.name:
        return {"presence": BINOMIAL}
    positive = {"positive": POSITIVE[name.removeprefix(HURDLE)]}
    return positive | {"presence": BINOMIAL} if name.startswith(HURDLE) else positive
