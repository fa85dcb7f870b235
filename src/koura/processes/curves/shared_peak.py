from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import part
from koura.processes.curves.product import Product


@component("shared_peak")
class SharedPeak(Product):
    """A product of curves over its largest value in any category, so that only one sex peaks at 1."""

    of: tuple[Curve, ...] = part("Curves, all over age or all over length.", "curve", many=True)

    def rescales(self) -> bool:
        return True

    def shape(self, x: Value) -> Value:
        values = super().shape(x)
        return values / values.max(axis=(3, 4), keepdims=True)
