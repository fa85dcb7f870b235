"""Yearly deviations, which any numeric key can carry."""

import math
from collections.abc import Iterator
from typing import Any, Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.deviation_moments import Moments
from koura.framework.components.deviation_series import DeviationSeries
from koura.framework.components.futures import Future, NotDrawn
from koura.framework.components.grid import Grid
from koura.framework.components.keys import (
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
from koura.framework.components.truncation import draw_within, log_mass_of_all, log_mass_within

STEADY = ("season", "area", "category", "bin")
CORRELATION = Range(-1, 1, open_lower=True, open_upper=True)


@component(family="deviations")
class Deviations(DeviationSeries):
    """A key's value in a year is its base times exp(deviation), or its base plus the deviation.

    Deviations are zero at equilibrium and in years without an estimate, unless `after` or `gaps` says
    otherwise. An innovation is a deviation less what the one before it leads one to expect.
    """

    sd: Value = number("The standard deviation.", valid=POSITIVE, varies_by=STEADY)
    bin_rho: Value | None = number(
        'With `by = "bin"`: the innovations of a year in series k bins apart have correlation bin_rho^k.',
        None,
        valid=CORRELATION,
        varies_by=STEADY[:-1],
    )
    scale: str = choice("Whether deviations multiply or add.", "log", "linear")
    bias_correction: bool = setting(
        "Subtract half of each year's variance, so that the base is the mean and not the median.", bool, False
    )
    future: Future = part("How stochastic projections draw them.", "future", {"type": "prior"})

    # The rows of the years whose multipliers are made to average 1.
    mean_one_in: tuple[int, ...] = derived(())

    @classmethod
    def expand(cls, written: Any) -> Any:
        return {"type": "independent", **written} if isinstance(written, dict) else written

    def resolve(self, resolver: Resolver) -> Self:
        if self.bias_correction and self.scale != "log":
            raise resolver.error(f"{self.address}.bias_correction", 'applies to `scale = "log"` only')
        if self.bin_rho is not None and "bin" not in self.by:
            raise resolver.error(f"{self.address}.bin_rho", 'needs "bin" in the deviations\' `by`')
        if self.bin_rho is not None and self.sum_to_zero:
            cause = "cannot be combined with `sum_to_zero`; remove that, and fix the key's base if it is free"
            raise resolver.error(f"{self.address}.bin_rho", cause)
        first, last = self.span(resolver)
        estimated = range(first, last + 1 if self.estimated else first)
        future = self.future.among(resolver, estimated, self.skip if self.gaps == "zero" else ())
        return attrs.evolve(super().resolve(resolver), future=future)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        for key in ("sd", "rho", "bin_rho"):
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
        estimates, yearly = self._estimates(values, xp)[0], self._as_estimated(values, count, xp)
        if self.mean_one_in:
            excess = self.excess(values, xp)
            # Later years follow the estimates as they are used. The others of the span are divided too.
            follows = self._blended(excess, self._mean(excess), count)
            later = np.arange(count)[:, None] > (self.rows * self.used).max()
            inside = np.isin(np.arange(count), self.mean_one_in)[:, None]
            yearly = yearly - xp.where(inside, self._log_mean(values, xp), later * follows)
            estimates = estimates - excess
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

    def excess(self, values: Array, xp: Any) -> Array:
        """[estimate, series]: how much less than each estimate the model uses, under `mean_one_in`."""
        return xp.isin(self.rows, np.array(self.mean_one_in))[:, None] * self._log_mean(values, xp)

    def at_reference(self, values: Array, passing: bool, xp: Any) -> Value:
        """As in the years to come, but a passing key, such as recruitment strength, keeps no `last`."""
        if self.after == "zero" or (passing and self.after == "last"):
            return as_cells(0.0)
        return self.in_years(values, len(self.weights), None, xp)[-1:]

    def in_rows(self, values: Array, rows: np.ndarray) -> Value:
        """[row, ...]: those of some years, even before the model's; zero where there is no estimate."""
        estimates, _ = self._estimates(values, jnp)
        if self.bias_correction:
            estimates = estimates - self.variances(jnp) / 2
        return self._as_cells(((rows[:, None] == self.rows[None]) * self.used[None]) @ estimates)

    def variances(self, xp: Any) -> Array:
        """[estimate, series]: twice what `bias_correction` subtracts."""
        each = np.arange(len(self.rows))
        return self.moments().between(each, each)

    def applied(self, base: Value, deviation: Value, xp: Any) -> Value:
        return base * xp.exp(deviation) if self.scale == "log" else base + deviation

    def score(self, values: Array, *, spread_is_known: bool) -> Array:
        """The negative log density. Its normalising terms are constants if its keys are known."""
        estimates, _ = self._estimates(values, jnp)
        slope, sd = self.correlation(jnp.diff(self.rows, prepend=self.rows[:1])[:, None])
        expected = slope * jnp.concatenate([jnp.zeros_like(estimates[:1]), estimates[:-1]])
        expected, sd = self._given_bin_below(estimates, expected, sd)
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
            total += 0.5 * self.in_sum.sum() * jnp.sum(level**2)
            if not spread_is_known and self.is_proper:  # divide by the density of a zero sum
                total -= 0.5 * jnp.sum(jnp.log(self.moments().of_sum))
            if not spread_is_known and np.isfinite(self.bounds).any() and len(self.rows):
                total += self._log_mass_before_centring().sum()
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
        return Moments(self.covariance, since, self.in_sum, self.sum_to_zero, self.is_proper)

    def redrawn(self, values: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The estimated vector, with these deviations drawn afresh from the density that scores them."""
        drawn = np.array(values, dtype=float)
        series = self._raw(drawn)  # a view
        gaps = np.diff(self.rows, prepend=self.rows[:1])[:, None]
        slope, sd = (np.broadcast_to(part, series.shape) for part in self.correlation(gaps))
        for row in range(0 if self.is_proper else 1, len(self.rows)):  # a free first value stays
            mean = slope[row] * series[row - 1] if row else np.zeros(series.shape[1])
            series[row] = self._drawn_year(mean, sd[row], random)
        if self.sum_to_zero and len(self.rows):
            series[:] = np.clip(self.moments().centred(series), *self.bounds)
        return drawn

    @property
    def is_proper(self) -> bool:
        """Whether the first value has a distribution too."""
        return True

    def _log_mass_before_centring(self) -> Array:
        """[series]: the bounds hold the centred values plus their level."""
        each, moments = np.arange(len(self.rows)), self.moments()
        centred = moments.between(each[:, None], each[None])
        return log_mass_of_all(self.bounds, centred + 1 / moments.count, self.used)

    def _as_estimated(self, values: Array, count: int, xp: Any) -> Array:
        """[year, series]."""
        yearly = self._blended(*self._estimates(values, xp), count)
        if len(self.rows) and self.bias_correction:
            return yearly - self._variance_in_years(count, xp) / 2
        return yearly

    def _blended(self, estimates: Array, mean: Array, count: int) -> Array:
        """[year, series] from [estimate, series]."""
        weights = self.weights[:count]
        yearly = weights[:, 2:] * mean
        if len(self.rows):
            yearly = yearly + weights[:, :1] * estimates[self.picks[:count, 0]]
            if self.gaps == "interpolate":
                yearly = yearly + weights[:, 1:2] * estimates[self.picks[:count, 1]]
        return yearly

    def _log_mean(self, values: Array, xp: Any) -> Array:
        """[1, series]: of the multipliers in `mean_one_in`."""
        yearly = self._as_estimated(values, len(self.weights), xp)
        inside = np.isin(np.arange(len(yearly)), self.mean_one_in)[:, None]
        return xp.log((xp.exp(yearly) * inside).sum(axis=0, keepdims=True) / max(inside.sum(), 1))

    def _links(self) -> tuple[Array, Array]:
        """[series]: the series of the bin below, and the correlation with it; 0 in the first bin."""
        return self._series_below(), self._each_series(self.bin_rho, jnp)[0] * (self.cell_of_series[:, 3] > 0)

    def _given_bin_below(self, estimates: Array, expected: Array, sd: Array) -> tuple[Array, Array]:
        """The mean and sd [estimate, series] of each deviation, once that of the bin below is known too."""
        if self.bin_rho is None:
            return expected, sd
        below, rho = self._links()
        innovations = ((estimates - expected) / sd)[:, below]
        return expected + sd * rho[None] * innovations, sd * jnp.sqrt(1 - rho**2)[None]

    def _drawn_year(self, mean: np.ndarray, sd: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """[series], given the year before."""
        if self.bin_rho is None:
            return draw_within(self.bounds, mean, sd, random)
        (below, rho), drawn = map(np.asarray, self._links()), mean.copy()
        for level in np.unique(self.cell_of_series[:, 3]):
            own = self.cell_of_series[:, 3] == level
            centre = mean + sd * rho * ((drawn - mean) / sd)[below]
            drawn[own] = draw_within(self.bounds, centre[own], (sd * np.sqrt(1 - rho**2))[own], random)
        return drawn

    def _correlated(self, normal: Array) -> Array:
        """[year, series]: independent standard normal draws, given their correlation across bins."""
        if self.bin_rho is None:
            return normal
        below, rho = self._links()

        def link(at: Array, drawn: Array) -> Array:
            own = rho[at] * drawn[:, below[at]] + jnp.sqrt(1 - rho[at] ** 2) * drawn[:, at]
            return drawn.at[:, at].set(own)

        return jax.lax.fori_loop(0, len(below), link, normal)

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

    def _continue(self, estimates: Array, normal: Array) -> Array:
        """Carries each series on from its last estimate before the first year that is drawn."""
        row, gap = self.future.first_row, jnp.array(0)
        last = variance = jnp.zeros(normal.shape[1])
        if len(self.rows):
            known = jnp.sum((self.rows < row) & (self.used > 0))
            last = jnp.where(known > 0, estimates[known - 1], 0.0)
            gap = jnp.where(known > 0, row - jnp.asarray(self.rows)[known - 1], 0)
            if self.bias_correction:
                variance = jnp.where(known > 0, self.moments().between(known - 1, known - 1), 0.0)
        slope, sd = self.correlation(jnp.ones((len(normal), 1), dtype=int).at[0].set(gap))

        def advance(previous: tuple[Array, Array], year: list[Array]) -> tuple[Any, Array]:
            slope, sd, normal = year
            value, variance = slope * previous[0] + sd * normal, slope**2 * previous[1] + sd**2
            return (value, variance), value - variance / 2 if self.bias_correction else value

        return jax.lax.scan(
            advance, (last, variance), jnp.broadcast_arrays(slope, sd, self._correlated(normal))
        )[1]
