from collections.abc import Iterator

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import part
from koura.processes.curves.product import Product


@component("shared_peak")
class SharedPeak(Product):
    """A product of curves over its largest value in any category, so that one sex peaks at 1 and the other
    lower.
    """

    of: tuple[Curve, ...] = part("Curves, all over age or all over length.", "curve", many=True)

    def shape(self, x: Value) -> Value:
        values = super().shape(x)
        return values / values.max(axis=(3, 4), keepdims=True)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if self.mixed(grid):
            yield "of", "curves over both age and length cannot be rescaled together"
