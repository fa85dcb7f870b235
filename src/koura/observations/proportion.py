from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.errors import InputError
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import POSITIVE, derived, number, part, setting
from koura.framework.components.likelihood import Likelihood
from koura.framework.components.measure import OfAnimals
from koura.framework.components.observation import Observation, refuse_rows
from koura.framework.components.resolver import Resolver
from koura.framework.components.row_cells import BIN_COLUMNS, RowCells, at_times, bin_key
from koura.framework.components.sample import Sample
from koura.framework.components.source import Source
from koura.likelihoods.counts import Binomial
from koura.likelihoods.values import OfValues
from koura.observations.ageing.errors import AgeingError, reader_column
from koura.observations.animals import is_in_numbers
from koura.observations.rows import cells_in, when_measured


@component("proportion")
class Proportion(Observation):
    """The share of animals that are of one kind, such as mature, tagged or migrating, by age or size.

    expected = detection x numbers of `of` / numbers of `among`
    """

    data: Source = part(f"A row for each share, with its `year`. {BIN_COLUMNS}", "data")
    likelihood: Likelihood = part(
        "`binomial`, or a likelihood of single values.", "likelihood", {"type": "binomial"}
    )
    of: OfAnimals = part("The animals of that kind.", "measure")
    among: OfAnimals = part("The animals that are sampled.", "measure")
    complement: bool = setting(
        "The table holds the share that are not `of`, as for those that left between two measures.",
        bool,
        False,
    )
    detection: Value = number("The chance that one is recognised.", 1.0, valid=POSITIVE)
    ageing_error: AgeingError | None = part("How true ages become the ages read.", "ageing_error", None)
    column: str = setting("The column of shares.", str, "proportion")
    sample_size_column: str = setting("For a binomial: the column of sample sizes.", str, "sample_size")
    error_column: str | None = setting("For another likelihood: the column of its sds.", str, None)

    covered: RowCells = derived()
    seasons: tuple[int, ...] = derived(())
    years: np.ndarray = derived()  # [sample]: the rows of one year and reader make a sample
    readers: np.ndarray | None = derived()  # [sample]
    sample_of_row: np.ndarray = derived()
    size: np.ndarray | None = derived()
    sd: np.ndarray | None = derived()

    def resolve(self, resolver: Resolver) -> Self:
        source, rows, column = self.data, self.data.rows, self.data.column(self.column)
        self._check_parts(resolver)
        covered = when_measured(
            RowCells.read(source, resolver.grid), rows, (self.of, self.among), resolver.grid
        )
        reader = reader_column(self.ageing_error, source)
        rows.require_unique(covered.keys(source, resolver.grid) | reader)
        observed = rows.numbers(
            column, allow_missing=True, minimum=0, positive=self.likelihood.needs_positive
        )
        refuse_rows(rows, observed > 1, "is a share, so at most 1: write 10% as 0.1", column)
        if not len(present := np.flatnonzero(~np.isnan(observed))):
            raise InputError(rows.problem(None, column, "holds no values"))
        keys = np.column_stack([covered.year, *reader.values()])[present]
        samples, sample_of_row = np.unique(keys, axis=0, return_inverse=True)
        rows, covered = rows.take(present), covered.take(present)
        return attrs.evolve(
            self,
            data=attrs.evolve(source, rows=rows),
            observed=observed[present],
            used=np.ones(len(rows)),
            places=covered.places(),
            cells=cells_in(rows, column),
            covered=covered,
            seasons=tuple(np.flatnonzero(covered.seasons.any(axis=0)).tolist()),
            years=samples[:, 0],
            readers=samples[:, 1] if reader else None,
            sample_of_row=sample_of_row.ravel(),
            size=rows.numbers(self.sample_size_column, positive=True) if self.likelihood.needs_size else None,
            sd=rows.numbers(self.error_column, positive=True) if self.error_column else None,
        )

    @classmethod
    def can_be_scored_by(cls, kind: type[Likelihood]) -> bool:
        return issubclass(kind, Binomial | OfValues)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from self.unplaced(self, names=("detection",))

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        return super().labels(grid) | self.covered.bin_labels(self.data, grid)

    def predict(self, history: History) -> Sample:
        some, sampled = self._count(self.of, history), self._count(self.among, history)
        share = (sampled - some if self.complement else some) / jnp.where(sampled > 1e-100, sampled, 1.0)
        expected = self.places.pick(self.detection) * share
        return Sample(self.observed, expected, self.used, self.places, self.sd, self.size)

    def with_observed(self, observed: np.ndarray) -> Self:
        return super().with_observed(np.clip(observed, 0, 1))

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        yield from super().draw_cautions(sample)
        if not isinstance(self.likelihood, Binomial):
            yield "the likelihood allows shares outside 0 to 1, and such draws are held to those limits"

    def _count(self, measure: OfAnimals, history: History) -> Array:
        """[row]. Only the years with rows are spread over lengths, which is most of the work."""
        total: Array = 0.0
        for numbers, profile, grid in measure.sources(history):
            for season in self.seasons:
                animals = at_times(numbers, self.years, season)
                if self.covered.at_length:
                    animals = animals * at_times(profile.by_bin, self.years, season)
                    shares = at_times(grid.length_given_age, self.years, season)
                    animals = jnp.einsum("...al,...a->...l", shares, animals)
                    animals = animals * at_times(profile.by_length, self.years, season)
                else:
                    animals = animals * at_times(profile.at_bin(grid), self.years, season)
                if self.ageing_error:
                    animals = jnp.broadcast_to(animals, (len(self.years), *animals.shape[1:]))
                    by_age = animals.reshape(len(animals), -1, animals.shape[-1])
                    animals = self.ageing_error.read(by_age, history.grid, self.years, self.readers).reshape(
                        animals.shape
                    )
                total += self.covered.total(animals[self.sample_of_row]) * self.covered.seasons[:, season]
        return total

    def _check_parts(self, resolver: Resolver) -> None:
        for key in ("of", "among"):
            if not is_in_numbers(getattr(self, key)):
                raise resolver.error(
                    f"{self.address}.{key}", "must be a measure of numbers, or a catch in them"
                )
        if not self.can_be_scored_by(type(self.likelihood)):
            raise resolver.error(f"{self.address}.likelihood", "must be binomial, normal or lognormal")
        if isinstance(self.likelihood, Binomial) and self.error_column:
            raise resolver.error(f"{self.address}.error_column", "has no use under a binomial")
        if isinstance(self.likelihood, OfValues) and bool(self.error_column) != (self.likelihood.sd is None):
            raise resolver.error(
                self.address, "needs one source of its sd: `error_column`, or the likelihood's"
            )
        if self.ageing_error and bin_key(self.data) != "age":
            raise resolver.error(f"{self.address}.ageing_error", "needs a table with a column `age`")
