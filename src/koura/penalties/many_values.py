"""One prior on each of many values."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import part, setting
from koura.framework.components.penalty import Penalty
from koura.framework.components.prior import Prior
from koura.framework.components.results import Results
from koura.penalties.vectors import OfVector


@component("prior_on_each")
class PriorOnEach(OfVector):
    """A prior on each value of a vector, such as strengths that are formulas. It has no Jacobian."""

    prior: Prior = part("The density.", "prior")

    def score(self, results: Results) -> Array:
        return self.weight.reshape(()) * jnp.sum(self.prior.score(self.vector()))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if not self.prior.support.holds(self.vector()).all():
            yield "of", f"must be {self.prior.support} throughout, for its prior"


@component("prior_on_curve")
class PriorOnCurve(Penalty):
    """A prior on a curve's value in each of some bins, such as natural mortality at the best known ages."""

    curve: Curve = part("The curve, as it is in the first year.", "curve")
    range: tuple[float, float] = setting(
        "The first and last age, or lower edge, that count.", float, pair=True
    )
    prior: Prior = part("The density.", "prior")

    def score(self, results: Results) -> Array:
        return jnp.sum(self.prior.score(self._values(results.history.grid)))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if not set(self.range) <= set(grid.bin_starts):
            yield (
                "range",
                f"must be two of the model's bins, from {grid.bin_starts[0]:g} to {grid.bin_starts[-1]:g}",
            )
        elif not any(self.curve.check(grid)) and not self.prior.support.holds(self._values(grid)).all():
            yield "curve", f"must be {self.prior.support} throughout the range, for its prior"

    def _values(self, grid: Grid) -> Value:
        first, last = map(grid.bin_starts.index, self.range)
        return (grid.profile_of(self.curve).at_bin(grid) * np.ones(grid.bins.shape))[0, ..., first : last + 1]
