from typing import Self

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array, Arrays
from koura.framework.components.component import component
from koura.framework.components.declarations import differs, parameters_of
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import derived, part
from koura.framework.components.measure import OfAnimals, Standing
from koura.framework.components.observation import refuse_rows
from koura.framework.components.process import Process
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Places
from koura.framework.components.type_names import unpublished
from koura.observations.animals import is_in_numbers
from koura.observations.compositions.composition import ProportionsAtSize
from koura.observations.tags.table import MOST_YEARS

_TRACE = 1e-100  # shares a release equally among categories whose bin is empty


@component("recapture_sizes")
class RecaptureSizes(ProportionsAtSize):
    """The size composition of recaptured tags, which is predicted from the population's own growth matrices.

    expected = release x G1 x G2 x ... x selectivity

    There is one matrix, with its moult probability, for each of growth's steps at liberty. The shares are
    scaled to sum to 1, so tag loss, reporting and any mortality that is the same at all sizes cancel.

    Each sample has a `release_size`, which is a bin's lower edge, a `release_year`, and the `year` of
    recapture. Release is at the start of `release_season`, or else at the same point of the year as
    recapture. Years before the model's have its first year's growth. A category or group is that at release,
    and animals of several categories are mixed as the population is in their bin, at recapture. They follow
    no other process, such as migration or a step of maturation.
    """

    growth: Process = part("The growth process.", "process")
    fleet: Fleet | None = part(
        "In place of `measure`: the fleet that recaptures them, whether or not it may keep them.",
        "fleet",
        None,
    )

    released: np.ndarray = derived()  # [sample, category, bin]
    mixed: bool = derived(False)  # whether some sample was released in several categories
    step_years: np.ndarray = derived()  # [step, sample]: rows of the model's years
    step_seasons: np.ndarray = derived()  # [step, sample]
    at_liberty: np.ndarray = derived()  # [step, sample]: 0 before the release
    described: dict[str, np.ndarray] = derived(compiled=False)

    def sampled_measure(self, resolver: Resolver) -> OfAnimals:
        if self.fleet and not self.measure:
            caught = {"type": "numbers", "fleet": self.fleet.name, "part": "caught"}
            measure = resolver.build("measure", f"{self.address}.measure", caught)
            return attrs.evolve(self, fleet=None, measure=measure).sampled_measure(resolver)
        measure = super().sampled_measure(resolver)
        if not (isinstance(measure, Standing) and is_in_numbers(measure)):
            cause = "must be a measure of numbers, which says when and with what selectivity they are caught"
            raise resolver.error(f"{self.address}.measure", cause)
        return measure

    def sample_keys(self, places: Places) -> dict[str, np.ndarray]:
        source = self.data
        keys = {
            source.column("release_size"): source.rows.bins(source.column("release_size"))[0],
            source.column("release_year"): source.rows.years(source.column("release_year")),
        }
        if source.has("release_season"):
            column = source.column("release_season")
            keys[column] = np.unique(source.rows.folded(column), return_inverse=True)[1]
        return super().sample_keys(places) | keys

    def resolve(self, resolver: Resolver) -> Self:
        grid, source = resolver.grid, self.data
        self._require_growth(resolver)
        start = source.bin_positions("release_size", grid)
        by_category = bool(source.key_for("category", grid))
        read = ProportionsAtSize.resolve(attrs.evolve(self, separate=by_category), resolver)
        assert isinstance(read, type(self))
        if read.places.area is None:
            raise resolver.error(self.address, "needs one area for each sample: a column, or `areas`")
        categories = (
            np.ones((1, len(grid.categories))) if read.row_categories is None else read.row_categories
        )
        start = start[read.first_rows]
        return attrs.evolve(
            read._with_steps(grid),
            released=categories[:, :, None] * np.eye(grid.shape[2])[start][:, None],
            mixed=bool(categories.sum(axis=1).max() > 1),
            row_categories=None,  # a moult may change an animal's category
            described={
                "release_size": np.asarray(grid.bin_starts)[start],
                "release_year": source.rows.years(source.column("release_year"))[read.first_rows],
            },
        )

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        each = len(self.classes)
        return super().labels(grid) | {key: np.repeat(found, each) for key, found in self.described.items()}

    def sampled(self, history: History) -> Array:
        grid, places, measure = history.grid, self.places, self.measure
        assert isinstance(measure, Standing)

        def at_samples(array: Array) -> Array:
            whole = (history.binder.year_count, len(grid.seasons), *grid.shape)
            return self.at_rows(jnp.broadcast_to(array, whole))

        released = self.released
        if self.mixed and history.record.numbers:
            released = released * (at_samples(next(measure.sources(history))[0]) + _TRACE)
            released = released / released.sum(axis=(1, 2), keepdims=True)
        in_area = 1.0 * (jnp.asarray(places.area)[:, None] == np.arange(len(grid.areas))[None])
        grown = self._grown(in_area[:, :, None, None] * released[:, None], self.growth.prepare(grid))
        return grown.sum(axis=1) * at_samples(measure.each_animal(grid))

    def _grown(self, animals: Array, prepared: Arrays) -> Array:
        """[sample, area, category, bin], by the process's own step."""

        def of_sample(numbers: Array, year: Array, season: Array) -> Array:
            then = {
                key: jnp.asarray(array)[year if len(array) > 1 else 0, season if array.shape[1] > 1 else 0]
                for key, array in prepared.items()
            }
            return self.growth.step(numbers, then)[0]

        for step in range(len(self.at_liberty)):
            grown = jax.vmap(of_sample)(animals, self.step_years[step], self.step_seasons[step])
            animals = jnp.where(self.at_liberty[step][:, None, None, None] > 0, grown, animals)
        return animals

    def _require_growth(self, resolver: Resolver) -> None:
        address, grid = f"{self.address}.growth", resolver.grid
        if not hasattr(self.growth, "transition"):
            raise resolver.error(address, "must name a process that grows animals between size bins")
        if self.growth.reads():
            raise resolver.error(address, "depends on the population, which these tags cannot follow")
        if not grid.seasons_of(self.growth.name):
            raise resolver.error(address, "must be among the seasons' steps, which say when animals grow")
        self._warn_of_other_steps(resolver)

    def _warn_of_other_steps(self, resolver: Resolver) -> None:
        """Those that change an animal's size, or its category and so its growth."""
        growth, grid = self.growth, resolver.grid
        declared, terminal = list(parameters_of(resolver, growth)), getattr(growth, "terminal", None) or ()

        def changes_growth(pair: tuple[str, str]) -> bool:
            among = np.array([grid.categories.index(name) for name in pair])
            stops = (pair[0] in terminal) != (pair[1] in terminal)
            return stops or any(differs(found, "category", among) for found in declared)

        for name in dict.fromkeys(name for steps in grid.steps for name in steps if name != growth.name):
            other = resolver.named("process", name)
            moves = () if unpublished(other, "marks")() else unpublished(other, "moves")()
            if hasattr(other, "transition") or any(map(changes_growth, moves)):
                cause = (
                    f"is all that these tags follow, but {name!r} also changes how animals grow. Make it "
                    f"part of {growth.address}, as its `maturation` or with keys that vary by season"
                )
                resolver.warn(f"{self.address}.growth", cause)

    def _with_steps(self, grid: Grid) -> Self:
        """Growth's steps are numbered on from the first of the model's first year."""
        source, measure, first_rows = self.data, self.measure, self.first_rows
        assert isinstance(measure, Standing)
        assert self.places.year is not None and self.places.season is not None
        name, column = self.growth.name, source.column("release_year")
        seasons = np.array([at for at, steps in enumerate(grid.steps) if name in steps])
        in_year = np.array(
            [
                np.sum(seasons < at) + (name in grid.steps[at][: measure.positions[at]])
                for at in self.places.season.tolist()
            ]
        )
        end = self.places.year * len(seasons) + in_year
        year = source.rows.years(column)[first_rows] - grid.first_year
        season = self.places.season
        if source.has("release_season"):
            season = source.label_indices("release_season", grid.seasons, "season")[first_rows]
            in_year = np.searchsorted(seasons, season)
        later = (year > self.places.year) | ((year == self.places.year) & (season > self.places.season))
        refuse_rows(source.rows, first_rows[later], "the release comes after the recapture", column)
        cause = f"is more than {MOST_YEARS} years before the recapture"
        refuse_rows(source.rows, first_rows[self.places.year - year > MOST_YEARS], cause, column)
        begin = year * len(seasons) + in_year
        steps = end[None] - np.arange((end - begin).max(), 0, -1)[:, None]
        return attrs.evolve(
            self,
            step_years=np.maximum(steps // len(seasons), 0),
            step_seasons=seasons[steps % len(seasons)],
            at_liberty=1.0 * (steps >= begin[None]),
        )
