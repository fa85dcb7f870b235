"""How deviations follow one another from year to year."""

import jax.numpy as jnp

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.deviations import CORRELATION, STEADY, Deviations
from koura.framework.components.keys import choice, number, setting


@component("independent")
class Independent(Deviations):
    """Independent normal deviations.

    sum of e^2 / (2 sd^2)
    """

    def correlation(self, gap: Array) -> tuple[Array, Array]:
        return 0.0, self._each_series(self.sd, jnp)

    def covariance(self, one: Array, other: Array) -> Array:
        return (one == other) * self._per_series(self.sd, one) ** 2


@component("ar1")
class Autoregressive(Deviations):
    """Stationary first-order autoregression; `sd` is that of the deviations, not of their innovations.

    e[y] = rho e[y-1] + sqrt(1 - rho^2) N(0, sd^2)

    Johnston & Butterworth (2007), equation 20.
    """

    rho: Value = number("The correlation of successive years.", valid=CORRELATION, varies_by=STEADY)

    def correlation(self, gap: Array) -> tuple[Array, Array]:
        slope = jnp.where(gap > 0, self._each_series(self.rho, jnp) ** jnp.maximum(gap, 1), 0.0)
        return slope, self._each_series(self.sd, jnp) * jnp.sqrt(1 - slope**2)

    def covariance(self, one: Array, other: Array) -> Array:
        gap = jnp.abs(one - other)
        correlation = jnp.where(gap > 0, self._per_series(self.rho, gap) ** jnp.maximum(gap, 1), 1.0)
        return correlation * self._per_series(self.sd, gap) ** 2


@component("random_walk")
class RandomWalk(Deviations):
    """A random walk; `sd` is that of one year's step.

    e[y] = e[y-1] + N(0, sd^2)
    """

    after: str = choice("What later years and reference points take.", "last", "zero", "mean")
    anchored: bool = setting(
        "Whether the walk starts from zero. If not, the first value is free.", bool, True
    )

    def correlation(self, gap: Array) -> tuple[Array, Array]:
        return 1.0, self._each_series(self.sd, jnp) * jnp.sqrt(jnp.maximum(gap, 1.0))

    def covariance(self, one: Array, other: Array) -> Array:
        return (jnp.minimum(one, other) + self.anchored) * self._per_series(self.sd, one) ** 2

    @property
    def is_proper(self) -> bool:
        return self.anchored

    def _is_steady(self) -> bool:
        return False
