"""Processes: the steps that move a population."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax.numpy as jnp

from koura.errors import InputError, Problem
from koura.framework.components.alone import alone, grid_alone
from koura.framework.components.arrays import Array, Arrays
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.measure import Standing


@component(family="process")
class Process(Component):
    """A new process declares its keys and defines `prepare` and `step`. The rest is optional."""

    has_section = True
    must_be_used = True
    structures: ClassVar[tuple[str, ...]] = ("age", "size", "biomass")
    # Whether `step` is affine in the numbers, so that one solve gives the unfished equilibrium.
    linear: ClassVar[bool] = True
    once_a_year: ClassVar[bool] = False
    stochastic: ClassVar[bool] = False  # whether it defines `looking_ahead`

    def prepare(self, grid: Grid) -> Arrays:
        """All that depends on parameters alone. Arrays start with [year, season]; either may be 1 long."""
        raise NotImplementedError(f"{type(self).__name__} must define `prepare`")

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        """Moves numbers [area, category, bin] one step, and returns what measures may read.

        `prepared` holds this year and season's part of each array from `prepare`, and what `reads` and
        `calibrate` add.
        """
        raise NotImplementedError(f"{type(self).__name__} must define `step`")

    def apply(
        self, numbers: Any, grid: Grid, *, year: int = 0, season: int = 0, **read: Any
    ) -> tuple[Array, Arrays]:
        """`prepare`, then one `step`, with no model around them. `year` and `season` count from 0."""
        process, grid = alone(self, grid), grid_alone(grid)
        numbers = jnp.asarray(numbers, dtype=float)
        _refuse(process, _misfits(process, numbers, grid))
        arrays = process.prepare(grid)
        _refuse(process, _out_of_reach(arrays, grid, year, season))
        if type(process).reads is Process.reads:
            _refuse(process, (f"reads no {name!r}" for name in read if name not in arrays))
        prepared = {name: at_time(array, year, season) for name, array in arrays.items()}
        given = {name: jnp.asarray(value, dtype=float) for name, value in read.items()}
        return process.step(numbers.reshape(grid.shape), prepared | given)

    @property
    def links_areas(self) -> bool:
        """Whether what happens in one area depends on another."""
        return False

    @property
    def adds_animals(self) -> bool:
        """Whether it is a source, without which a population would be empty."""
        return False

    @property
    def sets_scale(self) -> bool:
        """Whether `calibrate` returns a "scale"."""
        return False

    def fills(self, grid: Grid) -> tuple[str, ...]:
        """For a source: the categories to which it adds animals."""
        return tuple(grid.categories)

    def moves(self) -> tuple[tuple[str, str], ...]:
        """The pairs of categories (from, to) between which it moves animals."""
        return ()

    def marks(self) -> tuple[str, ...]:
        """The categories that it fills only in the model's years, and that every equilibrium has empty."""
        return ()

    def reads(self) -> dict[str, tuple[Standing, int]]:
        """Measures that `step` needs, each with a lag in years. They arrive in `prepared`, as [area].

        They are absent while the unfished equilibrium is sought.
        """
        return {}

    def calibrate(self, unfished: Arrays, grid: Grid) -> Arrays:
        """Constants for `step`, from the unfished values of `reads`.

        The one called "scale" [area] also multiplies the unfished population of its stock.
        """
        return {}

    def capacity(self, grid: Grid) -> Array | None:
        """For a process that is not linear: numbers at or above the unfished equilibrium."""
        return None

    def looking_ahead(self, history: History, key: Array) -> Self:
        """A copy with its own random future drawn, for a stochastic projection."""
        return self

    def replaying(self, history: History) -> Self:
        """A copy that repeats a history's random errors, and not its states, in another stock."""
        return self

    def penalties(self, history: History) -> Arrays:
        """Terms of the objective, by label."""
        return {}

    def constants(self, history: History) -> Arrays:
        """For each of those that is the density of integrated parameters: the constant that it leaves out."""
        return {}

    def usual_measures(self) -> dict[str, dict[str, Any]]:
        """Measures that a model with this process has without declaring them."""
        return {}


def _refuse(process: Process, causes: Iterator[str]) -> None:
    if problems := [Problem("", type(process).__name__, cause) for cause in causes]:
        raise InputError(*problems)


def _misfits(process: Process, numbers: Array, grid: Grid) -> Iterator[str]:
    if grid.structure not in process.structures:
        yield f"is for {' or '.join(process.structures)} models, and this grid is of {grid.structure}"
    long_axes = [[size for size in shape if size > 1] for shape in (numbers.shape, grid.shape)]
    if long_axes[0] != long_axes[1] and numbers.shape != (math.prod(grid.shape),):
        yield f"has numbers of shape {numbers.shape}, but the grid's [area, category, bin] is {grid.shape}"


def _out_of_reach(arrays: Arrays, grid: Grid, year: int, season: int) -> Iterator[str]:
    """JAX would take the last row in place of one that is not there."""
    years = max((len(array) for array in arrays.values()), default=1)
    for axis, at, count in (("year", year, years), ("season", season, len(grid.seasons))):
        if (count > 1 or axis == "season") and not -count <= at < count:
            yield f"has no {axis} {at}: `{axis}` counts from 0 to {count - 1}"


def at_time(array: Array, year: Any, season: int) -> Array:
    return array[year if array.shape[0] > 1 else 0, season if array.shape[1] > 1 else 0]
