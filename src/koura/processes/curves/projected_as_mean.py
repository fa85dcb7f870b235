from collections.abc import Iterator
from typing import Any, Self

import attrs
import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import derived, part, setting
from koura.framework.components.resolver import Resolver
from koura.processes.curves.product import Composite, faults_of_reshaping


@component("projected_as_mean")
class ProjectedAsMean(Composite):
    """Another curve, which in projected years is its own mean over some of the model's.

    Reference points take the last year's, unless they name years of their own.
    """

    of: Curve = part("The curve, over age alone or length alone.", "curve")
    years: tuple[Any, Any] = setting("The first and last year of the mean.", object, pair=True)

    rows: tuple[int, int] = derived((0, 1))
    year_count: int = derived(1)

    def resolve(self, resolver: Resolver) -> Self:
        grid = resolver.grid
        first, last = (year - grid.first_year for year in resolver.years(f"{self.address}.years", self.years))
        return attrs.evolve(self, rows=(first, last + 1), year_count=grid.year_count)

    def inner(self) -> tuple[Curve, ...]:
        return (self.of,)

    def fixed_ahead(self) -> tuple[Curve, ...]:
        return (self.of,)

    def shape(self, x: Value) -> Value:
        values = self.of(x)
        if len(values) <= self.year_count:
            return values
        mean = values[slice(*self.rows)].mean(axis=0, keepdims=True)
        return jnp.concatenate(
            [values[: self.year_count], jnp.repeat(mean, len(values) - self.year_count, axis=0)]
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from faults_of_reshaping("of", self)
        if self.mixed(grid):
            yield "of", "is over both age and length; take the mean of each part"
