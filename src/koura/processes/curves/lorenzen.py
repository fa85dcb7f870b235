from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import NOT_BY_BIN, Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import number, setting
from koura.framework.components.profile import Profile


@component("lorenzen")
class Lorenzen(Curve):
    """Mortality that is inverse to length, summed over a year's growth. It is a process's `relative`.

    ln(1 + gain / mean length), over its mean at the reference ages

    Under von Bertalanffy growth, gain = Linf (exp(k) - 1). Lorenzen (2000).
    """

    usually_over = "mean_length"
    needs_grid = True

    gain: Value = number("As above.", unit="length", varies_by=NOT_BY_BIN)
    reference_ages: tuple[int, int] = setting(
        "The first and last age, over which its mean is 1.", int, pair=True
    )
    growth_elapsed: Value | None = number(
        "How far into the year's growth the lengths are taken.", None, unit="years", varies_by=NOT_BY_BIN
    )

    def shape(self, x: Value) -> Value:
        return jnp.abs(jnp.log1p(self.gain / x))

    def profile(self, grid: Grid) -> Profile:
        values = super().profile(grid.later(self.growth_elapsed)).by_bin
        inside = self._is_reference(grid)
        return Profile(self.scale * values * inside.sum() / (values * inside).sum(axis=-1, keepdims=True))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if grid.structure != "age" or self.over not in (None, "mean_length"):
            yield "", "is a curve of the mean length at age, in an age model"
        elif not self._is_reference(grid).any():
            yield "reference_ages", "holds none of the model's ages"

    def _is_reference(self, grid: Grid) -> np.ndarray:
        return (grid.bins >= self.reference_ages[0]) & (grid.bins <= self.reference_ages[1])
