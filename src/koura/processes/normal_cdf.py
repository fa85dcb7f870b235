"""The normal distribution function, and approximations to it with which published models were fitted."""

import math
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import erfc

from koura.framework.components.arrays import Array
from koura.framework.components.keys import choice


def cdf_choice() -> Any:
    return choice(
        'The normal distribution function. "rational" is formula 26.2.18 of Abramowitz & Stegun (1964), '
        "which errs by up to 0.00025 and has long tails: use it only to repeat a model that did.",
        "exact",
        "rational",
    )


def normal_cdf(score: Array, form: str = "exact") -> Array:
    if form == "exact":
        return erfc(-score / math.sqrt(2)) / 2
    far = jnp.minimum(jnp.where(score < 0, -score, score), 1e6)
    tail = (1 + far * (0.196854 + far * (0.115194 + far * (0.000344 + far * 0.019527)))) ** -4 / 2
    return jnp.where(score < 0, tail, 1 - tail)
