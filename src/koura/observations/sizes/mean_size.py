from collections.abc import Iterator
from typing import Self

import attrs

from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import choice, derived, part
from koura.framework.components.measure import OfAnimals
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Sample
from koura.measures.animals import may_lack_catch
from koura.observations.animals import as_sampled
from koura.observations.series import Series
from koura.observations.sizes.moments import faults_of_size, mean_of, moment, require_animals


@component("mean_size")
class MeanSize(Series):
    """The mean length or weight of the animals in a catch, among its discards or in a survey."""

    measure: OfAnimals = part("The animals that are sampled.", "measure")
    size_is: str = choice("What is averaged.", "length", "weight")

    may_lack_catch: bool = derived(False)

    def resolve(self, resolver: Resolver) -> Self:
        require_animals(resolver, self.address, self.measure)
        read = self.read(resolver, self.measure)
        return attrs.evolve(
            read, may_lack_catch=may_lack_catch(resolver, self.measure, read.places, self.areas)
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from faults_of_size(self.measure, grid, self.size_is)

    def predict(self, history: History) -> Sample:
        measure, pooling = as_sampled(self.measure, self, history), self.pooling()
        count, total = (
            self.at_rows(
                measure.pooled(
                    moment(measure, history, self.size_is, power).sum(axis=(3, 4)), history.grid, **pooling
                )
            )
            for power in (0, 1)
        )
        return Sample(self.observed, mean_of(total, count, self), self.used, self.places, self.sd)
