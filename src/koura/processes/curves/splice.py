from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import derived, labels, part, setting
from koura.framework.components.resolver import Resolver
from koura.processes.curves.piecewise import Piecewise
from koura.processes.curves.product import Composite, faults_of_reshaping


@component("splice")
class Splice(Composite, Piecewise):
    """Another curve, with its low end replaced by straight lines between points.

    From the last point, a line runs to the other curve's value in the first bin whose age or midpoint is
    at least `joins_at`.

    Johnston & Butterworth (2021), section 1.8.
    """

    resolves_alone = True

    onto: Curve = part("The curve that holds from `joins_at` on.", "curve")
    joins_at: float = setting("The age or length from which the curve is unchanged.", float)
    categories: tuple[str, ...] | None = labels(
        "The categories whose low end is replaced. Default: all.", "category"
    )

    replaced: Value = derived(1.0)  # by category

    def resolve(self, resolver: Resolver) -> Self:
        checked = super().resolve(resolver)
        if (last := self.ordered[-1][0]) >= self.joins_at:
            raise resolver.error(f"{self.address}.joins_at", f"must come after the last point, {last:g}")
        return attrs.evolve(checked, replaced=resolver.grid.mask("category", self.categories))

    def inner(self) -> tuple[Curve, ...]:
        return (self.onto,)

    def shape(self, x: Value) -> Value:
        x, curve = jnp.broadcast_arrays(x, self.onto(x))
        joined = jnp.minimum(jnp.sum(x < self.joins_at, axis=-1, keepdims=True), x.shape[-1] - 1)
        right, high = (jnp.take_along_axis(array, joined, axis=-1) for array in (x, curve))
        left, low = self.ordered[-1]
        bridge = low + (high - low) * (x - left) / jnp.where(right > left, right - left, 1.0)
        low_end = jnp.where(x > left, bridge, Piecewise.shape(self, x))
        return jnp.where((x < self.joins_at) & (self.replaced > 0), low_end, curve)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from faults_of_reshaping("onto", self)
        axes = self.axes()
        if self.mixed(grid) or (grid.structure == "age" and self.over not in (None, *axes)):
            yield "onto", "must be over age alone or length alone, as the points are"
            return
        at_length = grid.structure == "age" and axes != {"age"}
        last = grid.lengths[-1] if at_length and grid.lengths else None if at_length else grid.bins.max()
        if last is not None and self.joins_at > last:
            yield "joins_at", f'is beyond the last bin, at {last:g}; if it is a length, say `over = "length"`'
