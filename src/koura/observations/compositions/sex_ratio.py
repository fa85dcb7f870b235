from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from koura.errors import InputError
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import derived, setting
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Sample
from koura.measures.animals import may_lack_catch
from koura.observations.animals import as_sampled
from koura.observations.compositions.bins import Class
from koura.observations.compositions.sampled import OfSamples
from koura.observations.compositions.samples import add_up, group_rows, read_levels, read_sizes
from koura.observations.compositions.table import SUM_ROUNDING, read_unbinned

_BIN_KEYS = ("age", "size", "length", "bin")


@component("sex_ratio")
class SexRatio(OfSamples):
    """The shares of the sexes, or of any categories, in a catch or the population.

    The table has a column of categories, or of a group such as sex. Ages or sizes are summed, so it can
    be the table of a composition that has `separate = true`, if that holds counts or shares of the whole
    sample. A category without a row counts as zero.
    """

    column: str | None = setting(
        "The column of counts or proportions. Default: the bins' columns.", str, None
    )

    classes: tuple[Class, ...] = derived((), compiled=False)
    members: np.ndarray = derived()  # [category, class]

    def resolve(self, resolver: Resolver) -> Self:
        measure, source, rows = self.sampled_measure(resolver), self.data, self.data.rows
        places, levels = self.place_rows(resolver, measure), read_levels(self, resolver)
        if not levels.key:
            raise InputError(rows.problem(None, None, "needs a column of categories, or of a group of them"))
        column = source.column(levels.key)
        if len(levels.names) < 2:
            raise InputError(rows.problem(None, column, "a ratio needs at least two categories"))
        bins = {source.column(key): rows.folded(source.column(key)) for key in _BIN_KEYS if source.has(key)}
        samples = group_rows(source, self.sample_keys(places), {column: levels.of_row} | bins)
        entries = read_unbinned(rows, self.column, self.bin_prefix)
        totals, cells = add_up(source, samples, entries, levels.of_row[entries.position], len(levels.names))
        if whole := _sum_of_each(totals):
            cause = (
                f"each {levels.key} sums to {whole} in every sample, which says nothing of their ratio; "
                f"{self.address} needs counts, or shares of the whole sample"
            )
            raise InputError(rows.problem(None, column, cause))
        return attrs.evolve(
            self,
            measure=measure,
            may_lack_catch=may_lack_catch(resolver, measure, places, self.areas),
            observed=totals / totals.sum(axis=1, keepdims=True),
            used=np.ones(len(totals)),
            places=places.take(samples.first_rows),
            cells=cells,
            classes=tuple(Class(name, np.nan, np.nan) for name in levels.names),
            members=levels.members.T,
            size=read_sizes(self, samples, totals),
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if self.likelihood.needs_errors:
            yield "likelihood", "needs a CV for each proportion, which a sex ratio lacks; use multinomial"

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        names = [found.level for found in self.classes]
        return super().labels(grid) | {"category": np.tile(names, len(self.observed))}

    def predict(self, history: History) -> Sample:
        assert self.measure is not None
        animals = as_sampled(self.measure, self, history).animals(history, at_length=False).sum(axis=4)
        totals = self.at_rows(self.measure.pooled(animals, history.grid, **self.pooling())) @ self.members
        totals += 1e-200 * (1 - self.used[:, None])  # a row that is not in use may have no animals
        return Sample(
            self.observed,
            totals / totals.sum(axis=1, keepdims=True),
            self.used,
            self.places,
            size=self.given_sizes(),
        )


def _sum_of_each(totals: np.ndarray) -> int | None:
    """1 or 100, if the totals [sample, class] are those of proportions or percentages within each class."""
    present = totals[totals > 0]
    if len(present) == len(totals):  # one class in each sample: these may be shares of the whole
        return None
    return next((whole for whole in (1, 100) if np.allclose(present, whole, rtol=SUM_ROUNDING)), None)
