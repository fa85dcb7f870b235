from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, gammainc

from koura.framework.components.arrays import NOT_BY_BIN, Array, Arrays, Value, varies
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, as_cells, choice, number, part, setting
from koura.framework.components.process import Process
from koura.framework.components.resolver import Resolver
from koura.processes.increments import Increment

LEAST_GROWTH = 1e-3  # as a share of size, for a moult or a year: increments level off below this
_ROUNDING = 0.1  # of the corner at `min_sd`, as a share of it


@component("growth")
class Growth(Process):
    """Moves animals between size bins. Each grows from its bin's midpoint, and the end bins take the tails.

    N' = N (f G + (1 - f) I), where f is the moult probability and G integrates the distribution of
    midpoint + increment between the bin edges.
    mean increment = d, or e^2 / (2 e - d) where d is below e = 0.001 x size, so that it stays positive
    sd = (s + min_sd + sqrt((s - min_sd)^2 + (0.1 min_sd)^2)) / 2, with s = cv x mean increment

    Each step draws its own increment. So where n steps share a year, the sd of that year's growth is about
    1 / sqrt(n) of that for one step, which is what `tag_increments` fits.

    Haist et al. (2005), appendix A.8.
    """

    structures = ("size",)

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
    shrinkage: bool = setting(
        "Whether normal increments may move animals to a smaller bin. If not, those stay where they are.",
        bool,
        False,
    )
    moult: Curve | None = part(
        "The probability of moulting at each step, by size, category and season. Default: 1.", "curve", None
    )

    def resolve(self, resolver: Resolver) -> Self:
        if self.shrinkage and self.distribution == "gamma":
            cause = "gamma increments are never negative; set it to false"
            raise resolver.error(f"{self.address}.shrinkage", cause)
        if self.moult and self.per == "year":
            raise resolver.error(f"{self.address}.moult", 'needs `per = "moult"`')
        seasons = resolver.grid.seasons_of(self.name)
        if self.per == "year" and seasons and not np.all(self._spans(resolver.grid)[0] > 0):
            raise resolver.error(
                f"{self.address}.per", "a yearly increment cannot run in a season of no length"
            )
        return self

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if grid.seasons_of(self.name) and np.any((self.cv == 0) & (self.min_sd == 0)):
            yield "cv", "increments need a spread to cross bin edges: give `cv` or `min_sd`"
        if self.moult and grid.sizes:
            chance = np.asarray(self.moult(grid.bins))
            if chance.min() < 0 or chance.max() > 1 + 1e-12:
                yield "moult", f"is a probability, but runs from {chance.min():g} to {chance.max():g}"

    def coefficients(self) -> Arrays:
        """What `moments` needs that does not depend on size."""
        return self.increment.coefficients() | {"cv": self.cv, "min_sd": self.min_sd}

    def moments(self, size: Array, known: Arrays, years: Array | None = None) -> tuple[Array, Array]:
        """The mean and sd of the increment over a time, or over one moult if `years` is None."""
        mean = self.increment.mean(size, known, years)
        least = LEAST_GROWTH * size * (1.0 if years is None else years)
        mean = jnp.where(mean < least, least**2 / (2 * least - jnp.minimum(mean, least)), mean)
        sd, floor = known["cv"] * mean, known["min_sd"]
        return mean, (sd + floor + jnp.sqrt((sd - floor) ** 2 + (_ROUNDING * floor) ** 2 + 1e-100)) / 2

    def moulting(self, grid: Grid) -> Value | None:
        """The probability of moulting in each bin."""
        return None if self.moult is None else jnp.clip(self.moult(grid.bins), 0, 1)

    def transition(self, grid: Grid) -> Array:
        """[year, season, area, category, from, to] for the animals that grow; each row sums to one."""
        years = self._spans(grid)[1] if self.per == "year" else None
        mean, sd = (moment[..., None] for moment in self.moments(grid.bins, self.coefficients(), years))
        reach = np.asarray(grid.sizes[1:-1])[None] - grid.bins.reshape(-1, 1)  # [from, inner edge]
        reach = reach.reshape((1,) * 4 + reach.shape)
        if self.distribution == "gamma":
            below = gammainc((mean / sd) ** 2, np.where(reach > 0, reach, 1.0) * mean / sd**2)
        else:
            below = erfc((mean - reach) / (sd * np.sqrt(2))) / 2
        if not self.shrinkage:
            below = below * (reach > 0)
        ends = (*below.shape[:-1], 1)
        return jnp.diff(jnp.concatenate([jnp.zeros(ends), below, jnp.ones(ends)], axis=-1), axis=-1)

    def prepare(self, grid: Grid) -> Arrays:
        matrix, chance = self.transition(grid), self.moulting(grid)
        if chance is None:
            return {"transition": matrix}
        if varies(chance, "year") and len(matrix) == 1:  # keeps a matrix for every year out of the loop
            return {"transition": matrix, "moulting": chance}
        staying = np.eye(grid.shape[2]).reshape((1,) * 4 + matrix.shape[-2:])
        return {"transition": chance[..., None] * matrix + (1 - chance[..., None]) * staying}

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        if "moulting" not in prepared:
            return _moved(numbers, prepared["transition"]), {}
        moulting = numbers * prepared["moulting"]
        return numbers - moulting + _moved(moulting, prepared["transition"]), {}

    def _spans(self, grid: Grid) -> tuple[np.ndarray, Value]:
        """The lengths of the seasons in which it runs, and the years of growth that each step stands for."""
        running = np.isin(grid.seasons, grid.seasons_of(self.name) or grid.seasons)
        lengths = np.asarray(grid.season_lengths)[running]
        if np.ptp(lengths) == 0:  # one matrix then serves every season
            return lengths, as_cells(1 / len(lengths))
        return lengths, np.where(running.reshape(grid.duration.shape), grid.duration / lengths.sum(), 1.0)


def _moved(numbers: Array, transition: Array) -> Array:
    """As a matrix product, which then serves a whole batch of populations, as in an equilibrium's solve."""
    return jnp.einsum("acf,acft->act", numbers, transition)
