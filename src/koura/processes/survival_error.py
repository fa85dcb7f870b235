from typing import Any, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.bin_ranges import bins_between, require_bins
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, derived, labels, number, setting
from koura.framework.components.resolver import Resolver
from koura.processes.state_error import StateError

EMPTY = 1e-100  # stands in for no animals, so that the logarithm is finite
_AXES = ("year", "area", "category", "bin")


@component("survival_error")
class SurvivalError(StateError):
    """Lognormal error in the numbers of each bin, once a year: the step of a state-space age or size model.

    N' = N exp(e), and the objective gains ln sd + e^2 / (2 sd^2)

    What is estimated is each ln N', and e follows from it. There is no error at equilibrium, nor in a
    projection from the mode. Nielsen & Berg (2014).
    """

    structures = ("age", "size")

    sd: Value = number("The standard deviation of e.", valid=POSITIVE, varies_by=_AXES)
    years: tuple[Any, Any] | None = setting(
        "The first and last year with an estimated error. Default: all.", object, None, pair=True
    )
    bins: tuple[float, float] | None = setting(
        "The first and last age, or lower edge, with an error. Default: all.", float, None, pair=True
    )
    categories: tuple[str, ...] | None = labels("The categories with an error. Default: all.", "category")
    areas: tuple[str, ...] | None = labels("The areas with an error. Default: all.", "area")
    state: Value | None = number(
        "ln(numbers) after this step. Default: estimated in each of those years and cells, from where the "
        "model would be without error.",
        None,
        varies_by=_AXES,
        passing=True,
    )

    starts_without_error: bool = derived(False, compiled=False)

    def resolve(self, resolver: Resolver) -> Self:
        grid = resolver.grid
        first, last = resolver.years(f"{self.address}.years", self.years or ("first", "last"))
        require_bins(resolver, f"{self.address}.bins", self.bins or ())
        years = range(first, last + 1)
        resolved = self.with_states(resolver, self._each_state(grid, years), years)
        self._refuse_idle_states(resolver, resolved.has_state(grid))
        return attrs.evolve(resolved, starts_without_error=self.state is None)

    def cells(self, grid: Grid) -> np.ndarray:
        bins = bins_between(grid, self.bins)
        chosen = grid.mask("area", self.areas) * grid.mask("category", self.categories) * bins
        return np.broadcast_to(chosen[0, 0], grid.shape)

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        if "state" not in prepared:
            return numbers, {"error": jnp.zeros_like(numbers)}
        state, estimated = prepared["state"], prepared["estimated"]
        before = jnp.where(estimated, numbers + EMPTY, 1.0)  # even unused, ln of no animals has no slope
        drawn = prepared.get("error", 0.0)
        moved = jnp.where(estimated, jnp.exp(state), numbers * jnp.exp(drawn))
        return moved, {"error": jnp.where(estimated, state - jnp.log(before), drawn)}

    def _each_state(self, grid: Grid, years: range) -> dict[str, Any]:
        """As a model file would have it: estimated in the chosen years and cells, and unused in the rest."""
        cells, inner, by = self.cells(grid), dict[str, Any](), list[str]()
        for axis, others in (("bin", (0, 1)), ("category", (0, 2)), ("area", (1, 2))):
            if len(levels := grid.labels(axis)) > 1:
                chosen = np.asarray(cells.any(axis=others))
                inner = {level: inner if used else 0.0 for level, used in zip(levels, chosen, strict=True)}
                by.insert(0, axis)
        by_year = {str(year): inner if year in years else 0.0 for year in grid.years[: grid.year_count]}
        return {"by": ["year", *by], "start": 0.0, **by_year}

    def _refuse_idle_states(self, resolver: Resolver, has_state: np.ndarray) -> None:
        index = resolver.parameters[f"{self.address}.state"].index
        if isinstance(index, np.ndarray):
            index, used = np.broadcast_arrays(index[: len(has_state), 0], has_state > 0)
            if len(idle := np.setdiff1d(index[index >= 0], index[used])):
                cause = "is outside the years and cells that have an error, so cannot be estimated; write 0"
                raise resolver.error(resolver.estimates[idle[0]].name, cause)
