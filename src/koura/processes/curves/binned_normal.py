from collections.abc import Iterator

import jax.numpy as jnp

from koura.framework.components.arrays import NOT_BY_BIN, Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, as_cells, number, setting
from koura.framework.components.profile import Profile
from koura.processes.normal_cdf import cdf_choice, normal_cdf


@component("binned_normal")
class BinnedNormal(Curve):
    """The share of a normal distribution in each size bin, as for recruits. The end bins take the tails."""

    mean: Value = number("The mean size.", unit="length", valid=POSITIVE, varies_by=NOT_BY_BIN)
    cv: Value = number("The sd over the mean.", valid=POSITIVE, varies_by=NOT_BY_BIN)
    cutoff: float | None = setting(
        "All that lies more than this many sds from the mean joins the bin there.",
        float,
        None,
        valid=POSITIVE,
    )
    normal_cdf: str = cdf_choice()

    def shape(self, x: Value) -> Value:
        """With edges halfway between the sizes, for a curve that is drawn or is part of another."""
        return self._between((x[..., 1:] + x[..., :-1]) / 2)

    def profile(self, grid: Grid) -> Profile:
        return Profile(self.scale * self._between(as_cells(grid.sizes[1:-1])))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if not grid.sizes:
            yield "", "is for a size model"
        for key in ("peak_at_one", "mean_one_over"):
            if getattr(self, key):
                yield key, "does not apply to shares"

    def _between(self, inner_edges: Value) -> Value:
        score = (inner_edges / self.mean - 1) / self.cv
        below = normal_cdf(score, self.normal_cdf)
        if self.cutoff is not None:
            below = jnp.where(jnp.abs(score) > self.cutoff, 1.0 * (score > 0), below)
        return jnp.diff(below, axis=-1, prepend=0.0, append=1.0)
