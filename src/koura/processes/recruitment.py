from collections.abc import Iterator
from typing import Any, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.errors import InputError, Problem
from koura.framework.components.arrays import Array, Arrays, Value, along, varies
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, POSITIVE, derived, labels, number, part, setting
from koura.framework.components.measure import Standing
from koura.framework.components.process import Process
from koura.framework.components.resolver import Resolver
from koura.processes.stock_recruit import StockRecruit

_BY = ("year", "area")


@component("recruitment")
class Recruitment(Process):
    """New animals, spread over the seasons in which it runs, over categories and over bins.

    recruits in a year = R0 x habitat x strength x stock_recruit(spawners / unfished spawners)

    With `mean_one_over`, the strengths of those years are divided by their mean (the Haist
    parameterisation), so that R0 is their mean recruitment. Priors apply to the strengths as written,
    which the table of parameters gives beside those that were used. Later years that follow their
    deviations, by `after` or `future`, follow those that were used.
    """

    structures = ("age", "size")

    R0: Value | None = number(
        "Unfished recruits a year, in each area.",
        None,
        unit="numbers",
        valid=NON_NEGATIVE,
        varies_by=("area",),
    )
    B0: Value | None = number(
        "In place of R0: the unfished value of `spawners` in each area, also called K.",
        None,
        unit="weight",
        valid=POSITIVE,
        varies_by=("area",),
    )
    stock_recruit: StockRecruit | None = part(
        "The curve. Default: recruitment is constant.", "stock_recruit", None
    )
    spawners: Standing | None = part("The measure that drives the curve and defines B0.", "measure", None)
    lag: int = setting("Years from that measure to recruitment.", int, 0, valid=NON_NEGATIVE)
    added_spawners: Value | None = number(
        "Added to each area's spawners before the curve is read, except at an equilibrium.",
        None,
        valid=NON_NEGATIVE,
        varies_by=_BY,
        passing=True,
        usual=0.0,
    )
    strength: Value = number(
        "Each year's multiplier; give it `deviations`. Its base is 1 at equilibrium.",
        1.0,
        valid=NON_NEGATIVE,
        varies_by=_BY,
        passing=True,
        usual=1.0,
    )
    mean_one_over: tuple[int, int] | None = setting(
        "The first and last year whose strengths are divided by their mean.", int, None, pair=True
    )
    mean_skips: tuple[int, ...] = setting("Years within those that are left alone.", int, (), many=True)
    habitat: Value = number(
        "A lasting multiplier, as when a reserve takes ground from the fishery. Reference points use "
        "the last.",
        1.0,
        valid=NON_NEGATIVE,
        varies_by=_BY,
    )
    capacity_multiplier: Value | None = number(
        "A lasting multiplier of both R0 and the spawners that the curve takes as unfished, so that "
        "steepness is kept, as in a change of regime. The unfished stock has the first year's. Default: 1.",
        None,
        valid=POSITIVE,
        varies_by=_BY,
    )
    categories: tuple[str, ...] | None = labels(
        "The categories that receive recruits. Default: all.", "category"
    )
    share: Value = number(
        "Relative shares by season and category, scaled to sum to 1. Default: equal.",
        1.0,
        valid=NON_NEGATIVE,
        varies_by=("year", "season", "area", "category"),
    )
    sizes: Curve | None = part(
        "Relative numbers by bin, scaled to sum to 1. Default: all in the first.", "curve", None
    )

    # By its deviations, whose divisor is not moved by draws that replace the last estimates.
    divided: bool = derived(False)

    def resolve(self, resolver: Resolver) -> Self:
        if (self.R0 is None) == (self.B0 is None):
            raise resolver.error(self.address, "needs either `R0` or `B0`")
        if self.spawners is None and (self.stock_recruit or self.B0 is not None):
            raise resolver.error(
                self.address, "needs `spawners`, the measure behind its stock-recruit curve or B0"
            )
        if self.added_spawners is not None and not self.follows_spawners:
            raise resolver.error(f"{self.address}.added_spawners", "has no effect without `stock_recruit`")
        if self.lag > resolver.grid.year_count + 100:
            raise resolver.error(f"{self.address}.lag", "is a number of years, and far longer than the model")
        first, last = resolver.grid.first_year, resolver.grid.last_year
        if self.mean_one_over:
            first, last = resolver.years(f"{self.address}.mean_one_over", list(self.mean_one_over))
        if any(not (self.mean_one_over and first < year < last) for year in self.mean_skips):
            raise resolver.error(
                f"{self.address}.mean_skips", "must lie between the years of `mean_one_over`"
            )
        if not self.mean_one_over:
            return self
        years = tuple(year for year in range(first, last + 1) if year not in self.mean_skips)
        return attrs.evolve(self, divided=resolver.divide_by_mean(f"{self.address}.strength", years))

    @property
    def follows_spawners(self) -> bool:
        return self.stock_recruit is not None

    @property
    def sets_scale(self) -> bool:
        return self.B0 is not None

    @property
    def adds_animals(self) -> bool:
        return True

    def fills(self, grid: Grid) -> tuple[str, ...]:
        return self.categories or tuple(grid.categories)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        key, amount = ("R0", self.R0) if self.B0 is None else ("B0", self.B0)
        if len(grid.areas) > 1 and not varies(amount, "area"):
            yield key, 'is for each area, not for all together: give it `by = "area"`'
        if not np.all(self._shares(grid).sum(axis=(1, 3)) > 0):
            yield "share", "is zero for every season and category that receives recruits"
        if varies(self.share, "area") and not (
            varies(self.share, "season") or varies(self.share, "category")
        ):
            yield "share", f"divides each area's own recruits; divide them among areas with `{key}`"
        if self.mean_one_over and not varies(self.strength, "year") and np.any(self.strength != 1):
            yield "mean_one_over", "needs a `strength` that varies by year"

    def reads(self) -> dict[str, tuple[Standing, int]]:
        return {"spawners": (self.spawners, self.lag)} if self.spawners else {}

    def calibrate(self, unfished: Arrays, grid: Grid) -> Arrays:
        capacity = self.capacity_multiplier
        first = {} if capacity is None else {"first_capacity": capacity[0, 0, :, 0, 0]}
        if self.B0 is None:
            return first | {"unfished": unfished["spawners"]} if self.spawners else {}
        level = self.B0[0, 0, :, 0, 0] * jnp.ones(len(grid.areas))
        return first | {"unfished": level, "scale": level / unfished["spawners"]}

    def prepare(self, grid: Grid) -> Arrays:
        shares = self._shares(grid)
        first_bin = along("bin", np.arange(grid.shape[2]) == 0) * 1.0
        sizes = self.sizes.profile(grid).at_bin(grid) if self.sizes else first_bin
        amount = (1.0 if self.R0 is None else self.R0) * self.habitat * self.strengths(grid)
        prepared = {
            "spread": shares
            / shares.sum(axis=(1, 3), keepdims=True)
            * sizes
            / sizes.sum(axis=4, keepdims=True),
            "amount": amount[..., 0, 0],
        }
        if self.capacity_multiplier is not None:
            prepared["capacity"] = self.capacity_multiplier[..., 0, 0]
            prepared["amount"] = prepared["amount"] * prepared["capacity"]
        if self.added_spawners is not None:
            prepared["added_spawners"] = self.added_spawners[..., 0, 0]
        return prepared | (self.stock_recruit.prepare() if self.stock_recruit else {})

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        amount = prepared["amount"] * prepared.get("scale", 1.0)
        if self.stock_recruit and "spawners" in prepared:
            amount = amount * self.stock_recruit.at(prepared).recruits(self.supply(prepared))
        recruits = amount[:, None, None] * prepared["spread"]
        return numbers + recruits, {
            "recruits": jnp.broadcast_to(recruits.sum(axis=(1, 2)), numbers.shape[:1])
        }

    def spawning(self, prepared: Arrays) -> Array:
        """[area]."""
        spawners = prepared["spawners"]
        return spawners if self.added_spawners is None else spawners + prepared["added_spawners"]

    def unfished_spawners(self, prepared: Arrays) -> Array:
        """[area], at this year's carrying capacity."""
        if "capacity" not in prepared:
            return prepared["unfished"]
        return prepared["unfished"] * prepared["capacity"] / prepared.get("first_capacity", 1.0)

    def supply(self, prepared: Arrays) -> Array:
        """[area]: what the stock-recruit curve is read at."""
        unfished = self.unfished_spawners(prepared)
        return self.spawning(prepared) / jnp.where(unfished > 0, unfished, 1.0)

    def apply(
        self, numbers: Any, grid: Grid, *, year: int = 0, season: int = 0, **read: Any
    ) -> tuple[Array, Arrays]:
        """A stock-recruit curve acts if it is given `spawners` and `unfished`, for each area."""
        if self.R0 is None and "scale" not in read:
            raise InputError(
                Problem("", type(self).__name__, "needs `R0`, since only a model can find it from `B0`")
            )
        if ("spawners" in read) != ("unfished" in read) or read.keys() - {"spawners", "unfished", "scale"}:
            cause = "takes both `spawners` and `unfished`, or neither"
            raise InputError(Problem("", type(self).__name__, cause))
        read = {name: jnp.atleast_1d(jnp.asarray(value, dtype=float)) for name, value in read.items()}
        return super().apply(numbers, grid, year=year, season=season, **read)

    def usual_measures(self) -> dict[str, dict[str, Any]]:
        return {"recruits": {"type": "recruits", "title": "Recruits"}}

    def strengths(self, grid: Grid) -> Value:
        """As they are used."""
        if self.divided or not self.mean_one_over or not varies(self.strength, "year"):
            return self.strength
        (first, last), years = self.mean_one_over, grid.years[: len(self.strength)]
        chosen = along("year", [first <= year <= last and year not in self.mean_skips for year in years])
        mean = (self.strength * chosen).sum(axis=0, keepdims=True) / chosen.sum()
        return self.strength / jnp.where(chosen, mean, 1.0)

    def _shares(self, grid: Grid) -> Value:
        receiving = grid.mask("category", self.categories or grid.categories)
        return self.share * receiving * grid.mask("season", grid.seasons_of(self.name))
