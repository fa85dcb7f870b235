"""Observations predict, and likelihoods score. This is what they share."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

import attrs
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from koura.framework.component import Array, Component, Value, component
from koura.framework.errors import InputError, Problem, Problems
from koura.framework.grid import Grid
from koura.framework.keys import NON_NEGATIVE, Number, derived, keys_of, labels, number, part, setting
from koura.framework.measure import Measure
from koura.framework.source import Source
from koura.framework.tables import Table

if TYPE_CHECKING:
    from koura.framework.builder import Builder
    from koura.framework.evaluation import Evaluation


@attrs.frozen(eq=False)
class Places:
    """Where in the model each row of data lies. Each array is [row]; None where rows are not so placed."""

    year: np.ndarray | None = None
    season: np.ndarray | None = None
    area: np.ndarray | None = None
    category: np.ndarray | None = None

    def pick(self, value: Value) -> Array:
        """[row] or [1]: a numeric key's value at each row."""
        if value.size == 1:
            return value.reshape(1)
        at = (self.year, self.season, self.area, self.category, None)
        return value[tuple(0 if size == 1 else index for index, size in zip(at, value.shape, strict=True))]

    def take(self, rows: np.ndarray) -> "Places":
        return Places(*(None if at is None else at[rows] for at in attrs.astuple(self, recurse=False)))


@attrs.frozen(eq=False)
class Sample:
    """Data beside their prediction: [row] for single values, [row, class] for proportions."""

    observed: Array
    expected: Array
    used: Array = None  # [row] 1, or 0 for a row that is predicted but not fitted
    places: Places = attrs.field(factory=Places)
    sd: Array = None  # in the shape of the data, as the table or the observation gives it
    size: Array = None  # [row] sample size or weight (1 if none), times any row sum that is not rescaled
    # [row] once the likelihood has settled it: an effective sample size if it `needs_size`, or else an sd.
    spread: Array = None
    derived: dict[str, Array] = attrs.field(factory=dict)  # closed-form values such as q, by key

    def __attrs_post_init__(self) -> None:
        if self.used is None:
            object.__setattr__(self, "used", np.ones(len(self.observed)))


@component(family="likelihood")
class Likelihood(Component):
    """Scores are negative log-likelihoods less the constants that no parameter can change."""

    of_proportions: ClassVar[bool] = False
    of_counts: ClassVar[bool] = False  # its density is that of the counts, proportions x sample size
    needs_positive: ClassVar[bool] = False
    needs_size: ClassVar[bool] = False
    needs_errors: ClassVar[bool] = False  # a CV for each proportion

    def closed_forms(self) -> tuple[str, ...]:
        """The keys that are written as "closed_form", which `settle` puts in `Sample.derived`."""
        numeric = [name for name, key, _ in keys_of(type(self)) if isinstance(key, Number)]
        return tuple(name for name in numeric if isinstance(getattr(self, name), str))

    def settle(self, sample: Sample) -> Sample:
        """The sample with its `spread` filled in. The other methods take a settled sample."""
        raise NotImplementedError

    def score(self, sample: Sample) -> Array:
        """[row]."""
        raise NotImplementedError

    def constant(self, sample: Sample) -> Array:
        """[row]: what `score` leaves out of the full negative log density."""
        raise NotImplementedError

    def residuals(self, sample: Sample) -> Array:
        """Normalised, in the shape of the data; NaN for a cell that is not scored."""
        raise NotImplementedError

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        """New data. Called with numpy arrays, outside compiled code."""
        raise NotImplementedError

    def cell_variance(self, sample: Sample) -> Array:
        """[row, class]: what each proportion adds to the variance of a sample's mean; NaN if not known."""
        return sample.expected / (sample.spread[:, None] if self.needs_size else np.nan)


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

    def predict(self, evaluation: "Evaluation") -> Sample:
        raise NotImplementedError

    def fit(self, evaluation: "Evaluation") -> Sample:
        return self.likelihood.settle(self.predict(evaluation))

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

    def penalties(self, evaluation: "Evaluation") -> dict[str, Array]:
        """Further terms of the objective that follow from the data, by label."""
        return {}

    def with_observed(self, observed: np.ndarray) -> Self:
        """The same observation with other data, as from `Likelihood.draw`."""
        return attrs.evolve(self, observed=observed)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.likelihood.of_proportions != self.of_proportions:
            kind = "proportions" if self.of_proportions else "single values"
            yield "likelihood", f"{self.likelihood.type_name!r} cannot score {kind}"
            return
        yield from self.unplaced(self.likelihood, "likelihood.")

    def unplaced(
        self, holder: Any, prefix: str = "", names: tuple[str, ...] | None = None
    ) -> Iterator[tuple[str, str]]:
        """Faults for keys that vary along an axis on which the rows have no place."""
        placed = attrs.asdict(self.places, recurse=False) | {"bin": None}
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

    def place_rows(self, builder: "Builder", measure: Measure) -> Places:
        grid, source, problems = builder.grid, self.data, Problems()
        rows, found, seasons = source.rows, {}, measure.when(grid)
        for axis, key, given in (
            ("year", "", None),
            ("season", "season", self.season),
            ("area", "areas", self.areas),
        ):
            if given is not None and source.has(axis):
                problems.add(
                    builder.problem(f"{self.address}.{key}", f"{rows.file} has its own {axis} column")
                )
            elif axis == "year" or source.has(axis):
                with problems.catching():
                    found[axis] = source.positions(axis, grid)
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
        return Places(**found)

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
