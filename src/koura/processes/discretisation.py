"""Turns a distribution of growth increments into moves between size bins.

`mean` and `sd` are [year, season, area, category, from, 1]. Each matrix is [..., from, to], and its rows sum
to one.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, gammainc

from koura.framework.components.arrays import Array, midpoints
from koura.processes.normal_cdf import normal_cdf


def from_midpoints(
    edges: Sequence[float], mean: Array, sd: Array, gamma: bool, shrinkage: bool, cdf: str = "exact"
) -> Array:
    """An animal joins the bin that it lands in, so an increment under half a bin moves nothing."""
    reach = _from_each_midpoint(edges, edges[1:-1])
    if gamma:
        below = gammainc((mean / sd) ** 2, np.where(reach > 0, reach, 1.0) * mean / sd**2)
    else:
        below = normal_cdf((reach - mean) / sd, cdf)
    return _between(below if shrinkage else below * (reach > 0))


def keeping_mean(edges: Sequence[float], mean: Array, sd: Array, gamma: bool, shrinkage: bool) -> Array:
    """An animal is shared between the midpoints on either side of where it lands, by their nearness."""
    reach = _from_each_midpoint(edges, midpoints(edges))
    beyond = (_gamma_excess if gamma else _normal_excess)(reach, mean, sd)
    # The share that passes the gap between two midpoints.
    passing = -jnp.diff(beyond, axis=-1) / np.diff(reach, axis=-1)
    if not shrinkage:
        # Those that would shrink stay, so fewer of the rest may move.
        fewer = 1.0 if gamma else mean / _normal_excess(0.0, mean, sd)
        passing = jnp.where(reach[..., 1:] > 0, passing * fewer, 1.0)
    return jnp.maximum(_between(1 - passing), 0.0)


def _from_each_midpoint(edges: Sequence[float], sizes: Sequence[float] | np.ndarray) -> np.ndarray:
    reach = np.asarray(sizes, dtype=float)[None] - midpoints(edges)[:, None]
    return reach.reshape((1,) * 4 + reach.shape)


def _between(below: Array) -> Array:
    ends = (*below.shape[:-1], 1)
    return jnp.diff(jnp.concatenate([jnp.zeros(ends), below, jnp.ones(ends)], axis=-1), axis=-1)


def _normal_excess(reach: Array, mean: Array, sd: Array) -> Array:
    """The expected value of max(increment - reach, 0)."""
    score = (reach - mean) / sd
    return sd * (jnp.exp(-(score**2) / 2) / math.sqrt(2 * math.pi) - score * erfc(score / math.sqrt(2)) / 2)


def _gamma_excess(reach: Array, mean: Array, sd: Array) -> Array:
    """The same, for gamma increments."""
    shape, scaled = (mean / sd) ** 2, np.where(reach > 0, reach, 1.0) * mean / sd**2
    excess = mean * (1 - gammainc(shape + 1, scaled)) - reach * (1 - gammainc(shape, scaled))
    return jnp.where(reach > 0, excess, mean - reach)
