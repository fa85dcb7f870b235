from collections.abc import Iterator, Sequence
from functools import partial
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import NOT_BY_BIN, Array, Arrays, Value, midpoints
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, as_cells, choice, number, part, setting
from koura.framework.components.resolver import Resolver
from koura.processes.discretisation import from_midpoints, keeping_mean
from koura.processes.increments import Increment
from koura.processes.moulting import MOULT_KEYS, Moulting, last_bin_setting
from koura.processes.normal_cdf import cdf_choice
from koura.processes.soft_limits import levelled_off

LEAST_GROWTH = 1e-3  # as a share of size, for a moult or a year: increments level off below this
_ROUNDING = 0.1  # of the corner at `min_sd`, as a share of it
_LEAST_CV = 0.01  # below this the corner sharpens, so that with no cv the sd is `min_sd` exactly


@component("growth")
class Growth(Moulting):
    """Moves animals between size bins. Each grows from its bin's midpoint, and the end bins take the tails.

    N' = N (f G + (1 - f) I), where f is the moult probability and G spreads midpoint + increment over bins.
    mean increment = d, or e^2 / (2 e - d) where d is below e = 0.001 x size, so that it stays positive
    sd = (s + min_sd + sqrt((s - min_sd)^2 + (0.1 min_sd)^2)) / 2, with s = cv x mean increment

    The last term under the root fades away as `cv` falls from 0.01 to 0.

    Under `discretisation = "midpoint"` an animal joins the bin that it lands in. That loses or gains growth
    where the sd is small beside a bin, and Koura warns when the error passes 5%. Each step draws its own
    increment, so where n steps share a year, the sd of that year's growth is about 1 / sqrt(n) of that for
    one step, which is what `tag_increments` fits. Haist et al. (2005), appendix A.8.

    Under `"keep_mean"` it is shared between the two nearest midpoints, which keeps the mean increment at any
    bin width and season length. Steps that share a year also share its variance. Bins add a variance of
    about width^2 / 6 at each step, so narrower ones are still more exact.
    """

    resolves_alone = True

    increment: Increment = part("The expected increment at each size.", "increment")
    per: str = setting(
        "What the increment is for: one moult, at each step; or a year, which the steps share by the "
        "lengths of their seasons.",
        str,
        choices=("moult", "year"),
    )
    cv: Value = number("The sd of an increment over its mean.", 0.0, valid=NON_NEGATIVE, varies_by=NOT_BY_BIN)
    min_sd: Value = number(
        "A smooth floor on that sd; with no `cv`, the sd itself.",
        0.0,
        unit="length",
        valid=NON_NEGATIVE,
        varies_by=NOT_BY_BIN,
    )
    distribution: str = choice("The distribution of increments.", "normal", "gamma")
    discretisation: str = choice(
        'How increments become moves between bins. Prefer "keep_mean" in a new model.',
        "midpoint",
        "keep_mean",
    )
    shrinkage: bool = setting(
        "Whether normal increments may move animals to a smaller bin. If not, those stay where they are.",
        bool,
        False,
    )
    floors: str = choice(
        'With "sharp", the mean increment is as its curve gives it, even below zero, and the sd is just the '
        "larger of `min_sd` and cv x mean.",
        "smooth",
        "sharp",
    )
    normal_cdf: str = cdf_choice()
    last_bin_stops_growing: bool = last_bin_setting()

    def resolve(self, resolver: Resolver) -> Self:
        if self.shrinkage and self.distribution == "gamma":
            cause = "gamma increments are never negative; set it to false"
            raise resolver.error(f"{self.address}.shrinkage", cause)
        plain = self.distribution == "normal" and self.discretisation == "midpoint"
        for key, usual in (("floors", "smooth"), ("normal_cdf", "exact")):
            if getattr(self, key) != usual and not plain:
                cause = 'needs normal increments and "midpoint" discretisation'
                raise resolver.error(f"{self.address}.{key}", cause)
        if self.per == "year" and (given := [key for key in MOULT_KEYS if getattr(self, key)]):
            raise resolver.error(f"{self.address}.{given[0]}", 'needs `per = "moult"`')
        seasons = resolver.grid.seasons_of(self.name)
        if self.per == "year" and seasons and not np.all(self._spans(resolver.grid)[0] > 0):
            raise resolver.error(
                f"{self.address}.per", "a yearly increment cannot run in a season of no length"
            )
        return super().resolve(resolver)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if grid.seasons_of(self.name) and np.any((self.cv == 0) & (self.min_sd == 0)):
            yield "cv", "increments need a spread to cross bin edges: give `cv` or `min_sd`"
        elif self.floors == "sharp" and np.any(self.min_sd == 0):
            yield "min_sd", "must be above zero, since a mean increment may not be"
        yield from super().check(grid)

    def cautions(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.discretisation != "midpoint" or not grid.seasons_of(self.name) or len(grid.sizes) < 3:
            return
        kept = attrs.evolve(self, discretisation="keep_mean", floors="smooth")
        if cause := self.missed_growth(grid, lambda: kept.transition(grid)):
            yield "discretisation", f'{cause}; set {self.address}.discretisation = "keep_mean"'

    def coefficients(self) -> Arrays:
        """What `moments` needs that does not depend on size."""
        sharp = (1 - (self.cv / _LEAST_CV).clip(None, 1.0)) ** 2
        corner = (_ROUNDING * self.min_sd * (1 - sharp)) ** 2 + 1e-100
        return self.increment.coefficients() | {"cv": self.cv, "min_sd": self.min_sd, "corner": corner}

    def mean(self, size: Array, known: Arrays, years: Array | None) -> Array:
        """The increment, before any floor."""
        return self.increment.mean(size, known, years)

    def moments(self, size: Array, known: Arrays, years: Array | None = None) -> tuple[Array, Array]:
        """The mean and sd of the increment over a time, or over one moult if `years` is None."""
        mean = self.mean(size, known, years)
        if self.floors == "sharp":
            return mean, jnp.maximum(known["cv"] * mean, known["min_sd"])
        mean = levelled_off(mean, LEAST_GROWTH * size * (1.0 if years is None else years))
        sd, floor = known["cv"] * mean, known["min_sd"]
        return mean, (sd + floor + jnp.sqrt((sd - floor) ** 2 + known["corner"])) / 2

    def transition(self, grid: Grid) -> Array:
        """[year, season, area, category, from, to] for the animals that grow; each row sums to one."""
        return self.matrices(grid.sizes, self.coefficients(), self.years_a_step(grid))

    def years_a_step(self, grid: Grid) -> Value | None:
        return self._spans(grid)[1] if self.per == "year" else None

    def matrices(self, edges: Sequence[float], known: Arrays, years: Array | None) -> Array:
        sizes = as_cells(midpoints(edges))
        mean, sd = self.moments(sizes, known, years)
        if self.discretisation == "keep_mean" and years is not None:
            in_a_year, sd = self.moments(sizes, known, as_cells(1.0))
            sd = sd * jnp.sqrt(mean / in_a_year)
        spread = (
            partial(from_midpoints, cdf=self.normal_cdf)
            if self.discretisation == "midpoint"
            else keeping_mean
        )
        return spread(edges, mean[..., None], sd[..., None], self.distribution == "gamma", self.shrinkage)

    def in_last_bin(self, size: Array, grid: Grid) -> Array:
        """[year, 1, area, category, 1]: a year's mean growth in the last bin, from this size."""
        mean = jnp.maximum(self.mean(size, self.coefficients(), self.years_a_step(grid)), 0.0)
        return self.in_a_year(mean, grid)[..., -1:]

    def _spans(self, grid: Grid) -> tuple[np.ndarray, Value]:
        """The lengths of the seasons in which it runs, and the years of growth that each step stands for."""
        running = np.isin(grid.seasons, grid.seasons_of(self.name) or grid.seasons)
        lengths = np.asarray(grid.season_lengths)[running]
        if np.ptp(lengths) == 0:  # one matrix then serves every season
            return lengths, as_cells(1 / len(lengths))
        return lengths, np.where(running.reshape(grid.duration.shape), grid.duration / lengths.sum(), 1.0)
