"""Distributions of a catch y that may be zero, with the mean mu = exp(eta).

Each log density comes in two pieces. The one without eta is the costly one, and is needed only once for
each distinct catch. Each `_steps` function gives the chances of a catch below y, and of one up to y.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp, xlogy
from scipy import special

_STIRLING_FROM = 50.0
_TERMS_BELOW, _TERMS_ABOVE = 32, 48  # the peak of the Tweedie's series: at least 8 and 12 sds


def _log_ratio(y: Any, eta: Any) -> Any:
    """y log(mu / y). Measured from a perfect fit, large counts add no large terms that must cancel."""
    return y * (eta - jnp.log(jnp.maximum(y, 1)))


def poisson(y: Any, eta: Any) -> Any:
    return _log_ratio(y, eta) - (jnp.exp(eta) - y)


def poisson_rest(y: Any) -> Any:
    return xlogy(y, y) - y - gammaln(y + 1)


def poisson_steps(y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.exp(eta)
    return np.where(y > 0, special.gammaincc(y, mean), 0.0), special.gammaincc(y + 1, mean)


def poisson_deviance(y: np.ndarray, eta: np.ndarray) -> np.ndarray:
    return 2 * (special.xlogy(y, y) - y * eta + np.exp(eta) - y)


def negative_binomial(y: Any, eta: Any, alpha: Any) -> Any:
    """The variance is mu + alpha mu^2, so that the Poisson lies at alpha = 0 and not at infinity."""
    return _log_ratio(y, eta) - (y + 1 / alpha) * jnp.log1p(alpha * (jnp.exp(eta) - y) / (1 + alpha * y))


def negative_binomial_rest(y: Any, alpha: Any) -> Any:
    def stirling(x: Any) -> Any:
        return (1 / 12 - (1 / 360 - 1 / (1260 * x**2)) / x**2) / x

    theta, grown = 1 / alpha, jnp.log1p(alpha * y)
    direct = gammaln(y + theta) - gammaln(theta) + y * jnp.log(alpha) - (y + theta) * grown + y
    near_poisson = stirling(y + theta) - stirling(theta) - grown / 2
    return poisson_rest(y) + jnp.where(theta < _STIRLING_FROM, direct, near_poisson)


def negative_binomial_steps(y: np.ndarray, eta: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    chance = special.expit(-eta - np.log(alpha))
    below = np.where(y > 0, special.betainc(1 / alpha, np.maximum(y, 1), chance), 0.0)
    return below, special.betainc(1 / alpha, y + 1, chance)


def negative_binomial_start(y: np.ndarray, mean: np.ndarray) -> list[float]:
    return [float(np.clip(np.sum((y - mean) ** 2 / mean - 1) / mean.sum(), 0.01, 10))]


def tweedie(y: Any, eta: Any, log_phi: Any, power: Any) -> Any:
    """A Poisson number of gamma catches. The variance is phi mu^power."""
    first, second = 1 - power, 2 - power
    return y * jnp.exp(first * eta - log_phi) / first - jnp.exp(second * eta - log_phi) / second


def tweedie_rest(y: Any, log_phi: Any, power: Any) -> Any:
    """The series over the number of catches (Dunn and Smyth 2005).

    Its terms form a bell. Where that is wide, every k-th term times k has the same sum to rounding error,
    so a fixed number of terms serves for any y.
    """
    log_y, shape = jnp.log(jnp.where(y > 0, y, 1.0)), (2 - power) / (power - 1)
    log_z = shape * (log_y - jnp.log(power - 1)) - (1 + shape) * log_phi - jnp.log(2 - power)
    peak = jnp.exp((2 - power) * log_y - log_phi) / (2 - power)
    stride = jax.lax.stop_gradient(jnp.maximum(jnp.floor(jnp.sqrt(peak * (power - 1)) / 2), 1))
    first = jax.lax.stop_gradient(jnp.maximum(jnp.round(peak) - _TERMS_BELOW * stride, 1))
    steps = jnp.expand_dims(jnp.arange(_TERMS_BELOW + _TERMS_ABOVE), range(jnp.ndim(y)))
    number = first[..., None] + stride[..., None] * steps
    terms = number * log_z[..., None] - gammaln(number + 1) - gammaln(number * shape)
    return jnp.where(y > 0, logsumexp(terms, axis=-1) + jnp.log(stride) - log_y, 0.0)


def tweedie_steps(
    y: np.ndarray, eta: np.ndarray, log_phi: float, power: float
) -> tuple[np.ndarray, np.ndarray]:
    rate, shape = np.exp((2 - power) * eta - log_phi) / (2 - power), (2 - power) / (power - 1)
    scaled = y * np.exp((1 - power) * eta - log_phi) / (power - 1)
    reach = 8 * np.sqrt(rate) + 8
    number, chance = np.maximum(np.floor(rate - reach), 1), np.exp(-rate)
    left = np.flatnonzero(y > 0)
    while len(left):
        n, mean = number[left], rate[left]
        of_number = np.exp(n * np.log(mean) - mean - special.gammaln(n + 1))
        chance[left] += of_number * special.gammainc(n * shape, scaled[left])
        number[left] += 1
        left = left[n < mean + reach[left]]
    return np.where(y > 0, chance, 0.0), chance


def tweedie_start(y: np.ndarray, mean: np.ndarray) -> list[float]:
    return [float(np.log(np.sum((y - mean) ** 2 / mean) / np.sqrt(mean).sum())), 1.5]
