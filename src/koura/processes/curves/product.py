import functools
import math
import operator
from collections.abc import Iterator

import attrs

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import part
from koura.framework.components.profile import Profile


def needing_grid(curve: Curve) -> Curve | None:
    """The curve, or one at any depth inside it, that `shape` alone would get wrong."""
    if isinstance(curve, Composite):
        return next(filter(None, map(needing_grid, curve.inner())), None)
    return curve if type(curve).needs_grid else None


def faults_of_reshaping(key: str, curve: Curve) -> Iterator[tuple[str, str]]:
    """For a curve that is read by its `shape`."""
    if found := needing_grid(curve):
        cause = f"cannot hold a curve of type {found.type_name}"
        yield (
            key,
            f"{cause}, which may stand only alone, in a `switch` or in a `product` that is not rescaled",
        )


@component()
class Composite(Curve):
    """A curve made from others, which it follows in being over age or over length."""

    def inner(self) -> tuple[Curve, ...]:
        raise NotImplementedError

    def axes(self) -> set[str]:
        """What the curves inside are functions of."""
        axes: set[str] = set()
        for curve in self._inheriting():
            axes |= curve.axes() if isinstance(curve, Composite) else {curve.over or curve.usually_over}
        return axes

    def mixed(self, grid: Grid) -> bool:
        return grid.structure == "age" and len(self.axes()) > 1

    def varies_by_bin(self) -> bool:
        return super().varies_by_bin() or any(c.over is None and c.varies_by_bin() for c in self.inner())

    def profile(self, grid: Grid) -> Profile:
        return Curve.profile(attrs.evolve(self, over=min(self.axes())), grid)

    def _inheriting(self) -> Iterator[Curve]:
        for curve in self.inner():
            yield curve if type(curve).needs_grid else attrs.evolve(curve, over=curve.over or self.over)


@component("product")
class Product(Composite):
    """Several curves multiplied together. In an age model, some may be over age and others over length."""

    of: tuple[Curve, ...] = part(
        "Curves by name, or each written in place as `[....of.NAME]`.", "curve", many=True
    )

    def inner(self) -> tuple[Curve, ...]:
        return self.of

    def rescales(self) -> bool:
        return bool(self.peak_at_one or self.mean_one_over)

    def shape(self, x: Value) -> Value:
        return math.prod(curve(x) for curve in self.of)

    def profile(self, grid: Grid) -> Profile:
        if not (self.mixed(grid) or needing_grid(self)):
            return super().profile(grid)
        profiles = (curve.profile(grid) for curve in self._inheriting())
        return functools.reduce(operator.mul, profiles) * self.scale

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if self.rescales():
            yield from faults_of_reshaping("of", self)
            if self.mixed(grid):
                yield "of", "curves over both age and length cannot be rescaled together"
