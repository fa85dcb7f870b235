"""The variances of estimated deviations, and of blends of them, before any data are seen."""

import functools
from collections.abc import Callable

import attrs
import jax.numpy as jnp

from koura.framework.components.arrays import Array


@attrs.frozen(eq=False, slots=False)
class Moments:
    covariance: Callable[[Array, Array], Array]  # [..., series], from two years [..., 1]
    years: Array  # [estimate, 1]
    used: Array  # [estimate]
    sum_to_zero: bool
    proper: bool  # if not, the level is free, and a zero sum merely removes it

    @functools.cached_property
    def with_sum(self) -> Array:
        """[estimate, series]: each one's covariance with their sum, were that free."""
        pairs = self.covariance(self.years[:, None], self.years[None])
        return jnp.sum(pairs * self.used[None, :, None], axis=1)

    @functools.cached_property
    def of_sum(self) -> Array:
        """[series]: the variance of that sum; 1 if it has no terms."""
        return jnp.sum(self.with_sum * self.used[:, None], axis=0) + (self.used.sum() == 0)

    @property
    def count(self) -> Array:
        return jnp.maximum(self.used.sum(), 1.0)

    def between(self, one: Array, other: Array) -> Array:
        """[..., series]: the covariance of the estimates at these positions [...]."""
        years = jnp.asarray(self.years)
        free = self.covariance(years[one], years[other])
        if not self.sum_to_zero:
            return free
        first, second = self.with_sum[one], self.with_sum[other]
        total = jnp.broadcast_to(self.of_sum, first.shape)
        if self.proper:
            return free - first * second / total
        return free - (first + second) / self.count + total / self.count**2

    def of_blend(self, picks: Array, weights: Array) -> Array:
        """[year, series], for two estimates [year, 2] and the mean of all, with these weights [year, 3]."""
        pairs = sum(
            weights[:, i, None] * weights[:, j, None] * self.between(picks[:, i], picks[:, j])
            for i in range(2)
            for j in range(2)
        )
        # A year that takes the mean takes nothing else.
        return pairs if self.sum_to_zero else pairs + (weights[:, 2:] / self.count) ** 2 * self.of_sum[None]

    def centred(self, drawn: Array) -> Array:
        """Turns a free draw [estimate, series] into one that is conditional on a zero sum."""
        total = (drawn * self.used[:, None]).sum(axis=0, keepdims=True)
        return drawn - total * (self.with_sum / self.of_sum[None] if self.proper else 1 / self.count)
