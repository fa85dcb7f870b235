"""Observations predict, and likelihoods score. This is what they share."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import attrs
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from koura.errors import InputError, Problem, Problems
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import (
    NON_NEGATIVE,
    derived,
    labels,
    number,
    part,
    setting,
)
from koura.framework.components.likelihood import Likelihood
from koura.framework.components.measure import Measure, Standing
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Places, Sample
from koura.framework.components.source import Source
from koura.framework.tables import Table


@component(family="observation")
class Observation(Component):
    """A new observation reads its table in `resolve`, filling `observed`, and defines `predict`."""

    has_section = True
    of_proportions: ClassVar[bool] = False

    title: str | None = setting("Its name in figures and tables.", str, None)
    data: Source = part("The table.", "data")
    likelihood: Likelihood = part("How it is scored.", "likelihood")
    weight: Value = number("Multiplies its term in the objective.", 1.0, valid=NON_NEGATIVE, varies_by=())

    observed: np.ndarray = derived()
    used: np.ndarray = derived()  # [row]
    places: Places = derived()
    # For each element of `observed`, flattened: the (table row, column) cells that it was read from.
    cells: tuple[tuple[tuple[int, str], ...], ...] = derived((), compiled=False)

    def known_keys(self) -> Iterator[tuple[Any, str]]:
        yield self.weight, "nothing would hold it up; estimate an sd of the likelihood instead"

    def reads_next_year(self) -> bool:
        """Whether its history must reach into the year after the last."""
        return False

    def predict(self, history: History) -> Sample:
        raise NotImplementedError

    def fit(self, history: History) -> Sample:
        return self.likelihood.settle(self.predict(history))

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        """Columns that say what each element of `observed`, flattened, is."""
        repeats = self.observed.size // len(self.observed)
        columns = {"row": np.arange(len(self.observed))}
        for axis, at in attrs.asdict(self.places, recurse=False).items():
            if at is not None:
                columns[axis] = np.asarray(grid.years if axis == "year" else grid.labels(axis))[at]
        return {name: np.repeat(column, repeats) for name, column in columns.items()}

    def closed_forms(self) -> tuple[str, ...]:
        """The keys of `Sample.derived`."""
        return self.likelihood.closed_forms()

    def penalties(self, sample: Sample) -> dict[str, Array]:
        """Further terms of the objective that follow from the data, by label."""
        return {}

    def redrawn(self, sample: Sample, random: np.random.Generator | None) -> np.ndarray:
        """New data for its rows in use, which `sample` holds; free of noise without `random`.

        Called on a bound observation, in numpy. A row that cannot be simulated is NaN.
        """
        return self.likelihood.draw(sample, random) if random else self.likelihood.without_noise(sample)

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        """Each way in which `redrawn` is not from the distribution that is scored."""
        return self.likelihood.draw_cautions(sample)

    def with_observed(self, observed: np.ndarray) -> Self:
        """The same observation with other data, as from `redrawn`."""
        return attrs.evolve(self, observed=observed)

    @classmethod
    def can_be_scored_by(cls, kind: type[Likelihood]) -> bool:
        """Single values have no sample size, unless a subclass gives them one."""
        return kind.of_proportions == cls.of_proportions and (cls.of_proportions or not kind.needs_size)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if not self.can_be_scored_by(type(self.likelihood)):
            kind = "proportions" if self.of_proportions else "single values"
            if self.likelihood.of_proportions == self.of_proportions:
                kind = "these values, which have no number of trials"
            yield "likelihood", f"{self.likelihood.type_name!r} cannot score {kind}"
            return
        yield from self.unplaced(self.likelihood, "likelihood.")

    def unplaced(
        self, holder: Any, prefix: str = "", names: tuple[str, ...] | None = None
    ) -> Iterator[tuple[str, str]]:
        """Faults for keys that vary along an axis on which the rows have no place."""
        placed = attrs.asdict(self.places, recurse=False)
        for field in attrs.fields(type(holder)):
            value = getattr(holder, field.name)
            if isinstance(value, np.ndarray) and value.ndim == 5 and (names is None or field.name in names):
                for (axis, at), size in zip(placed.items(), value.shape, strict=True):
                    if size > 1 and at is None:
                        yield (
                            prefix + field.name,
                            f"varies by {axis}, but the rows of this observation do not",
                        )


@component()
class OfMeasure(Observation):
    """An observation whose rows each see a measure in one year, season and area."""

    season: str | None = labels(
        "The season of every row, where the table has no season column.", "season", many=False
    )
    areas: tuple[str, ...] | None = labels(
        "The areas that every row covers, where the table has no area column.", "area"
    )
    includes_next_year: bool = setting(
        "Whether it may have rows of the year after the last, as a survey does that comes before that "
        "year's fishing. A retrospective peel then keeps one year more of it, unless its keys change in "
        "that year.",
        bool,
        False,
    )

    def reads_next_year(self) -> bool:
        return self.includes_next_year

    def place_rows(self, resolver: Resolver, measure: Measure) -> Places:
        grid, source, problems = resolver.grid, self.data, Problems()
        rows, found, seasons = source.rows, {}, measure.when(grid)
        if self.includes_next_year and not grid.future_years:
            raise resolver.error(
                f"{self.address}.includes_next_year", "needs a later `population.project_to`"
            )
        years = grid.years[: grid.year_count + self.includes_next_year]
        for axis, key, given in (
            ("year", "", None),
            ("season", "season", self.season),
            ("area", "areas", self.areas),
        ):
            if given is not None and source.has(axis):
                problems.add(
                    resolver.problem(f"{self.address}.{key}", f"{rows.file} has its own {axis} column")
                )
            elif axis == "year" or source.has(axis):
                with problems.catching():
                    found[axis] = source.positions(axis, grid, years)
        problems.raise_any()
        if "season" not in found and (self.season or len(seasons) == 1):
            found["season"] = np.full(len(rows), grid.seasons.index(self.season or seasons[0]))
        if "area" not in found and len(areas := self.areas or grid.areas) == 1:
            found["area"] = np.full(len(rows), grid.areas.index(areas[0]))
        for axis, key, pooled in (("season", "season", measure.flow), ("area", "areas", self.areas)):
            if axis not in found and not pooled:
                cause = f"has no {axis} column; add one, or give the observation `{key}`"
                raise InputError(Problem(rows.file, f"read by {self.address}", cause))
        for row, season in enumerate(found.get("season", ())):
            if grid.seasons[season] not in seasons:
                cause = f"{self.address} sees a measure that does not exist in {grid.seasons[season]}"
                problems.add(rows.problem(row, None, cause))
        problems.raise_any()
        if self.includes_next_year:
            self._require_before_fishing(resolver, measure, found.get("season"))
        return Places(**found)

    def _require_before_fishing(self, resolver: Resolver, measure: Measure, seasons: Any) -> None:
        grid, address = resolver.grid, f"{self.address}.includes_next_year"
        if not isinstance(measure, Standing):
            raise resolver.error(address, "needs a measure of biomass or numbers")
        latest = int(seasons.max())
        done = [*grid.steps[:latest], grid.steps[latest][: measure.ends[latest]]]
        for fleet in (resolver.named("fleet", name) for name in resolver.section("fleet")):
            for season, steps in zip(grid.seasons, done, strict=False):
                if fleet.process in steps and season in fleet.seasons:
                    cause = (
                        f"needs a measure that is taken before any fishing, but {fleet.name} has begun by "
                        f"then. Add {grid.last_year + 1} to the model's years, with its catch so far"
                    )
                    raise resolver.error(address, cause)

    def row_keys(self, places: Places) -> dict[str, np.ndarray]:
        """By column, the places that the table itself gives."""
        placed = attrs.asdict(places, recurse=False).items()
        return {self.data.column(axis): at for axis, at in placed if at is not None and self.data.has(axis)}

    def pooling(self) -> dict[str, Any]:
        return {
            "yearly": self.places.season is None,
            "areas": self.areas if self.places.area is None else None,
        }

    def at_rows(self, array: Array) -> Array:
        """[row, ...] from [year, season, area, ...], pooled as `pooling` says."""
        places = self.places
        return jnp.asarray(array)[
            places.year, *(0 if at is None else at for at in (places.season, places.area))
        ]


def refuse_rows(rows: Table, wrong: ArrayLike, cause: str, column: str | None = None) -> None:
    """Raises a fault for each row that `wrong`, a mask or positions, picks out."""
    if len(positions := np.arange(len(rows))[np.asarray(wrong)]):
        raise InputError(*(rows.problem(position, column, cause) for position in positions))
