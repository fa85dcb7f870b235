"""Curves that are the share of a distribution in each size bin."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax.scipy.special import gammainc

from koura.framework.components.arrays import NOT_BY_BIN, Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, as_cells, number, setting
from koura.framework.components.profile import Profile
from koura.processes.normal_cdf import cdf_choice, normal_cdf

_TINY = 1e-100


@component()
class Binned(Curve):
    """A new one defines `between`."""

    needs_grid = True

    mean: Value = number("The mean size.", unit="length", valid=POSITIVE, varies_by=NOT_BY_BIN)
    cv: Value = number("The sd over the mean.", valid=POSITIVE, varies_by=NOT_BY_BIN)

    def between(self, edges: Value) -> Value:
        raise NotImplementedError

    def shape(self, x: Value) -> Value:
        """With edges halfway between the sizes, where there is no grid."""
        inner = (x[..., 1:] + x[..., :-1]) / 2
        ends = 2 * x[..., :1] - inner[..., :1], 2 * x[..., -1:] - inner[..., -1:]
        return self.between(jnp.concatenate([ends[0], inner, ends[1]], axis=-1))

    def profile(self, grid: Grid) -> Profile:
        return Profile(self.scale * self.between(as_cells(grid.sizes)))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        for key in ("peak_at_one", "mean_one_over"):
            if getattr(self, key):
                yield key, "does not apply to shares"
        if not grid.sizes:
            yield "", "is for a size model"


@component("binned_gamma")
class BinnedGamma(Binned):
    """The share of a gamma distribution in each size bin, as for recruits.

    What lies outside the bins, or above `max_size`, is left out, and the other shares are scaled up.
    """

    max_size: float | None = setting("The largest size. Default: the last edge.", float, None, valid=POSITIVE)

    def between(self, edges: Value) -> Value:
        shape = self.cv**-2
        below = gammainc(shape, jnp.clip(edges, _TINY, self.max_size) * shape / self.mean)
        shares = jnp.diff(below, axis=-1)
        return shares / (shares.sum(axis=-1, keepdims=True) + _TINY)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if not grid.sizes:
            return
        if self.max_size is not None and self.max_size <= grid.sizes[0]:
            yield "max_size", f"must be above {grid.sizes[0]:g}, where the bins begin"
        elif not (self.between(as_cells(grid.sizes)).sum(axis=-1) > 0.999).all():
            yield "mean", "puts next to nothing within the bins; is it in their unit?"


@component("binned_normal")
class BinnedNormal(Binned):
    """The share of a normal distribution in each size bin, as for recruits. The end bins take the tails."""

    cutoff: float | None = setting(
        "All that lies more than this many sds from the mean joins the bin there.",
        float,
        None,
        valid=POSITIVE,
    )
    normal_cdf: str = cdf_choice()

    def between(self, edges: Value) -> Value:
        score = (edges[..., 1:-1] / self.mean - 1) / self.cv
        below = normal_cdf(score, self.normal_cdf)
        if self.cutoff is not None:
            below = jnp.where(jnp.abs(score) > self.cutoff, 1.0 * (score > 0), below)
        return jnp.diff(below, axis=-1, prepend=0.0, append=1.0)
