from collections.abc import Iterator
from typing import Any, Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import NOT_BY_BIN, Array, Value, varies
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import (
    FRACTION,
    NON_NEGATIVE,
    Number,
    as_cells,
    choice,
    keys_of,
    number,
    setting,
)
from koura.framework.components.resolver import Resolver
from koura.processes.soft_limits import soft_step
from koura.processes.staged_growth import TwoPoint

_STEEPNESS = 200  # of the switch that stops animals from shrinking


@component("by_cohort")
class ByCohort(TwoPoint):
    """Like `two_point`, but each cohort grows from the length that it has, by each year's numbers.

    Each cohort keeps the L1 of its year of birth, while the asymptote follows each year's.
    No animal shrinks. Each age keeps the first year's cv or sd. An equilibrium has its year's own curve.
    Methot & Wetzel (2013).
    """

    changes_from: int | None = setting("Until this year, lengths stay as in the first.", int, None)
    carried_from: int | None = setting(
        "The first age that has its cohort's length; the younger follow each year's curve. "
        "Default: the first age above t1, and above the youngest.",
        int,
        None,
        valid=NON_NEGATIVE,
    )
    plus_group_renewal: Value | None = number(
        "The share of next year's plus group that is new to it. Default: it keeps its first length.",
        None,
        valid=FRACTION,
        varies_by=NOT_BY_BIN,
    )
    L1_of: str = choice(
        "Whose L1 the curve starts from, for ages past t1 that are not yet carried.", "cohort", "year"
    )
    growth_multiplier: Value | None = number(
        "By year of birth: multiplies a cohort's growth from t1 on. It is 1 for those born before the first "
        "year, and at an equilibrium.",
        None,
        valid=NON_NEGATIVE,
        varies_by=("year", "area", "category"),
        passing=True,
        usual=1.0,
    )

    def resolve(self, resolver: Resolver) -> Self:
        if self.carried_from is not None and self.carried_from <= self.t1:
            raise resolver.error(f"{self.address}.carried_from", "must be above `t1`")
        return super().resolve(resolver)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        for key in ("L1", "L2", "k"):
            if varies(getattr(self, key), "season"):
                yield key, "may vary by year, but not by season"
        for key in ("cv", "cv_last", "sd", "sd_last"):
            if key in self._yearly():
                yield key, "cannot vary by year, since each age keeps the first year's"
        if self.growth_multiplier is not None and not varies(self.growth_multiplier, "year"):
            yield "growth_multiplier", "must vary by year; to change all growth, change `k`"

    def central(self, grid: Grid) -> Value:
        if self._years() == 1:
            return super().central(grid)
        age, years = grid.bins - self.born_at, self.growth_elapsed + grid.growth_elapsed
        start, (young, pace) = self._starts(grid), self._of_cohorts(grid)
        gain = (self.grown(start, age, years) - start) * pace
        carried = start + gain * soft_step(gain, _STEEPNESS)
        return jnp.where(self._is_carried(grid), carried, self._uncarried(age + years, young, pace))

    def spread(self, grid: Grid, central: Value) -> Value:
        first = self._in_year(0)
        return TwoPoint.spread(first, grid, TwoPoint.central(first, grid))

    def _of_cohorts(self, grid: Grid) -> tuple[Value, Value]:
        """By year and age: the L1 and the `growth_multiplier` of the year of birth."""
        born = np.arange(self._years())[:, None] - np.asarray(grid.ages, dtype=int)[None]

        def at_birth(value: Value) -> Value:
            if not varies(value, "year"):
                return value
            return jnp.moveaxis(jnp.asarray(value)[np.maximum(born, 0), ..., 0], 1, -1)

        if self.growth_multiplier is None:
            return at_birth(self.L1), as_cells(1.0)
        return at_birth(self.L1), jnp.where(
            born[:, None, None, None] < 0, 1.0, at_birth(self.growth_multiplier)
        )

    def _uncarried(self, age: Value, young: Value, pace: Value) -> Value:
        """The mean length, for a cohort whose L1 is `young`."""
        origin = young if self.L1_of == "cohort" else self.L1
        on_curve = origin + pace * (self.grown(origin, self.t1, jnp.maximum(age - self.t1, 0)) - origin)
        if not self.t1:
            return on_curve
        line = self.at_birth + (young - self.at_birth) * jnp.maximum(age, 0) / self.t1
        return jnp.where(age <= self.t1, line, on_curve)

    def _is_carried(self, grid: Grid) -> np.ndarray:
        """Never the youngest, which has no length of the year before."""
        older = grid.bins >= self.carried_from if self.carried_from else grid.bins - self.born_at > self.t1
        return older & (grid.bins > grid.ages[0])

    def _yearly(self) -> dict[str, Value]:
        values = {
            name: getattr(self, name) for name, key, _ in keys_of(type(self)) if isinstance(key, Number)
        }
        return {name: value for name, value in values.items() if value is not None and varies(value, "year")}

    def _years(self) -> int:
        return max(map(len, self._yearly().values()), default=1)

    def _in_year(self, row: Any) -> Self:
        changes: Any = {name: jnp.asarray(value)[row][None] for name, value in self._yearly().items()}
        return attrs.evolve(self, **changes)

    def _starts(self, grid: Grid) -> Value:
        """The lengths as each year begins."""
        age, first = grid.bins - self.born_at, self._in_year(0)
        is_last = age == age[..., -1:]
        unchanged = (self.changes_from or grid.first_year) - grid.first_year
        of_cohorts = self._of_cohorts(grid)

        def advance(start: Array, row: Array) -> tuple[Array, Array]:
            year = self._in_year(row)
            young, pace = (jnp.asarray(one)[row][None] if len(one) > 1 else one for one in of_cohorts)
            gain = (year.grown(start, age, 1.0) - start) * soft_step(year.asymptote() - start, _STEEPNESS)
            end = jnp.where(
                self._is_carried(grid), start + pace * gain, year._uncarried(age + 1, young, pace)
            )
            renewal, oldest = year.plus_group_renewal, start[..., -1:]
            if renewal is not None:
                oldest = renewal * end[..., -2:-1] + (1 - renewal) * end[..., -1:]
            older = jnp.concatenate([start[..., :1], end[..., :-2], oldest], axis=-1)
            return jnp.where(row < unchanged, start, older), start[0]

        start = jnp.where(is_last, first.plus_group(age), first.mean(age))
        for value in (first.plus_group_renewal, first.growth_multiplier):
            start = start if value is None else start * np.ones(value.shape)
        return jax.lax.scan(advance, start, np.arange(self._years()))[1]
