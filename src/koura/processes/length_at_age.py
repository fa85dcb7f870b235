"""Mean length at age, and the spread of lengths around it."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from koura.framework.components.alone import alone
from koura.framework.components.arrays import NOT_BY_BIN, Array, Value
from koura.framework.components.component import component
from koura.framework.components.curve import LengthAtAge
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, as_cells, choice, number, setting
from koura.processes.normal_cdf import cdf_choice, normal_cdf

SMALLEST_SD = 1e-6  # at age t0 every animal has no length, and no spread


@component()
class NormalAtAge(LengthAtAge):
    """Lengths are normal about a mean, with an sd of cv x mean. The end bins take the tails."""

    cv: Value | None = number(
        "The spread of lengths; needed with `population.lengths`.", None, valid=POSITIVE
    )
    cv_last: Value | None = number(
        "The cv of the last age, to which it runs in a straight line from `cv` at the first.",
        None,
        valid=POSITIVE,
        varies_by=NOT_BY_BIN,
    )
    cv_over: str = choice("What that line is straight against.", "mean_length", "age")
    distribution: str = choice("That of lengths, with this mean and cv.", "normal", "lognormal")
    truncate_at: float | None = setting(
        "Cut the normal off this many sds from its mean.", float, None, valid=POSITIVE
    )
    normal_cdf: str = cdf_choice()
    growth_elapsed: Value = number(
        "How far into the year's growth each season lies.", 0.0, unit="years", varies_by=NOT_BY_BIN
    )

    @property
    def lognormal(self) -> bool:
        return self.distribution == "lognormal"

    @property
    def has_spread(self) -> bool:
        return self.cv is not None

    def __call__(self, age: Value) -> Value:
        """The mean length at these ages."""
        return alone(self, Grid()).mean(as_cells(age))

    def mean(self, age: Value) -> Value:
        raise NotImplementedError

    def mean_in(self, grid: Grid) -> Value:
        return self.mean(grid.bins + self.growth_elapsed + grid.growth_elapsed)

    def cv_in(self, grid: Grid) -> Value:
        if self.cv_last is None:
            return self.cv
        x = grid.bins if self.cv_over == "age" else self.mean_in(grid)
        return self.cv + (self.cv_last - self.cv) * (x - x[..., :1]) / (x[..., -1:] - x[..., :1])

    def at_score(self, grid: Grid, score: float) -> Value:
        """The length of each age that lies at a standard normal score."""
        centre, sd = self._centre_and_sd(grid)
        return jnp.exp(centre + sd * score) if self.lognormal else centre + sd * score

    def _centre_and_sd(self, grid: Grid) -> tuple[Value, Value]:
        """Of lengths, or of their logarithms."""
        mean, cv = self.mean_in(grid), self.cv_in(grid)
        if not self.lognormal:
            return mean, jnp.maximum(cv * mean, SMALLEST_SD)
        variance = jnp.log1p(cv**2)
        return jnp.log(jnp.maximum(mean, SMALLEST_SD)) - variance / 2, jnp.sqrt(variance)

    def shares(self, grid: Grid) -> Array:
        centre, sd = self._centre_and_sd(grid)
        inner_edges = np.reshape(grid.lengths[1:-1], (1,) * 5 + (-1,))
        score = ((np.log(inner_edges) if self.lognormal else inner_edges) - centre[..., None]) / sd[..., None]
        if self.truncate_at is None:
            below = ndtr(score) if self.normal_cdf == "exact" else normal_cdf(score, self.normal_cdf)
        else:
            tail = ndtr(-float(self.truncate_at))
            below = (ndtr(jnp.clip(score, -self.truncate_at, self.truncate_at)) - tail) / (1 - 2 * tail)
        return jnp.maximum(jnp.diff(below, axis=-1, prepend=0.0, append=1.0), 0.0)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if grid.structure != "age":
            yield "", "only an age model has lengths at age"
        elif grid.lengths and not self.has_spread:
            yield "cv", "is needed to spread ages over `population.lengths`"
        elif self.truncate_at is not None and self.normal_cdf != "exact":
            yield "normal_cdf", "cannot be used with `truncate_at`"
        elif self.cv_last is not None and not self.has_spread:
            yield "cv", "is needed with `cv_last`"


@component("von_bertalanffy")
class VonBertalanffy(NormalAtAge):
    """Von Bertalanffy growth. Lengths are normal about the mean, and the end bins take the tails.

    mean = Linf (1 - exp(-k (age - t0))), sd = cv mean
    """

    Linf: Value = number("The asymptotic length.", unit="length", valid=POSITIVE)
    k: Value = number("The growth rate.", unit="per year", valid=POSITIVE)
    t0: Value = number("The age of zero length.", 0.0, unit="years")

    def mean(self, age: Value) -> Value:
        return jnp.maximum(-self.Linf * jnp.expm1(-self.k * (age - self.t0)), 0.0)
