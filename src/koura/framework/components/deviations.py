"""Yearly deviations, which any numeric key can carry."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import Component, component
from koura.framework.components.deviation_moments import Moments
from koura.framework.components.futures import Future, NotDrawn
from koura.framework.components.grid import Grid
from koura.framework.components.keys import (
    NON_NEGATIVE,
    POSITIVE,
    Range,
    as_cells,
    choice,
    derived,
    number,
    part,
    setting,
)
from koura.framework.components.resolver import Resolver
from koura.framework.components.truncation import draw_within, log_mass_within

_STEADY = ("season", "area", "category", "bin")


@component(family="deviations")
class Deviations(Component):
    """A key's value in a year is its base times exp(deviation), or its base plus the deviation.

    Deviations are zero at equilibrium and in years without an estimate, unless `after` or `gaps` says
    otherwise.
    """

    sd: Value = number("The standard deviation.", valid=POSITIVE, varies_by=_STEADY)
    years: tuple[Any, Any] | None = setting(
        "The first and last year estimated. Default: all. Without `years`, `estimated = false` leaves only "
        "the draws of projections.",
        object,
        None,
        pair=True,
    )
    estimated: bool = setting("Whether there are any to estimate.", bool, True)
    integrate: bool = setting(
        "Treat them as random effects: a fit integrates them out, so that their sd can be estimated.",
        bool,
        False,
    )
    skip: tuple[int, ...] = setting("Years within `years` that have no estimate.", int, (), many=True)
    by: tuple[str, ...] = setting("Axes or groups that each have a series of their own.", str, (), many=True)
    scale: str = choice("Whether deviations multiply or add.", "log", "linear")
    bounds: tuple[float, float] = setting(
        "Limits on each one, which truncate its distribution.", float, (-math.inf, math.inf), pair=True
    )
    phase: int = setting(
        "The phase from which they are estimated; 0 holds them at their start.", int, 1, valid=NON_NEGATIVE
    )
    start: tuple[float, ...] = setting(
        "Start values: one, or one for each year of each series in turn.", float, (0.0,), many=True
    )
    bias_correction: bool = setting(
        "Subtract half of each year's variance, so that the base is the mean and not the median.", bool, False
    )
    sum_to_zero: bool = setting("Centre each series exactly. Results give the centred values.", bool, False)
    gaps: str = choice("What skipped years take.", "zero", "interpolate")
    after: str = choice(
        "What later years take. It holds for reference points too, except for the `last` recruitment "
        "strength.",
        "zero",
        "last",
        "mean",
    )
    future: Future = part("How stochastic projections draw them.", "future", {"type": "prior"})

    first: int = derived(0)  # where they begin in the parameter vector
    series_of_cell: np.ndarray = derived()  # [1, season, area, category, bin]
    cell_of_series: np.ndarray = derived()  # [series, 4]
    rows: np.ndarray = derived()  # [estimate] the year of each, from the model's first
    used: np.ndarray = derived()  # [estimate] 0 for one that takes no part
    # Each year's deviation is a weighted sum of two estimates and their mean.
    picks: np.ndarray = derived()  # [year, 2]
    weights: np.ndarray = derived()  # [year, 3]

    @classmethod
    def expand(cls, written: Any) -> Any:
        return {"type": "independent", **written} if isinstance(written, dict) else written

    def resolve(self, resolver: Resolver) -> Self:
        grid = resolver.grid
        first, last = resolver.years(f"{self.address}.years", self.years or ("first", "last"))
        if outside := [year for year in self.skip if not first < year < last]:
            raise resolver.error(f"{self.address}.skip", f"{outside[0]} is not between {first} and {last}")
        if self.bias_correction and self.scale != "log":
            raise resolver.error(f"{self.address}.bias_correction", 'applies to `scale = "log"` only')
        years = [year for year in range(first, last + 1) if self.estimated and year not in self.skip]
        if unknown := [
            year for year in self.future.source_years(grid) if not self.estimated or not first <= year <= last
        ]:
            raise resolver.error(f"{self.future.address}.years", f"{unknown[0]} has no estimated deviation")
        levels = [resolver.levels(f"{self.address}.by", name).items() for name in self.by]
        series, cells, names = np.zeros((1,) * 5, dtype=int), [], []
        for index, combination in enumerate(itertools.product(*levels)):
            mask = math.prod((mask for _, mask in combination), start=np.ones((1,) * 5)) > 0
            if mask.shape[0] > 1 or not mask.any():
                raise resolver.error(
                    f"{self.address}.by", "needs different axes, and cannot be by year or epoch"
                )
            series = np.where(mask, index, series)
            cells.append(np.argwhere(mask)[0, 1:])
            names += [
                ".".join((self.address, *(level for level, _ in combination), str(year))) for year in years
            ]
        if len(self.start) not in (1, len(names)):
            raise resolver.error(
                f"{self.address}.start", f"needs 1 value or {len(names)}, not {len(self.start)}"
            )
        position = len(resolver.estimates)
        for name, start in zip(names, itertools.cycle(self.start)):
            resolver.estimate(name, self.address, start, self.bounds, self.phase, None)
        if self.integrate:
            resolver.integrate(self.address)
        laid_out = attrs.evolve(
            self,
            first=position,
            series_of_cell=series,
            cell_of_series=np.array(cells),
            rows=np.array(years, dtype=int) - grid.first_year,
            start=(0.0,),  # kept out of the structure, so that new start values compile nothing
        )
        return laid_out.up_to(grid.last_year, grid)

    def up_to(self, last_year: int, grid: Grid) -> Self:
        """The same deviations, with those after a year taking no part."""
        used = self.rows <= last_year - grid.first_year
        rows = self.rows[used]
        picks, weights = np.zeros((len(grid.years), 2), dtype=int), np.zeros((len(grid.years), 3))
        picks[rows, 0], weights[rows, 0] = np.arange(len(rows)), 1
        if self.gaps == "interpolate":
            for index, (earlier, later) in enumerate(itertools.pairwise(rows)):
                share = np.arange(1, later - earlier) / (later - earlier)
                picks[earlier + 1 : later] = index, index + 1
                weights[earlier + 1 : later, :2] = np.column_stack([1 - share, share])
        if len(rows) and self.after != "zero":
            picks[rows[-1] + 1 :, 0] = len(rows) - 1
            weights[rows[-1] + 1 :, 0 if self.after == "last" else 2] = 1
        return attrs.evolve(self, used=used.astype(float), picks=picks, weights=weights)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        for key in ("sd", "rho"):
            if (value := getattr(self, key, None)) is not None:
                expected = self._each_series(value, np)[0][self.series_of_cell]
                if np.any(expected != value):
                    yield key, "differs within one series of deviations; give the deviations the same `by`"

    def correlation(self, gap: Array) -> tuple[Array, Array]:
        """(slope, sd) of a deviation given the one `gap` [n, 1] years before; `gap` is 0 for the first."""
        raise NotImplementedError

    def covariance(self, one: Array, other: Array) -> Array:
        """[..., series]: that of the deviations in two years [..., 1], counted from the first estimated."""
        raise NotImplementedError

    def in_years(self, values: Array, count: int, key: Array | None, xp: Any) -> Value:
        """The first `count` years' deviations, with a stochastic future if there is a random key."""
        estimates, mean = self._estimates(values, xp)
        weights = self.weights[:count]
        yearly = weights[:, 2:] * mean
        if len(self.rows):
            yearly = yearly + weights[:, :1] * estimates[self.picks[:count, 0]]
            if self.gaps == "interpolate":
                yearly = yearly + weights[:, 1:2] * estimates[self.picks[:count, 1]]
            if self.bias_correction:
                yearly = yearly - self._variance_in_years(count, xp) / 2
        if (
            key is not None
            and not isinstance(self.future, NotDrawn)
            and count > (row := self.future.first_row)
        ):
            drawn = self.future.draw(
                key, yearly, count - row, lambda normal: self._continue(estimates, normal)
            )
            yearly = xp.concatenate([yearly[:row], drawn])
        return self._as_cells(yearly)

    def at_reference(self, values: Array, passing: bool, xp: Any) -> Value:
        """As in the years to come. The last value of a passing key, such as one year's recruits, does not
        last.
        """
        if self.after == "zero" or (passing and self.after == "last"):
            return as_cells(0.0)
        return self.in_years(values, len(self.weights), None, xp)[-1:]

    def applied(self, base: Value, deviation: Value, xp: Any) -> Value:
        return base * xp.exp(deviation) if self.scale == "log" else base + deviation

    def score(self, values: Array, *, spread_is_known: bool) -> Array:
        """The negative log density. Its normalising terms are constants if the sd and rho are known."""
        estimates, _ = self._estimates(values, jnp)
        slope, sd = self.correlation(jnp.diff(self.rows, prepend=self.rows[:1])[:, None])
        expected = slope * jnp.concatenate([jnp.zeros_like(estimates[:1]), estimates[:-1]])
        counted = self.used[:, None] * self._has_prior()
        terms = 0.5 * ((estimates - expected) / sd) ** 2
        if not spread_is_known:
            terms = terms + jnp.log(sd)
            if not self.sum_to_zero and np.isfinite(self.bounds).any():
                terms = terms + log_mass_within(self.bounds, expected, sd)
        total = jnp.sum(counted * terms)
        if self.sum_to_zero:
            # Centring leaves the level free, so it gets a prior of its own, which no estimate may change.
            level = self._mean(self._raw(values)) / (
                self._each_series(self.sd, jnp) if spread_is_known else 1.0
            )
            total += 0.5 * self.used.sum() * jnp.sum(level**2)
            if not spread_is_known and self.is_proper:  # divide by the density of a zero sum
                total -= 0.5 * jnp.sum(jnp.log(self.moments().of_sum))
        return total

    def constant(self, values: Array, *, spread_is_known: bool) -> Array:
        """What `score` leaves out of the full negative log density."""
        counted = jnp.sum(self.used[:, None] * self._has_prior()) * len(self.cell_of_series)
        total = 0.5 * math.log(2 * math.pi) * counted
        if self.sum_to_zero:  # the level's own density takes the place of the sum's
            count, series = self.used.sum(), len(self.cell_of_series)
            total += series * (0.5 * jnp.log(count) if self.is_proper else 0.5 * jnp.log(2 * math.pi / count))
        if spread_is_known:
            total += self.score(values, spread_is_known=False) - self.score(values, spread_is_known=True)
            total += jnp.sum(jnp.log(self._each_series(self.sd, jnp))) if self.sum_to_zero else 0.0
        return total

    def moments(self) -> Moments:
        since = (self.rows - self.rows[0])[:, None]
        return Moments(self.covariance, since, self.used, self.sum_to_zero, self.is_proper)

    def redrawn(self, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The estimated vector, with these deviations drawn afresh from the density that scores them."""
        drawn = np.array(values, dtype=float)
        series = self._raw(drawn)  # a view
        gaps = np.diff(self.rows, prepend=self.rows[:1])[:, None]
        slope, sd = (np.broadcast_to(part, series.shape) for part in self.correlation(gaps))
        for row in range(0 if self.is_proper else 1, len(self.rows)):  # a free first value stays
            mean = slope[row] * series[row - 1] if row else np.zeros(series.shape[1])
            series[row] = draw_within(self.bounds, mean, sd[row], random)
        if self.sum_to_zero and len(self.rows):
            series[:] = np.clip(self.moments().centred(series), *self.bounds)
        return drawn

    @property
    def is_proper(self) -> bool:
        """Whether the first value has a distribution too."""
        return True

    def _variance_in_years(self, count: int, xp: Any) -> Array:
        """[year, series]."""
        weights = self.weights[:count]
        if self._is_steady() and not self.sum_to_zero and self.gaps == "zero" and self.after != "mean":
            return weights[:, :1] * self._each_series(self.sd, xp) ** 2
        return self.moments().of_blend(self.picks[:count], weights)

    def _is_steady(self) -> bool:
        """Whether every deviation has the variance sd^2."""
        return True

    def _has_prior(self) -> Array:
        return 1.0 if self.is_proper else (np.arange(len(self.rows)) > 0)[:, None]

    def _raw(self, values: Array) -> Array:
        shape = len(self.cell_of_series), len(self.rows)
        return values[self.first : self.first + math.prod(shape)].reshape(shape).T

    def _mean(self, raw: Array) -> Array:
        count = self.used.sum()
        return (raw * self.used[:, None]).sum(axis=0, keepdims=True) / (count + (count == 0))

    def _estimates(self, values: Array, xp: Any) -> tuple[Array, Array]:
        """[estimate, series], and their means [1, series]."""
        raw = self._raw(values)
        mean = self._mean(raw)
        return (raw - mean, xp.zeros_like(mean)) if self.sum_to_zero else (raw, mean)

    def _continue(self, estimates: Array, normal: Array) -> Array:
        """Carries each series on from its last estimate before the first year that is drawn."""
        row, gap = self.future.first_row, jnp.array(0)
        last = variance = jnp.zeros(normal.shape[1])
        if len(self.rows):
            known = jnp.sum((self.rows < row) & (self.used > 0))
            last = jnp.where(known > 0, estimates[known - 1], 0.0)
            gap = jnp.where(known > 0, row - self.rows[known - 1], 0)
            if self.bias_correction:
                variance = jnp.where(known > 0, self.moments().between(known - 1, known - 1), 0.0)
        slope, sd = self.correlation(jnp.ones((len(normal), 1), dtype=int).at[0].set(gap))

        def advance(previous: tuple[Array, Array], year: list[Array]) -> tuple[Any, Array]:
            slope, sd, normal = year
            value, variance = slope * previous[0] + sd * normal, slope**2 * previous[1] + sd**2
            return (value, variance), value - variance / 2 if self.bias_correction else value

        return jax.lax.scan(advance, (last, variance), jnp.broadcast_arrays(slope, sd, normal))[1]

    def _each_series(self, value: Value, xp: Any) -> Array:
        """[1, series]."""
        if value.size == 1:
            return value.reshape(1, 1) * xp.ones((1, len(self.cell_of_series)))
        at = tuple(self.cell_of_series[:, axis] * (size > 1) for axis, size in enumerate(value.shape[1:]))
        return xp.asarray(value)[0][at][None]

    def _per_series(self, value: Value, like: Array) -> Array:
        """[..., series], with as many axes as `like`."""
        return self._each_series(value, jnp).reshape((1,) * (like.ndim - 1) + (-1,))

    def _as_cells(self, yearly: Array) -> Value:
        if yearly.shape[1] == 1:
            return yearly.reshape(-1, 1, 1, 1, 1)
        return yearly[:, self.series_of_cell[0]]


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

    rho: Value = number(
        "The correlation of successive years.", valid=Range(-1, 1, True, True), varies_by=_STEADY
    )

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
