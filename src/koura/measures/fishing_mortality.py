from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp

from koura.framework.components.arrays import Array
from koura.framework.components.bin_ranges import bins_between, require_bins
from koura.framework.components.component import component
from koura.framework.components.fleet import Fleet
from koura.framework.components.history import History
from koura.framework.components.keys import labels, part, setting
from koura.framework.components.measure import Measure, with_fleets
from koura.framework.components.resolver import Resolver

_TINY = 1e-100  # gives the cells of an empty bin equal weights


@component("mean_f")
class MeanF(Measure):
    """Fishing mortality, summed over the seasons and averaged over a range of bins: Fbar.

    It counts dead discards. Under Pope's method, F = -ln(1 - share killed), divided among the fleets as the
    deaths are. Within a bin, areas and categories are weighted by their numbers as fishing begins.
    """

    flow = is_ratio = True

    bins: tuple[float, float] | None = setting(
        "The first and last age, or lower edge. Each bin counts equally. Default: all.",
        float,
        None,
        pair=True,
    )
    fleets: tuple[Fleet, ...] | None = part("The fleets. Default: all.", "fleet", None, many=True)
    categories: tuple[str, ...] | None = labels("The categories counted. Default: all.", "category")

    def resolve(self, resolver: Resolver) -> Self:
        require_bins(resolver, f"{self.address}.bins", self.bins or ())
        return with_fleets(self, resolver)

    def amounts(self, history: History) -> tuple[Array, None]:
        return self.series(history), None

    def series(self, history: History, *, yearly: bool = False, areas: Sequence[str] | None = None) -> Array:
        grid, fleets, total = history.grid, self.fleets or (), 0.0
        for process in dict.fromkeys(fleet.process for fleet in fleets):
            hazards = history.output(process, "hazard")
            hazard = sum(hazards[:, :, fleet.position] for fleet in fleets if fleet.process == process)
            weights = (_numbers_before(history, process) + _TINY) * grid.mask("category", self.categories)
            top, bottom = (
                self.pooled(cells, grid, False, areas).sum(axis=3) for cells in (hazard * weights, weights)
            )
            total = total + top / bottom
        chosen = bins_between(grid, self.bins)[0]
        return self.pooled(jnp.sum(total * chosen, axis=3) / chosen.sum(), grid, yearly, None)

    def own_unit(self, weight_unit: str) -> str:
        return "per year"


def _numbers_before(history: History, process: str) -> Array:
    """[year, season, area, category, bin]."""
    seasons = [(season, steps) for season, steps in enumerate(history.grid.steps) if process in steps]
    return history.by_season(
        {season: history.record.numbers[season, steps.index(process)] for season, steps in seasons}
    )
