from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Arrays, Value, varies
from koura.framework.components.component import component
from koura.framework.components.futures import Future, NotDrawn
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import POSITIVE, derived, number, part, setting
from koura.framework.components.measure import Standing
from koura.framework.components.process import Process
from koura.framework.components.resolver import Resolver

_TINY = 1e-290  # keeps the logarithm of an empty stock finite


@component("process_error")
class ProcessError(Process):
    """Lognormal error in each area's biomass, once a year: the step that makes a state-space model.

    B' = B exp(e), and the objective gains ln sd + e^2 / (2 sd^2)

    What is estimated is each year's ln(B' / unfished B), and e follows from it. The posterior is the same
    as if e were estimated, and is sampled much faster. There is no error at equilibrium, nor in a
    projection from the mode. Meyer & Millar (1999).
    """

    structures = ("biomass",)
    once_a_year = stochastic = True

    sd: Value = number("The standard deviation of e.", valid=POSITIVE, varies_by=("year", "area"))
    state: Value | None = number(
        "ln(biomass / unfished biomass) after this step. Default: estimated in each year and area, from 0.",
        None,
        varies_by=("year", "area"),
        passing=True,
    )
    integrate: bool = setting(
        "Treat the states as random effects: a fit integrates them out, so that `sd` can be estimated.",
        bool,
        False,
    )
    future: Future = part("How stochastic projections draw e.", "future", {"type": "prior"})

    biomass: Standing = derived()
    fitted_years: np.ndarray | None = (
        derived()
    )  # how many have a state; data, so that a peel compiles nothing
    drawn: Array | None = derived()  # [year, area], from the future's first year on

    def resolve(self, resolver: Resolver) -> Self:
        grid, state = resolver.grid, self.state
        if state is None:
            written = {"by": ["year", "area"] if len(grid.areas) > 1 else "year", "start": 0.0}
            key = attrs.fields(ProcessError).state.metadata["key"]
            state = resolver.number(f"{self.address}.state", written, key)
        if self.integrate:
            resolver.integrate(f"{self.address}.state")
        biomass = self.biomass
        if grid.seasons_of(self.name):
            written = {"type": "biomass", "before": self.name}
            biomass = resolver.build("measure", f"{self.address}.biomass", written)
        return attrs.evolve(self, state=state, biomass=biomass).up_to(grid.last_year, grid)

    def up_to(self, last_year: int, grid: Grid) -> Self:
        """The same process, with no error after a year."""
        return attrs.evolve(self, fitted_years=np.array([last_year - grid.first_year + 1]))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        for axis, count in (("year", grid.year_count), ("area", len(grid.areas))):
            if count > 1 and not varies(self.state, axis):
                yield "state", f"needs a value in each {axis}: give it `by`"

    def reads(self) -> dict[str, tuple[Standing, int]]:
        return {"biomass": (self.biomass, 0)}

    def calibrate(self, unfished: Arrays, grid: Grid) -> Arrays:
        return {"unfished": unfished["biomass"]}

    def prepare(self, grid: Grid) -> Arrays:
        if self.state is None:  # at equilibrium
            return {}
        state = self.state[..., 0, 0]
        if self.drawn is None:
            return {"state": state, "estimated": self._fitted(len(state), grid)[:, None, None]}
        first = self.future.first_row
        return {
            "state": state,
            "estimated": (np.arange(first + len(self.drawn)) < min(first, grid.year_count))[:, None, None],
            "error": jnp.pad(self.drawn, ((first, 0), (0, 0)))[:, None],
        }

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        if "state" not in prepared:
            return numbers, {"error": jnp.zeros(len(numbers))}
        before, unfished = prepared["biomass"] + _TINY, prepared["unfished"]
        estimated, drawn = prepared["estimated"], prepared.get("error", jnp.zeros(1))
        error = jnp.where(estimated, prepared["state"] - jnp.log(before / unfished), drawn)
        # Not numbers x exp(error): each year would then wait for all the arithmetic of the last.
        total = jnp.where(estimated, before, 1.0)  # even unused, 1 / a collapsed stock has no slope
        shares = numbers[..., 0] / total[:, None] if numbers.shape[1] > 1 else 1.0
        known = shares * (unfished * jnp.exp(prepared["state"]))[:, None]
        moved = jnp.where(estimated[:, None], known, numbers[..., 0] * jnp.exp(drawn)[:, None])
        return moved[..., None], {"error": error}

    def looking_ahead(self, history: History, key: Array) -> Self:
        first, years = self.future.first_row, len(history.grid.years)
        if isinstance(self.future, NotDrawn) or first >= years:
            return self
        sd = self.sd[first:, 0, :, 0, 0] if varies(self.sd, "year") else self.sd[:, 0, :, 0, 0]
        drawn = self.future.draw(key, self._errors(history), years - first, lambda normal: sd * normal)
        return attrs.evolve(self, drawn=drawn)

    def replaying(self, history: History) -> Self:
        errors = history.output(self.name, "error").sum(axis=1)
        return attrs.evolve(self, drawn=errors, future=attrs.evolve(self.future, first_row=0))

    def penalties(self, history: History) -> Arrays:
        errors = self._errors(history)
        sd = self.sd[: len(errors), 0, :, 0, 0]
        score = 0.5 * jnp.sum((errors / sd) ** 2)
        if history.binder.is_estimated(f"{self.address}.sd"):
            fitted = self._fitted(len(errors), history.grid)[:, None] * np.ones(errors.shape)
            score += jnp.sum(jnp.log(sd) * fitted)
        return {f"deviations.{self.address}": score}

    def constants(self, history: History) -> Arrays:
        errors = self._errors(history)
        fitted = self._fitted(len(errors), history.grid)[:, None] * np.ones(errors.shape)
        known = not history.binder.is_estimated(f"{self.address}.sd")
        each = 0.5 * np.log(2 * np.pi) + known * jnp.log(self.sd[: len(errors), 0, :, 0, 0])
        return {f"deviations.{self.address}": jnp.sum(each * fitted)} if self.integrate else {}

    def _fitted(self, count: int, grid: Grid) -> Array:
        """[year]: whether each of the first `count` has a state."""
        return np.arange(count) < (grid.year_count if self.fitted_years is None else self.fitted_years)

    def _errors(self, history: History) -> Array:
        """[year, area], in the model's years."""
        return history.output(self.name, "error")[: history.grid.year_count].sum(axis=1)
