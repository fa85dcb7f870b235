"""Curves over age or length: selectivity, maturity, weight, the sizes of recruits."""

from collections.abc import Callable, Iterator
from typing import ClassVar, Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.errors import InputError, Problem
from koura.framework.components.alone import alone
from koura.framework.components.arrays import NOT_BY_BIN, Array, Value, along, midpoints, varies
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import (
    NON_NEGATIVE,
    POSITIVE,
    Number,
    as_cells,
    keys_of,
    number,
    setting,
)
from koura.framework.components.profile import Profile

OLDER_AGES = 100  # how far past the last age a plus group is followed


@component(family="curve")
class Curve(Component):
    """A function of age or length. A new curve declares its keys and defines `shape`."""

    has_section = True
    must_be_used = True
    usually_over: ClassVar[str] = "age"
    # Whether its values need more than x, such as the spread of lengths, so that only `profile` gives them.
    needs_grid: ClassVar[bool] = False

    over: str | None = setting(
        "What the curve is a function of, in an age model. `length` is the mean length at age unless the "
        "population has `lengths`. Default: that of the enclosing curve, or else age.",
        str,
        None,
        choices=("age", "length", "mean_length"),
    )
    peak_at_one: bool = setting("Divide by the largest value over the bins.", bool, False)
    smooth_peak: bool = setting(
        "With `peak_at_one`: take the peak of a smooth line through the bins' values. The largest bin "
        "changes in jumps as a dome moves, which can stall a fit.",
        bool,
        False,
    )
    mean_one_over: tuple[float, float] | None = setting(
        "Divide by the mean over the bins from the first value to the second.", float, None, pair=True
    )
    scale: Value = number("Multiplies the curve, after any such division.", 1.0, valid=NON_NEGATIVE)

    def shape(self, x: Value) -> Value:
        """The curve at x, before scaling. `x` runs along the last axis."""
        raise NotImplementedError(f"{type(self).__name__} must define `shape`")

    def on(self, grid: Grid) -> Self:
        """For calling with no model around it, where it names categories, areas or seasons."""
        return alone(self, grid)

    def __call__(self, x: Value) -> Value:
        if not self.address:
            return Curve.__call__(self._without_grid(), x)
        x = as_cells(x)
        values = self.shape(x)
        if not isinstance(values, jax.core.Tracer):  # as in checks, where JAX would compile each further step
            values = np.asarray(values)
        values = values * np.ones(x.shape)
        if self.peak_at_one:
            values = values / (
                _smooth_max(values) if self.smooth_peak else values.max(axis=-1, keepdims=True)
            )
        if self.mean_one_over:
            inside = (x >= self.mean_one_over[0]) & (x <= self.mean_one_over[1])
            values = (
                values * inside.sum(axis=-1, keepdims=True) / (values * inside).sum(axis=-1, keepdims=True)
            )
        return values * self.scale

    def profile(self, grid: Grid) -> Profile:
        over = self.over or self.usually_over
        if over == "age" or grid.structure != "age":
            return Profile(self(grid.bins))
        if over == "length" and grid.lengths:
            return Profile(1.0, self(midpoints(grid.lengths)))
        lengths = grid.length_at_age
        assert lengths is not None
        return Profile(lengths.through_plus_group(lambda older: self(lengths.mean_in(older)), grid))

    def _without_grid(self) -> Self:
        try:
            return alone(self, Grid())
        except InputError as error:
            advice = (
                "If it names categories, areas or seasons, call `curve.on(grid)` with a grid that has them."
            )
            raise InputError(*error.problems, Problem("", type(self).__name__, advice)) from None

    def fixed_ahead(self) -> tuple["Curve", ...]:
        """The curves inside whose values in projected years it never reads."""
        return ()

    def varies_by_bin(self) -> bool:
        keys = [getattr(self, name) for name, key, _ in keys_of(type(self)) if isinstance(key, Number)]
        numbers = (value for key in keys for value in (key.values() if isinstance(key, dict) else [key]))
        return any(value is not None and varies(value, "bin") for value in numbers)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        over = self.over or self.usually_over
        if grid.structure == "age" and over != "age" and grid.length_at_age is None:
            yield "over", "a curve over length needs [population.length_at_age]"
        if grid.structure != "age" and self.over in ("age", "mean_length"):
            yield "over", f"a {grid.structure} model has no ages"
        if over == "length" and grid.lengths and self.varies_by_bin():
            yield "over", "values by bin are by age; for values at lengths use a `piecewise` curve"
        if self.smooth_peak and not self.peak_at_one:
            yield "smooth_peak", "needs `peak_at_one = true`"
        if self.mean_one_over and (over == "age" or grid.structure != "age"):
            low, high = self.mean_one_over
            if not np.any((grid.bins >= low) & (grid.bins <= high)):
                yield "mean_one_over", f"no bin lies between {low:g} and {high:g}"


def _smooth_max(values: Array) -> Array:
    """The top of a quadratic spline along the last axis. Unlike the maximum's, its gradient has no jumps."""
    ends = [(0, 0)] * (values.ndim - 1) + [(1, 1)]
    if values.shape[-1] > 2:  # a spline cuts corners by an eighth of the second difference
        values = values - jnp.pad(jnp.diff(values, 2), ends) / 8
    padded, top = jnp.pad(values, ends, mode="edge"), values.argmax(axis=-1, keepdims=True)
    left, middle, right = (jnp.take_along_axis(padded, top + step, axis=-1) for step in range(3))
    bend = 2 * middle - left - right
    offset = jax.lax.stop_gradient((right - left) / (2 * jnp.where(bend > 0, bend, 1.0)))
    return middle + offset * (right - left) / 2 - bend * (offset**2 / 2 + 1 / 8)


@component(family="length_at_age")
class LengthAtAge(Component):
    """The lengths of the animals of each age."""

    plus_group_mortality: Value | None = number(
        "Makes the last age a mixture of all older ones, which die at this rate, as in "
        '`"process.natural.M"`. Default: its animals stay the length of that age.',
        None,
        unit="per year",
        valid=POSITIVE,
        varies_by=NOT_BY_BIN,
    )
    plus_group_stops_growing: bool = setting(
        "Say that this default is meant, as in a published model, so that it earns no warning.", bool, False
    )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.plus_group_stops_growing and self.plus_group_mortality is not None:
            yield "plus_group_stops_growing", "contradicts `plus_group_mortality`; keep one"

    def through_plus_group(self, at_age: Callable[[Grid], Array], grid: Grid) -> Array:
        """`at_age(grid)`, whose fifth axis is age, with the last age's value averaged over older animals."""
        if self.plus_group_mortality is None:
            return at_age(grid)
        is_last = along("bin", np.arange(len(grid.ages)) == len(grid.ages) - 1)
        survival = jnp.exp(-self.plus_group_mortality)

        def weighted(years: Array) -> Array:
            found = at_age(attrs.evolve(grid, growth_elapsed=grid.growth_elapsed + years * is_last))
            share = survival**years * jnp.where(years < OLDER_AGES, 1 - survival, 1.0)
            return found * share.reshape(share.shape + (1,) * (found.ndim - share.ndim))

        mixed = jax.vmap(weighted)(np.arange(OLDER_AGES + 1.0)).sum(axis=0)
        return jnp.where(
            is_last.reshape(is_last.shape + (1,) * (mixed.ndim - is_last.ndim)), mixed, at_age(grid)
        )

    def mean_in(self, grid: Grid) -> Value:
        """The mean length of each age, `grid.growth_elapsed` into the year."""
        raise NotImplementedError

    def shares(self, grid: Grid) -> Array:
        """[year, season, area, category, age, length]; each age sums to one."""
        raise NotImplementedError


def idle_growth(growth_elapsed: Value | None, grid: Grid) -> Iterator[tuple[str, str]]:
    if growth_elapsed is not None and grid.length_at_age is None and np.any(growth_elapsed):
        cause = "has no effect without [population.length_at_age]"
        yield "growth_elapsed", f"{cause}; remove it, and give a `weight` if the animals are heavier then"
