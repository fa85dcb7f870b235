from collections.abc import Iterator
from typing import Any, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import choice, derived, part, setting
from koura.framework.components.measure import OfAnimals
from koura.framework.components.observation import OfMeasure, refuse_rows
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Sample
from koura.likelihoods.values import Normal, OfValues
from koura.measures.animals import may_lack_catch
from koura.observations.ageing.errors import AgeingError, reader_column, readers_of
from koura.observations.animals import as_sampled, model_edges
from koura.observations.compositions.samples import read_levels
from koura.observations.rows import cells_in
from koura.observations.sizes.moments import faults_of_size, mean_of, moment, require_animals

_LEAST_SD = 1e-6


@component("mean_size_at_age")
class MeanSizeAtAge(OfMeasure):
    """The mean length or weight of the animals of each age read. A row has an `age`, a `mean` and a `count`.

    sd = the model's sd of sizes among those animals / sqrt(count)

    With a column of categories, or of a group such as sex, each row is of its own. An age written `12+`
    covers all from it on. Methot & Wetzel (2013).
    """

    likelihood: OfValues = part("How it is scored.", "likelihood", {"type": "normal"})
    measure: OfAnimals = part("The animals that are sampled.", "measure")
    size_is: str = choice("What is averaged.", "length", "weight")
    ageing_error: AgeingError | None = part("How true ages become the ages read.", "ageing_error", None)
    bins: Any = setting(
        "The table's bin edges, where they are coarser than the model's. The end bins take the tails.",
        object,
        None,
    )
    sample_column: str | None = setting(
        "The column that tells apart samples of one time and area.", str, None
    )

    counts: np.ndarray = derived()
    members: np.ndarray = derived()  # [row, category]
    covers: np.ndarray = derived()  # [row, age read]
    readers: np.ndarray | None = derived()
    ages: tuple[float, ...] = derived((), compiled=False)
    levels: tuple[str, ...] = derived((), compiled=False)
    may_lack_catch: bool = derived(False)

    def resolve(self, resolver: Resolver) -> Self:
        grid, rows = resolver.grid, self.data.rows
        if not (grid.ages and grid.lengths):
            raise resolver.error(self.address, "needs an age model with `population.lengths`")
        require_animals(resolver, self.address, self.measure)
        places, levels = self.place_rows(resolver, self.measure), read_levels(self, resolver)
        edges = own = np.array(model_edges(resolver, self.address, "age"))
        if self.bins is not None:
            own = np.array(resolver.edges(f"{self.address}.bins", self.bins, ages=False))
        if not np.isin(own, edges).all():
            raise resolver.error(f"{self.address}.bins", "each edge must be an edge of the model's bins")
        starts, column = own[:-1], self.data.column("age")
        ages, plus = rows.bins(column)
        refuse_rows(rows, ~np.isin(ages, starts), "is not the first age of a bin", column)
        keys: dict[str, Any] = self.row_keys(places) | {column: ages}
        keys |= {self.data.column(levels.key): levels.of_row} if levels.key else {}
        keys |= {self.sample_column: rows.folded(self.sample_column)} if self.sample_column else {}
        rows.require_unique(keys | reader_column(self.ageing_error, self.data))
        mean = self.data.column("mean")
        bin_of_age = starts[np.maximum(np.searchsorted(starts, grid.ages, side="right") - 1, 0)]
        return attrs.evolve(
            self,
            observed=rows.numbers(mean, minimum=0),
            used=np.ones(len(rows)),
            places=places,
            cells=cells_in(rows, mean),
            counts=rows.numbers(self.data.column("count"), minimum=0, positive=True),
            members=levels.members[levels.of_row],
            covers=1.0
            * np.where(plus[:, None], ages[:, None] <= bin_of_age[None], ages[:, None] == bin_of_age[None]),
            readers=readers_of(self.ageing_error, self.data),
            ages=tuple(ages.tolist()),
            levels=tuple(levels.names[at] for at in levels.of_row),
            may_lack_catch=may_lack_catch(resolver, self.measure, places, self.areas),
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from faults_of_size(self.measure, grid, self.size_is)
        if (
            not isinstance(self.likelihood, Normal)
            or self.likelihood.sd is not None
            or self.likelihood.sd_is != "sd"
        ):
            yield "likelihood", "must be normal, with no `sd` or `sd_is`: the model gives each row's sd"

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        named = {"category": np.array(self.levels)} if any(self.levels) else {}
        return super().labels(grid) | named | {"age": np.array(self.ages)}

    def predict(self, history: History) -> Sample:
        measure, pooling, grid = as_sampled(self.measure, self, history), self.pooling(), history.grid
        moments = [
            measure.pooled(moment(measure, history, self.size_is, power), grid, **pooling)
            for power in range(3)
        ]
        by_age = jnp.stack(
            [(self.at_rows(each) * self.members[:, :, None]).sum(axis=1) for each in moments], axis=1
        )
        if self.ageing_error:
            by_age = self.ageing_error.read(by_age, grid, self.places.year, self.readers)
        count, total, squares = jnp.unstack((by_age * self.covers[:, None]).sum(axis=2), axis=1)
        mean, square = (mean_of(own, count, self) for own in (total, squares))
        sd = jnp.sqrt(jnp.maximum(square - mean**2, _LEAST_SD**2) / self.counts)
        return Sample(self.observed, mean, self.used, self.places, sd)
