from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.errors import nearest
from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.formula import Formula
from koura.framework.components.grid import Grid
from koura.framework.components.keys import derived, number, setting
from koura.framework.components.resolver import Resolver


@component("formula")
class FormulaCurve(Curve):
    """Any formula of x, the age or length, for a shape that no other curve has."""

    formula: str = setting('As in "most * logistic((x - midpoint) / width)".', str)
    given: dict[str, Value] | None = number(
        "The numbers that it names, as in `{ most = 0.9, width = { start = 2 } }`.", None, named=True
    )

    parsed: Formula = derived()

    def resolve(self, resolver: Resolver) -> Self:
        parsed, given = resolver.formula(f"{self.address}.formula", self.formula), self.given or {}
        for name in parsed.names:
            if name not in ("x", *given):
                cause = f"names {name}, which is neither x nor in `given`. {nearest(name, given)}"
                raise resolver.error(f"{self.address}.formula", cause)
        for name in given:
            if name == "x" or name not in parsed.names:
                raise resolver.error(
                    f"{self.address}.given.{name}", "has no effect on the formula; remove it"
                )
        return attrs.evolve(self, parsed=parsed)

    def shape(self, x: Value) -> Value:
        values = {**(self.given or {}), "x": x}
        known = all(isinstance(value, np.ndarray) for value in values.values())
        return self.parsed.evaluate(values.__getitem__, np if known else jnp)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        faults = list(super().check(grid))
        yield from faults
        if self.over and not faults:  # otherwise an enclosing curve may say what x is
            profile = self.profile(grid)
            values = np.asarray(profile.by_bin if profile.by_length is None else profile.by_length)
            if len(wrong := values[~(np.isfinite(values) & (values >= 0))]):
                yield "formula", f"gives {wrong[0]:g} at the start values, but must give 0 or more"
