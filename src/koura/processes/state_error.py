"""What the processes of a state-space model share: estimated states, from which yearly errors follow."""

from collections.abc import Iterator
from typing import Any, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Arrays, Value, along
from koura.framework.components.component import component
from koura.framework.components.futures import Future, NotDrawn
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import derived, part, setting
from koura.framework.components.process import Process
from koura.framework.components.resolver import Resolver


@component()
class StateError(Process):
    """A subclass declares `sd` and `state`. Its `step` returns an "error" that rises one for one with the
    state, and replaces the numbers outright, so that each year's states meet only their neighbours'.
    """

    once_a_year = stochastic = True

    sd: Value
    state: Value | None
    integrate: bool = setting(
        "Treat the states as random effects: a fit integrates them out, so that `sd` can be estimated.",
        bool,
        False,
    )
    future: Future = part("How stochastic projections draw e.", "future", {"type": "prior"})

    fitted: np.ndarray | None = derived()  # [year]: 1 if it has states; data, so that a peel compiles nothing
    drawn: Array | None = derived()  # [year, area, category, bin], from the future's first year on

    def cells(self, grid: Grid) -> np.ndarray:
        """[area, category, bin]: 1 where there is an error. An axis of 1 has one error for all its levels."""
        raise NotImplementedError

    def with_states(self, resolver: Resolver, default: dict[str, Any], years: range) -> Self:
        """`default` is `state` as a model file would have it, and `years` are those with states."""
        state, address = self.state, f"{self.address}.state"
        if state is None:
            state = resolver.number(address, default, attrs.fields(type(self)).state.metadata["key"])
        if self.integrate:
            resolver.integrate(address)
        fitted = np.isin(resolver.grid.years, years) * 1.0
        return attrs.evolve(self, state=state, fitted=fitted, future=self.future.among(resolver, years))

    def up_to(self, last_year: int, grid: Grid) -> Self:
        """The same process, with no error after a year."""
        return attrs.evolve(self, fitted=self._fitted(grid) * (np.array(grid.years) <= last_year))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        assert self.state is not None
        counts = grid.year_count, *self.cells(grid).shape
        for axis, count, size in zip(
            ("year", "area", "category", "bin"), counts, self.state[:, 0].shape, strict=True
        ):
            if count > size:
                yield "state", f"needs a value in each {axis}: give it `by`"

    def prepare(self, grid: Grid) -> Arrays:
        """Where "estimated" holds, the "state" sets the numbers. Elsewhere they take any "error"."""
        if self.state is None:  # at equilibrium
            return {}
        count, first = len(self.state), self.future.first_row
        cells = self.cells(grid)[None, None] > 0
        if self.drawn is None:
            return {"state": self.state, "estimated": self._by_year(grid)[:count] & cells}
        earlier = along("year", np.arange(first + len(self.drawn)) < first)
        return {
            "state": self.state,
            "estimated": self._by_year(grid)[: len(earlier)] & earlier & cells,
            "error": jnp.pad(self.drawn, ((first, 0), (0, 0), (0, 0), (0, 0)))[:, None] * cells,
        }

    def looking_ahead(self, history: History, key: Array) -> Self:
        first, years = self.future.first_row, len(history.grid.years)
        if isinstance(self.future, NotDrawn) or first >= years:
            return self
        errors, count = self.errors(history), years - first
        shape = count, *errors.shape[1:]
        sd = jnp.broadcast_to(self.sd[first if len(self.sd) > 1 else 0 :, 0], shape).reshape(count, -1)
        drawn = self.future.draw(key, errors.reshape(len(errors), -1), count, lambda normal: sd * normal)
        return attrs.evolve(self, drawn=drawn.reshape(shape))

    def replaying(self, history: History) -> Self:
        return attrs.evolve(
            self, drawn=self._all_errors(history), future=attrs.evolve(self.future, first_row=0)
        )

    def errors(self, history: History) -> Array:
        """[year, area, category, bin], in the model's years."""
        return self._all_errors(history)[: history.grid.year_count]

    def has_state(self, grid: Grid) -> Array:
        """[year, area, category, bin]: 1 or 0, in the model's years."""
        return self._fitted(grid)[: grid.year_count, None, None, None] * self.cells(grid)[None]

    def penalties(self, history: History) -> Arrays:
        errors = self.errors(history)
        score = 0.5 * jnp.sum((errors / self.sd[: len(errors), 0]) ** 2)
        if history.binder.is_estimated(f"{self.address}.sd"):
            score += self._log_sds(history.grid)
        return {f"deviations.{self.address}": score}

    def constants(self, history: History) -> Arrays:
        total = 0.5 * np.log(2 * np.pi) * self.has_state(history.grid).sum()
        if not history.binder.is_estimated(f"{self.address}.sd"):
            total += self._log_sds(history.grid)
        return {f"deviations.{self.address}": total} if self.integrate else {}

    def _all_errors(self, history: History) -> Array:
        errors = history.output(self.name, "error").sum(axis=1)
        return errors.reshape(len(errors), *self.cells(history.grid).shape)

    def _log_sds(self, grid: Grid) -> Array:
        return jnp.sum(jnp.log(self.sd[: grid.year_count, 0]) * self.has_state(grid))

    def _fitted(self, grid: Grid) -> Array:
        return 1.0 * (np.arange(len(grid.years)) < grid.year_count) if self.fitted is None else self.fitted

    def _by_year(self, grid: Grid) -> Array:
        return self._fitted(grid).reshape(-1, 1, 1, 1, 1) > 0
