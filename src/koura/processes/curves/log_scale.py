"""Flexible curves, whose logarithm is given bin by bin or through knots."""

import math
from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Value, midpoints
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import choice, number, setting
from koura.framework.components.resolver import Resolver
from koura.processes.curves.piecewise import are_places


@component()
class OnLogScale(Curve):
    normalised_by: str = choice("What the curve is divided by.", "peak", "geometric_mean")
    normalised_over: tuple[float, float] | None = setting(
        "The ages or lengths among which that is found. Default: all.", float, None, pair=True
    )

    def logs(self, x: Value) -> Value:
        raise NotImplementedError

    def shape(self, x: Value) -> Value:
        logs = self.logs(x)
        low, high = self.normalised_over or (-math.inf, math.inf)
        inside = (x >= low) & (x <= high)
        if self.normalised_by == "peak":
            return jnp.exp(logs - jnp.where(inside, logs, -jnp.inf).max(axis=-1, keepdims=True))
        return jnp.exp(
            logs - (logs * inside).sum(axis=-1, keepdims=True) / inside.sum(axis=-1, keepdims=True)
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        bins = midpoints(grid.lengths) if self.over == "length" and grid.lengths else grid.bins
        if self.normalised_over and self.over != "mean_length":
            low, high = self.normalised_over
            if not np.any((bins >= low) & (bins <= high)):
                yield "normalised_over", f"no bin lies between {low:g} and {high:g}"


@component("walk")
class Walk(OnLogScale):
    """A random walk over the bins: each is the one before times exp(step)."""

    steps: Value = number('The step into each bin, as in `{ by = "bin", value = 0, 2 = { start = 1 } }`.')

    def logs(self, x: Value) -> Value:
        return jnp.cumsum(self.steps * np.ones((1,) * 4 + x.shape[-1:]), axis=-1)


@component("spline")
class Spline(OnLogScale):
    """The exponential of a cubic spline through knots, or of straight lines between them.

    A cubic runs on beyond the end knots, and lines stay level.
    """

    knots: dict[str, Value] = number(
        "The logarithm at each age or length, as in `{ 2 = -1, 6 = 0 }`.", named=True
    )
    joined_by: str = choice("What runs between the knots.", "cubics", "lines")
    first_slope: Value | None = number(
        "A cubic's slope at the first knot. Default: it has no bend there.", None
    )
    last_slope: Value | None = number("The same, at the last.", None)
    level_from: float | None = setting("The age or length from which it stays level.", float, None)

    def resolve(self, resolver: Resolver) -> Self:
        if len(self.knots) < 2 or not are_places(self.knots):
            raise resolver.error(
                f"{self.address}.knots", "needs two or more different ages or lengths as keys"
            )
        if self.joined_by == "lines" and not (self.first_slope is None and self.last_slope is None):
            raise resolver.error(f"{self.address}.joined_by", "lines take no `first_slope` or `last_slope`")
        return self

    def logs(self, x: Value) -> Value:
        names = sorted(self.knots, key=float)
        places = np.array([float(name) for name in names])
        values = [self.knots[name] for name in names]
        xp = np if isinstance(x, np.ndarray) else jnp
        x = x if self.level_from is None else xp.minimum(x, self.level_from)
        if self.joined_by == "lines":
            x = x.clip(places[0], places[-1])
            unit = np.eye(len(places))
            terms = np.stack([np.diff(unit, axis=0) / np.diff(places)[:, None], unit[:-1]])
        else:
            slopes = self.first_slope, self.last_slope
            terms = _cubics(places, [slope is not None for slope in slopes])
            values += [0.0 * values[0] if slope is None else slope for slope in slopes]
        piece = xp.clip(xp.searchsorted(places, x) - 1, 0, len(places) - 2)
        along = (x - xp.asarray(places)[piece])[..., None]
        basis = sum(xp.asarray(term)[piece] * along**power for power, term in enumerate(terms[::-1]))
        return jnp.sum(basis * jnp.stack(jnp.broadcast_arrays(*values), axis=-1), axis=-1)


def _cubics(places: np.ndarray, has_slope: list[bool]) -> np.ndarray:
    """[power, piece, number]: the spline is linear in its values and its two end slopes."""
    from scipy.interpolate import CubicSpline  # slow to import

    unit = np.eye(len(places) + 2)
    ends = [(1, row) if given else (2, 0 * row) for given, row in zip(has_slope, unit[-2:], strict=True)]
    return CubicSpline(places, unit[:-2], bc_type=ends).c
