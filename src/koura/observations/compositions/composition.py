"""Proportions at age or at size."""

import math
from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.errors import Problems
from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import derived, part
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Places, Sample
from koura.likelihoods.lognormal_proportions import LognormalProportions
from koura.likelihoods.proportions import floored
from koura.measures.animals import may_lack_catch
from koura.observations.ageing.errors import AgeingError, reader_column, readers_of
from koura.observations.animals import as_sampled, model_edges
from koura.observations.compositions.bins import Class, match_bins, pool_classes
from koura.observations.compositions.compression import destinations, merged, merged_cells, with_added
from koura.observations.compositions.declared import DeclaredComposition
from koura.observations.compositions.samples import add_up, read_errors, read_levels, read_sizes, samples_of
from koura.observations.compositions.table import SUM_ROUNDING, read_entries


@component()
class Composition(DeclaredComposition):
    classes: tuple[Class, ...] = derived((), compiled=False)
    row_levels: tuple[str, ...] = derived((), compiled=False)  # with `separate`, each row's category
    summing: np.ndarray = derived()  # [category x bin, class]
    pools: bool = derived(True)  # False where each cell is a class of its own
    row_categories: np.ndarray | None = derived()  # [row, category]
    errors: np.ndarray | None = derived()  # [row, class]
    row_sums: np.ndarray | None = derived()
    at_length: bool = derived(False)
    into: np.ndarray | None = derived()  # [row, class]: where each is scored, if samples differ in that
    first_rows: np.ndarray = derived(compiled=False)  # [row]: of the table's

    def resolve(self, resolver: Resolver) -> Self:
        measure, problems = self.sampled_measure(resolver), Problems()
        if self.sample_size_is == "total" and not self.rescale:
            raise resolver.error(f"{self.address}.rescale", "is for proportions, and this table holds counts")
        edges = np.array(model_edges(resolver, self.address, self.bin_keys[0]))
        with problems.catching():
            places = self.place_rows(resolver, measure)
        with problems.catching():
            entries = read_entries(self.data, self.bin_keys, self.column, self.bin_prefix)
            bins = match_bins(self, resolver, entries, edges)
        with problems.catching():
            levels = read_levels(self, resolver)
        problems.raise_any()
        if self.categories_pooled_below is not None and (self.separate or len(levels.names) < 2):
            cause = "needs a table of several categories, whose proportions are not `separate`"
            raise resolver.error(f"{self.address}.categories_pooled_below", cause)
        samples = samples_of(self, places, levels, entries, bins.of_entry)
        sample_level = levels.of_row[samples.first_rows]
        if self.separate:  # every sample has the same classes, and counts its own categories
            classes = pool_classes(self, resolver, bins, {"": np.ones(len(resolver.grid.categories))})
            entry_class = classes.of_bin[0, bins.of_entry]
        else:
            classes = pool_classes(self, resolver, bins, dict(zip(levels.names, levels.members, strict=True)))
            entry_class = classes.of_bin[levels.of_row[entries.position], bins.of_entry]
        totals, cells = add_up(self.data, samples, entries, entry_class, len(classes.listed))
        if not self.rescale:
            self._warn_of_sums(resolver, totals.sum(axis=1), samples.first_rows)
        observed, into = totals / totals.sum(axis=1, keepdims=True), None
        if self.tail_threshold is not None or self.categories_pooled_below is not None:
            into = destinations(totals, classes.listed, self.tail_threshold, self.categories_pooled_below)
            observed, cells = merged(observed, into), merged_cells(cells, into)
        return attrs.evolve(
            self,
            into=into,
            first_rows=samples.first_rows,
            measure=measure,
            may_lack_catch=may_lack_catch(resolver, measure, places, self.areas),
            observed=with_added(observed, self.added_to_observed, into),
            used=np.ones(len(totals)),
            places=places.take(samples.first_rows),
            cells=cells,
            classes=classes.listed,
            summing=classes.summing,
            pools=not np.array_equal(classes.summing, np.eye(len(classes.summing))),
            row_levels=tuple(levels.names[level] for level in sample_level) if self.separate else (),
            row_categories=levels.members[sample_level] if self.separate else None,
            size=read_sizes(self, samples, totals),
            errors=read_errors(self, samples, entries, entry_class, totals) if self.error_column else None,
            row_sums=None if self.rescale else totals.sum(axis=1),
            at_length=self.bin_keys[0] != "age" and resolver.grid.structure == "age",
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from self.unplaced(self, names=("process_sample_size",))
        if (needs_errors := self.likelihood.needs_errors) != bool(self.error_column):
            yield "likelihood", "needs `error_column`" if needs_errors else "has no use for `error_column`"
        if self.into is not None and (not self.likelihood.of_counts or self.expected_floor):
            key = "categories_pooled_below" if self.tail_threshold is None else "tail_threshold"
            yield key, "needs a likelihood of counts, such as the multinomial, and no `expected_floor`"
        sized = any(key is not None for key in (self.size, self.sample_size, self.process_sample_size))
        if needs_errors and (sized or self.sample_size_bounds != (0, math.inf)):
            yield "likelihood", "takes a CV for each proportion, and has no use for sample sizes"

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        rows, classes = len(self.observed), self.classes
        levels = (
            np.repeat(self.row_levels, len(classes))
            if self.separate
            else np.tile([c.level for c in classes], rows)
        )
        named = {"category": levels} if any(levels) else {}
        return super().labels(grid) | named | {self.bin_keys[0]: np.tile([c.bin for c in classes], rows)}

    def sampled(self, history: History) -> Array:
        """[row, category, bin]: the animals from which each sample is drawn."""
        assert self.measure is not None
        animals = as_sampled(self.measure, self, history).animals(history, self.at_length)
        return self.at_rows(self.measure.pooled(animals, history.grid, **self.pooling()))

    def predict(self, history: History) -> Sample:
        animals = self.sampled(history)
        if self.row_categories is not None:
            animals = animals * self.row_categories[:, :, None]
        # A row that is not in use may have no animals, and must not spoil the gradient.
        totals = animals.reshape(len(animals), -1)
        totals = (totals @ self.summing if self.pools else totals) + 1e-200 * (1 - self.used[:, None])
        expected = totals * (1 / totals.sum(axis=1, keepdims=True))
        if self.into is not None:
            expected = merged(expected, self.into)
        if self.added_to_expected:
            expected = with_added(expected, self.added_to_expected, self.into)
        if self.expected_floor:
            expected = floored(expected, self.expected_floor)
        return Sample(self.observed, expected, self.used, self.places, self.errors, self._sample_sizes())

    def redrawn(self, sample: Sample, random: np.random.Generator | None) -> np.ndarray:
        if isinstance(self.likelihood, LognormalProportions) and not self.rescale:
            return self.likelihood.draw_as_written(sample, random)
        drawn = super().redrawn(sample, random)
        return drawn if random else drawn / drawn.sum(axis=1, keepdims=True)

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        if not self.sums_are_data:
            yield from super().draw_cautions(sample)
        yield from self.floor_cautions(sample)

    def floor_cautions(self, sample: Sample) -> Iterator[str]:
        if (most := np.max(sample.expected.sum(axis=1), initial=1)) > 1.001 and not self.sums_are_data:
            yield f"`expected_floor` lifts a prediction's sum to {most:.3f}, which no sample's can match"

    @property
    def sums_are_data(self) -> bool:
        """Whether each sample's sum is scored and drawn, and is not just a part of its size."""
        return isinstance(self.likelihood, LognormalProportions) and not self.rescale

    def with_observed(self, observed: np.ndarray) -> Self:
        if not self.sums_are_data:
            return super().with_observed(observed)
        sums = observed.sum(axis=1)
        row_sums = np.where(self.used > 0, sums, np.asarray(self.row_sums))
        return attrs.evolve(self, observed=observed / sums[:, None], row_sums=row_sums)

    def _warn_of_sums(self, resolver: Resolver, sums: np.ndarray, first_rows: np.ndarray) -> None:
        """Not a fault, since Casal2 scores such samples in this way."""
        worst, rows = np.abs(sums - 1).argmax(), self.data.rows
        if abs(sums[worst] - 1) > SUM_ROUNDING:
            cause = (
                f"is false, so the sample at row {rows.rows[first_rows[worst]]} of {rows.file} is scaled by "
                f"its sum, {sums[worst]:g}; for percentages or counts, set it to true"
            )
            resolver.warn(f"{self.address}.rescale", cause)

    def _sample_sizes(self) -> Array:
        size = self.given_sizes()
        if self.process_sample_size is not None:
            limit = self.places.pick(self.process_sample_size)
            size = size * jnp.where(limit > 0, limit / (size + limit), 1.0)
        size = jnp.clip(size, *self.sample_size_bounds)
        return size if self.row_sums is None else size * self.row_sums


@component("proportions_at_age")
class ProportionsAtAge(Composition):
    """The age composition of a catch or of the population, from a wide or long table of counts or shares.

    With a column of categories, or of a group such as sex, the proportions are across all of them.
    """

    bin_keys = ("age", "bin")

    ageing_error: AgeingError | None = part("How true ages become the ages read.", "ageing_error", None)

    readers: np.ndarray | None = derived()  # [row]

    def resolve(self, resolver: Resolver) -> Self:
        resolved, readers = super().resolve(resolver), readers_of(self.ageing_error, self.data)
        return resolved if readers is None else attrs.evolve(resolved, readers=readers[resolved.first_rows])

    def sample_keys(self, places: Places) -> dict[str, np.ndarray]:
        return super().sample_keys(places) | reader_column(self.ageing_error, self.data)

    def true_ages(self, history: History) -> Array:
        return super().sampled(history)

    def sampled(self, history: History) -> Array:
        animals, error = self.true_ages(history), self.ageing_error
        return error.read(animals, history.grid, self.places.year, self.readers) if error else animals


@component("proportions_at_size")
class ProportionsAtSize(Composition):
    """The size composition of a catch or of the population. Bins are known by their lower edges.

    With a column of categories, or of a group such as sex, the proportions are across all of them.
    """

    bin_keys = ("size", "length", "bin")
