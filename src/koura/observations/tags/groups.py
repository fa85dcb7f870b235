"""Groups of tagged animals, which are followed beside a population and share its fate."""

from collections.abc import Iterator
from typing import Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.errors import nearest
from koura.framework.compiling.settings import lean_scan
from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.component import Component, component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import FRACTION, NON_NEGATIVE, derived, number, part, setting
from koura.framework.components.process import Process
from koura.framework.components.profile import Profile
from koura.framework.components.resolver import Resolver
from koura.framework.components.row_cells import BIN_COLUMNS, RowCells, at_times, require_season
from koura.framework.components.source import Source
from koura.framework.components.type_names import unpublished

_NONE = 1e-100  # fewer animals than this are none
# By (season, how many steps are done): [year, group, area, category, bin].
Tagged = dict[tuple[int, int], Array]
_SURVIVAL = "share of the cell that is left"  # stands in for a step whose effect depends on the numbers


@component("", family="tags")
class Tags(Component):
    """Releases of tagged animals, in groups, for `tag_recaptures` and `recapture_shares`.

    Each row's animals are drawn from those that it covers, in proportion to numbers x selectivity. They then
    die, grow, mature and move as the others do, and lose their tags. They are taken to be too few to change
    the population; where they are not, or grow differently, use the process `tagging`.

    A tag that is caught t years after its group's first release is reported with the chance:
    reporting x exp(-reporting_decay x t)
    """

    has_section = must_be_used = True

    releases: Source = part(
        f"Columns `year`, `season`, `released`, and `group` if there are several. {BIN_COLUMNS}", "data"
    )
    after: str | None = setting(
        "They are released after this process. Default: at the start of the season.", str, None
    )
    selectivity: Curve | None = part("Which of a row's animals are tagged. Default: any.", "curve", None)
    initial_loss: Value = number(
        "The share that die of tagging, or shed the tag at once.", 0.0, valid=FRACTION
    )
    loss_rate: Value = number(
        "Later shedding, or added deaths. It acts evenly through each season, from that of release.",
        0.0,
        unit="per year",
        valid=NON_NEGATIVE,
    )
    reporting: dict[str, Value] | None = number(
        "By fleet, as in `{ pots = 0.8 }`. Default: 1.", None, valid=FRACTION, named=True
    )
    reporting_decay: dict[str, Value] | None = number(
        "By fleet. Default: 0.", None, unit="per year", named=True, varies_by=()
    )
    mixing_years: float = setting(
        "Recaptures in periods that begin fewer years than this after the season of release are not fitted.",
        float,
        0.0,
        valid=NON_NEGATIVE,
    )

    covered: RowCells = derived()
    released: np.ndarray = derived()  # [row]
    group: np.ndarray = derived()  # [row]
    began: np.ndarray = derived()  # [group]: its first release, in years from the start of the model
    names: tuple[str, ...] = derived((), compiled=False)
    positions: dict[int, int] = derived()  # by season with releases: how many steps are done before them
    processes: tuple[Process, ...] = derived(())

    def resolve(self, resolver: Resolver) -> Self:
        grid, source = resolver.grid, self.releases
        if grid.structure == "biomass":
            raise resolver.error(self.address, "needs an age or size model")
        for key in ("reporting", "reporting_decay"):
            for name in set(getattr(self, key) or ()) - set(fleets := resolver.section("fleet")):
                raise resolver.error(
                    f"{self.address}.{key}.{name}", f"is not a fleet. {nearest(name, fleets)}"
                )
        covered = RowCells.read(source, grid)
        require_season(source, covered)
        names: tuple[str, ...] = ("all",)
        group = np.zeros(len(source.rows), dtype=int)
        if source.has("group"):
            names = tuple(dict.fromkeys(source.rows.text(source.column("group"))))
            group = source.label_indices("group", names)
        source.rows.require_unique(covered.keys(source, grid) | {source.column("group"): group})
        began = np.full(len(names), np.inf)
        np.minimum.at(began, group, covered.year + covered.seasons @ season_starts(grid))
        seasons = np.flatnonzero(covered.seasons.any(axis=0)).tolist()
        return attrs.evolve(
            self,
            covered=covered,
            released=source.rows.numbers(source.column("released"), minimum=0),
            group=group,
            began=began,
            names=names,
            positions={season: self._position(resolver, season) for season in seasons},
            processes=tuple(self._followed(resolver)),
        )

    def follow(self, history: History) -> Tagged:
        """The tagged animals at each point of each year, before that season's loss."""
        return history.grid.once(self, f"followed in {id(history.record)}", lambda: self._follow(history))

    def lost(self, grid: Grid) -> Value:
        """The loss rate times each season's length."""
        return self.loss_rate * grid.duration

    def _follow(self, history: History) -> Tagged:
        grid, years = history.grid, history.binder.year_count
        processes = {process.name: process for process in self.processes}
        inputs: dict[tuple[int, str], Arrays] = {}
        for season, steps in enumerate(grid.steps):
            own = {"kept": jnp.exp(-self.lost(grid))}
            inputs[season, ""] = _in_season(own, season)
            if season in self.positions:
                inputs[season, ""]["released"] = self._arrivals(history, season)
            for at, name in enumerate(steps):
                if name in processes and _depends_on_numbers(processes[name], history, season):
                    inputs[season, name] = {
                        _SURVIVAL: per_animal(history.record.numbers[season, at + 1], history, season, at)
                    }
                elif name in processes:
                    inputs[season, name] = _in_season(processes[name].prepare(grid), season)
        yearly = {at: {key: a for key, a in own.items() if len(a) > 1} for at, own in inputs.items()}

        def advance(tagged: Array, this_year: dict[tuple[int, str], Arrays]) -> tuple[Array, Tagged]:
            now = {at: {key: a[0] for key, a in own.items()} | this_year[at] for at, own in inputs.items()}
            record = {}
            for season, steps in enumerate(grid.steps):
                for done, name in enumerate((None, *steps)):
                    if name in processes:
                        tagged = _carried(processes[name], tagged, now[season, name])
                    if self.positions.get(season) == done:
                        tagged = tagged + now[season, ""]["released"]
                    record[season, done] = tagged
                tagged = tagged * now[season, ""]["kept"][None]
            return tagged, record

        return lean_scan(advance, jnp.zeros((len(self.began), *grid.shape)), yearly, years)[1]

    def _arrivals(self, history: History, season: int) -> Array:
        """[year, group, area, category, bin]."""
        grid, year = history.grid, self.covered.year
        profile = grid.profile_of(self.selectivity) if self.selectivity else Profile()
        present = jnp.maximum(history.record.numbers[season, self.positions[season]][year], _NONE)
        drawn = present * self.covered.share_covered(profile, grid, season)
        total = drawn.sum(axis=(1, 2, 3), keepdims=True)
        count = (self.released * self.covered.seasons[:, season])[:, None, None, None]
        tagged = (
            count * drawn / jnp.where(total > 0, total, 1.0) * (1 - at_times(self.initial_loss, year, season))
        )
        empty = jnp.zeros((history.binder.year_count, len(self.began), *grid.shape))
        return empty.at[year, self.group].add(tagged)

    def _position(self, resolver: Resolver, season: int) -> int:
        steps = resolver.grid.steps[season]
        if self.after and self.after not in steps:
            cause = f"is not a step of {resolver.grid.seasons[season]}. {nearest(self.after, steps)}"
            raise resolver.error(f"{self.address}.after", cause)
        return steps.index(self.after) + 1 if self.after else 0

    def _followed(self, resolver: Resolver) -> Iterator[Process]:
        for name in dict.fromkeys(name for steps in resolver.grid.steps for name in steps):
            process = resolver.named("process", name)
            if process.adds_animals:
                continue
            if unpublished(process, "marks")() or process.reads() or not process.linear:
                cause = f"cannot be followed through process {name!r}, whose effect depends on the population"
                raise resolver.error(self.address, cause)
            yield process


def season_starts(grid: Grid) -> np.ndarray:
    return np.cumsum(grid.season_lengths) - np.asarray(grid.season_lengths)


def per_animal(numbers: Array, history: History, season: int, position: int) -> Array:
    """Numbers [year, area, category, bin], for each animal that was there at a point of the year."""
    before = history.record.numbers[season, position]
    return jnp.where(before > _NONE, numbers / jnp.where(before > _NONE, before, 1.0), 0.0)


def _depends_on_numbers(process: Process, history: History, season: int) -> bool:
    """Fishing and random survival: the tagged then survive as the rest of their cell did."""
    return type(process).stochastic or "met" in history.record.outputs[season, process.name]


def _in_season(prepared: Arrays, season: int) -> Arrays:
    return {key: array[:, season if array.shape[1] > 1 else 0] for key, array in prepared.items()}


def _carried(process: Process, tagged: Array, prepared: Arrays) -> Array:
    if _SURVIVAL in prepared:
        return tagged * prepared[_SURVIVAL][None]
    return jax.vmap(lambda group: process.step(group, prepared)[0])(tagged)
