"""Growth that is linear in the youngest animals, and follows a curve from a reference age on."""

from collections.abc import Iterator
from typing import Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import NOT_BY_BIN, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import ANY, FRACTION, NON_NEGATIVE, POSITIVE, choice, number, setting
from koura.framework.components.resolver import Resolver
from koura.processes.length_at_age import SMALLEST_SD, NormalAtAge


def _steady(about: str, default: float | None = None, **details: object) -> Value:
    return number(about, default, varies_by=NOT_BY_BIN, **details)


@component()
class Staged(NormalAtAge):
    """A new one defines `asymptote`, `curve` and `grown`."""

    L1: Value = number("The mean length at age t1.", unit="length", valid=NON_NEGATIVE, varies_by=NOT_BY_BIN)
    L2: Value = number(
        "That at age t2; without t2, the asymptote.", unit="length", valid=POSITIVE, varies_by=NOT_BY_BIN
    )
    t1: float = setting("The age at which the curve begins.", float, 0.0, valid=NON_NEGATIVE)
    t2: float | None = setting("The older reference age.", float, None, valid=POSITIVE)
    at_birth: Value = _steady(
        "The length at age 0, from which a straight line runs to L1.", 0.0, unit="length"
    )
    born_at: float = setting("How far into the year the age is 0.", float, 0.0, valid=FRACTION)
    plus_group_gain: Value | None = _steady(
        "How much of the way from the last age's length to the asymptote the plus group has grown.",
        valid=FRACTION,
    )
    cv: Value | None = _steady("The spread of lengths up to age t1.", valid=POSITIVE)
    cv_last: Value | None = _steady("That from age t2 on, or at the last age. Default: `cv`.", valid=POSITIVE)
    sd: Value | None = _steady("In place of `cv`: the sd of lengths, or of their logarithms.", valid=POSITIVE)
    sd_last: Value | None = _steady("In place of `cv_last`.", valid=POSITIVE)
    added_sd: Value | None = _steady("Added to each age's sd.", valid=NON_NEGATIVE)
    shift_in_sds: Value | None = _steady(
        "Moves the mean by this many sds, for fast and slow growers.", valid=ANY
    )
    sd_multiplier: Value | None = _steady("Multiplies the sd, after that.", valid=POSITIVE)

    def asymptote(self) -> Value:
        raise NotImplementedError

    def curve(self, age: Value) -> Value:
        """The mean length at ages from t1 on."""
        raise NotImplementedError

    def grown(self, length: Value, age: Value, years: Value) -> Value:
        """Some years later, for animals of this length and age."""
        raise NotImplementedError

    @property
    def has_spread(self) -> bool:
        return not (self.cv is None and self.sd is None)

    def resolve(self, resolver: Resolver) -> Self:
        if self.t2 is not None and self.t2 <= self.t1:
            raise resolver.error(f"{self.address}.t2", "must be above `t1`")
        if self.plus_group_gain is None:
            return self
        if self.plus_group_mortality is not None:
            raise resolver.error(
                f"{self.address}.plus_group_gain", "contradicts `plus_group_mortality`; keep one"
            )
        return attrs.evolve(self, plus_group_stops_growing=True)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        for key in ("added_sd", "shift_in_sds", "sd_multiplier"):
            if getattr(self, key) is not None and not self.has_spread:
                yield key, "needs `cv` or `sd`"
        if self.sd is not None and not (self.cv is None and self.cv_last is None):
            yield "sd", "takes the place of `cv` and `cv_last`; keep one kind"
        if self.sd is None and self.sd_last is not None:
            yield "sd_last", "needs `sd`"
        if np.any(self.L2 <= self.L1):
            yield "L2", "must be above `L1`"

    def mean(self, age: Value) -> Value:
        on_curve = self.curve(jnp.maximum(age, self.t1))
        if not self.t1:
            return on_curve
        line = self.at_birth + (self.L1 - self.at_birth) * jnp.maximum(age, 0) / self.t1
        return jnp.where(age < self.t1, line, on_curve)

    def central(self, grid: Grid) -> Value:
        """The mean before any `shift_in_sds`."""
        age, years = grid.bins - self.born_at, self.growth_elapsed + grid.growth_elapsed
        lengths = self.mean(age + years)
        if self.plus_group_gain is None:
            return lengths
        oldest = self.grown(self.plus_group(age[..., -1:]), age[..., -1:], years)
        return jnp.where(age == age[..., -1:], oldest, lengths)

    def plus_group(self, age: Value) -> Value:
        last = self.mean(age)
        return (
            last if self.plus_group_gain is None else last + self.plus_group_gain * (self.asymptote() - last)
        )

    def mean_in(self, grid: Grid) -> Value:
        central = self.central(grid)
        return central if self.shift_in_sds is None else central + self.shift_in_sds * self._sd(grid, central)

    def cv_in(self, grid: Grid) -> Value:
        centre, sd = self._centre_and_sd(grid)
        return jnp.sqrt(jnp.expm1(sd**2)) if self.lognormal else sd / jnp.maximum(centre, SMALLEST_SD)

    def spread(self, grid: Grid, central: Value) -> Value:
        """The cv or sd of each age."""
        young, old = (self.cv, self.cv_last) if self.sd is None else (self.sd, self.sd_last)
        if old is None:
            return young
        age = grid.bins - self.born_at + self.growth_elapsed + grid.growth_elapsed
        oldest = min(self.t2 or np.inf, grid.ages[-1])
        if self.cv_over == "age":
            progress = (age - self.t1) / (oldest - self.t1)
        else:
            progress = (central - self.L1) / (self.L2 - self.L1)
        return young + (old - young) * jnp.where(age < self.t1, 0.0, jnp.where(age >= oldest, 1.0, progress))

    def _sd(self, grid: Grid, central: Value) -> Value:
        sd = self.spread(grid, central)
        if self.sd is None:
            sd = jnp.sqrt(jnp.log1p(sd**2)) if self.lognormal else sd * central
        return sd if self.added_sd is None else sd + self.added_sd

    def _centre_and_sd(self, grid: Grid) -> tuple[Value, Value]:
        sd = self._sd(grid, central := self.central(grid))
        mean = central if self.shift_in_sds is None else central + self.shift_in_sds * sd
        sd = sd if self.sd_multiplier is None else sd * self.sd_multiplier
        sd = jnp.maximum(sd, SMALLEST_SD) * np.ones(mean.shape)
        return (jnp.log(jnp.maximum(mean, SMALLEST_SD)) - sd**2 / 2 if self.lognormal else mean), sd


@component("two_point")
class TwoPoint(Staged):
    """Von Bertalanffy or Richards growth through two reference lengths, and a straight line before the first.

    mean^b = Linf^b - (Linf^b - L1^b) exp(-k (age - t1)), where Linf gives L2 at t2

    The spread runs in a straight line between its values at the two points. Methot & Wetzel (2013).
    """

    k: Value = number("The growth rate.", unit="per year", valid=POSITIVE, varies_by=NOT_BY_BIN)
    b: Value | None = _steady("Richards's shape, which cannot be 0. Default: 1, von Bertalanffy's.")

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if self.b is not None and np.any(self.b == 0):
            yield "b", "cannot be 0; for Gompertz growth give 0.001, or use `schnute`"

    def asymptote(self) -> Value:
        return self._root(self._limit())

    def curve(self, age: Value) -> Value:
        return self.grown(self.L1, self.t1, age - self.t1)

    def grown(self, length: Value, age: Value, years: Value) -> Value:
        raised = self._raised(length)
        return self._root(raised - (self._limit() - raised) * jnp.expm1(-self.k * years))

    def _limit(self) -> Value:
        first, second = self._raised(self.L1), self._raised(self.L2)
        return (
            second if self.t2 is None else first - (second - first) / jnp.expm1(-self.k * (self.t2 - self.t1))
        )

    def _raised(self, length: Value) -> Value:
        return length if self.b is None else length**self.b

    def _root(self, raised: Value) -> Value:
        return raised if self.b is None else raised ** (1 / self.b)


@component("cessation")
class Cessation(Staged):
    """Growth at a steady rate that ceases along a logistic curve, at the age that makes L2 the asymptote.

    d mean / d age = rate / (1 + exp(sharpness (age - t50)))

    Maunder et al. (2018).
    """

    rate: Value = number("That of the young.", unit="length per year", valid=POSITIVE, varies_by=NOT_BY_BIN)
    sharpness: Value = number("How suddenly it ceases.", valid=POSITIVE, varies_by=NOT_BY_BIN)
    within_year: str = choice(
        "Whether lengths follow the curve within a year, or gain a share of the year's growth to come.",
        "curve",
        "coming_growth",
    )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if self.t2 is not None:
            yield "t2", "does not apply: L2 is the asymptote"

    def asymptote(self) -> Value:
        return self.L2

    def curve(self, age: Value) -> Value:
        reach = (self.L2 - self.L1) * self.sharpness / self.rate
        ceasing = reach + jnp.log1p(-jnp.exp(-reach))  # sharpness x (t50 - t1)
        return self.L2 - self.rate / self.sharpness * jax.nn.softplus(
            ceasing - self.sharpness * (age - self.t1)
        )

    def grown(self, length: Value, age: Value, years: Value) -> Value:
        if self.within_year == "curve":
            return length + self.mean(age + years) - self.mean(age)
        return length + years * (self.mean(age + years + 1) - self.mean(age + years))

    def central(self, grid: Grid) -> Value:
        age = grid.bins - self.born_at
        start = jnp.where(age == age[..., -1:], self.plus_group(age), self.mean(age))
        return self.grown(start, age, self.growth_elapsed + grid.growth_elapsed)
