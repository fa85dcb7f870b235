from typing import Any, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.errors import nearest
from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import (
    FRACTION,
    NON_NEGATIVE,
    REQUIRED,
    Number,
    derived,
    labels,
    number,
    part,
    setting,
)
from koura.framework.components.observation import refuse_rows
from koura.framework.components.process import Process
from koura.framework.components.profile import Profile
from koura.framework.components.resolver import Resolver, as_list
from koura.framework.components.row_cells import BIN_COLUMNS, RowCells, require_season
from koura.framework.components.source import Source
from koura.processes.catch_equations import log_shortfall
from koura.processes.maturation import crossed_pair

_TINY = 1e-100
_IN_YEAR = Number(about="1 in the model's years, and 0 at an equilibrium.", passing=True, usual=0.0)


@component("tagging")
class Tagging(Process):
    """Moves given numbers of animals into tagged categories, which may then grow and die in their own way.

    Each row's animals are drawn from those that it covers, in proportion to numbers x selectivity. Observe
    them with `proportion`. Tagged categories are empty at every equilibrium, so each adds only its share of
    the cost. Where tags need no biology of their own, a [tags] table is simpler.
    """

    structures = ("age", "size")

    untagged: tuple[str, ...] = labels("The categories that animals leave.", "category", REQUIRED)
    tagged: Any = setting(
        'The category that each of those joins, in turn; or such a list by year: `{ 2001 = ["a", "b"] }`.',
        object,
    )
    releases: Source = part(f"Columns `year`, `season` and `released`. {BIN_COLUMNS}", "data")
    selectivity: Curve | None = part("Which of a row's animals are tagged. Default: any.", "curve", None)
    initial_mortality: Value = number("The share that die of tagging.", 0.0, valid=FRACTION)
    initial_shedding: Value = number(
        "The share of the rest that lose the tag at once, and stay untagged.", 0.0, valid=FRACTION
    )
    max_share: float = setting("The most of any age or size that can be tagged.", float, 0.99, valid=FRACTION)
    shortfall_weight: Value = number(
        "The weight on ln(released / tagged)^2, where there are too few.",
        1000.0,
        valid=NON_NEGATIVE,
        varies_by=(),
    )

    in_year: Value = derived()
    pairs: tuple[tuple[str, str], ...] = derived(())
    at_length: bool = derived(False)
    # Each is [year, season, row, ...], for the rows of that time; "joins" is [year, 1, untagged, category].
    table: dict[str, np.ndarray] = derived()

    def resolve(self, resolver: Resolver) -> Self:
        grid, source = resolver.grid, self.releases
        covered = RowCells.read(source, grid)
        running = np.isin(grid.seasons, grid.seasons_of(self.name) or grid.seasons)
        covered = attrs.evolve(covered, seasons=covered.seasons * running[None])
        refuse_rows(source.rows, ~covered.seasons.any(axis=1), f"{self.name} does not run in that season")
        require_season(source, covered)
        source.rows.require_unique(covered.keys(source, grid))
        joins = self._joins(resolver, covered.year)
        season = covered.seasons.argmax(axis=1)
        time = covered.year * len(grid.seasons) + season
        place = np.array([np.count_nonzero(time[:row] == time[row]) for row in range(len(time))])
        columns = {
            "released": source.rows.numbers(source.column("released"), minimum=0),
            "areas": covered.areas,
            "categories": covered.categories[:, self._leaving(grid)],
            "bins": covered.bins,
        }
        table = {"joins": joins}
        for key, column in columns.items():
            table[key] = np.zeros((len(grid.years), len(grid.seasons), place.max() + 1, *column.shape[1:]))
            table[key][covered.year, season, place] = column
        return attrs.evolve(
            self,
            tagged=None,
            in_year=resolver.number(f"{self.address}.in_year", {"by": "year", "value": 1}, _IN_YEAR),
            pairs=tuple(
                (self.untagged[at], grid.categories[to]) for at, to in np.argwhere(joins.any(axis=(0, 1)))
            ),
            at_length=covered.at_length,
            table=table,
        )

    def moves(self) -> tuple[tuple[str, str], ...]:
        return self.pairs

    def marks(self) -> tuple[str, ...]:
        return tuple(joined for _, joined in self.pairs)

    def prepare(self, grid: Grid) -> Arrays:
        if len(self.in_year) < grid.year_count:  # an equilibrium
            return {}
        leaving = self._leaving(grid)

        def of_untagged(value: Value) -> Value:
            return value[:, :, :, leaving] if value.shape[3] > 1 else value

        profile = grid.profile_of(self.selectivity) if self.selectivity else Profile()
        prepared = {key: array[: len(self.in_year)] for key, array in self.table.items()}
        prepared["released"] = prepared["released"] * self.in_year[..., 0, 0]
        if self.at_length:
            by_length = 1.0 if profile.by_length is None else profile.by_length[..., None, :]
            prepared["lengths"] = of_untagged(grid.length_given_age * by_length)
        return prepared | {
            "leaving": np.eye(len(grid.categories))[leaving][None, None],
            "selected": of_untagged(profile.by_bin if self.at_length else profile.at_bin(grid)),
            "keeping": of_untagged((1 - self.initial_mortality) * (1 - self.initial_shedding)),
            "staying": of_untagged((1 - self.initial_mortality) * self.initial_shedding),
        }

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        if "released" not in prepared:
            return numbers, {"asked": jnp.zeros(()), "handled": jnp.zeros(())}
        untagged = jnp.einsum("uc,acb->aub", prepared["leaving"], numbers)
        exposed = untagged * prepared["selected"]
        if self.at_length:
            exposed = jnp.einsum("...bl,...b->...l", prepared["lengths"], exposed)
        covers = prepared["areas"], prepared["categories"], prepared["bins"]
        available = jnp.einsum("ra,ru,rb,aub->r", *covers, exposed)
        rate = jnp.where(available > _TINY, prepared["released"] / jnp.maximum(available, _TINY), 0.0)
        share = jnp.einsum("ra,ru,rb,r->aub", *covers, rate)
        if self.at_length:
            share = jnp.einsum("...bl,...l->...b", prepared["lengths"], share)
        handled = untagged * jnp.minimum(share * prepared["selected"], self.max_share)
        joined = jnp.einsum("uc,aub->acb", prepared["joins"], handled * prepared["keeping"])
        left = jnp.einsum("uc,aub->acb", prepared["leaving"], handled * (1 - prepared["staying"]))
        return numbers - left + joined, {"asked": prepared["released"].sum(), "handled": handled.sum()}

    def penalties(self, history: History) -> Arrays:
        asked, handled = (history.output(self.name, key) for key in ("asked", "handled"))
        missed = log_shortfall(asked, handled)
        return {f"shortfall.{self.name}": self.shortfall_weight.reshape(()) * jnp.sum(missed**2)}

    def _leaving(self, grid: Grid) -> np.ndarray:
        return np.array([grid.categories.index(name) for name in self.untagged])

    def _joins(self, resolver: Resolver, rows: np.ndarray) -> np.ndarray:
        grid, address = resolver.grid, f"{self.address}.tagged"
        joins = np.zeros((len(grid.years), 1, len(self.untagged), len(grid.categories)))
        crossed = None
        for row in np.unique(rows):
            written = self.tagged.get(str(grid.years[row])) if isinstance(self.tagged, dict) else self.tagged
            if written is None:
                raise resolver.error(address, f"has no categories for the releases of {grid.years[row]}")
            if len(names := as_list(written)) not in (1, len(self.untagged)):
                raise resolver.error(address, "needs one category, or one for each of `untagged`")
            names *= len(self.untagged) // len(names)
            for at, name in enumerate(names):
                if name not in grid.categories or name in self.untagged:
                    others = [other for other in grid.categories if other not in self.untagged]
                    raise resolver.error(
                        address, f"{name!r} is not a tagged category. {nearest(name, others)}"
                    )
                joins[row, 0, at, grid.categories.index(name)] = 1
            crossed = crossed or crossed_pair(grid, list(zip(self.untagged, names, strict=True)))
        if crossed:
            resolver.warn(address, f"{crossed} as in `untagged`")
        return joins
