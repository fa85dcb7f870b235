from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import (
    NON_NEGATIVE,
    POSITIVE,
    choice,
    derived,
    labels,
    number,
    part,
    setting,
)
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Sample
from koura.measures.animals import CATCH_PARTS, Catch
from koura.observations.series import Series


@component("catch")
class ObservedCatch(Series):
    """A fleet's landings or discards as data, as where its `harvest_rate` is estimated in each year.

    expected = reporting x catch

    Rows without a season cover the whole year.
    """

    fleet: Fleet = part("The fleet.", "fleet")
    part: str = setting("Which of its animals.", str, CATCH_PARTS[0], choices=CATCH_PARTS)
    categories: tuple[str, ...] | None = labels("The categories counted. Default: all.", "category")
    counted_in: str | None = setting(
        "The unit. Default: the fleet's.", str, None, choices=("weight", "numbers")
    )
    reporting: Value | None = number(
        "The share of it that the table holds. Default: 1.", None, valid=POSITIVE
    )
    at: str = choice(
        "Whether rows are of their own years, or of the equilibrium from which the model starts. Such rows "
        "have the first year.",
        "years",
        "initial",
    )
    year_weights: Value | None = number(
        'Makes each row a mean over years, with these weights, as in `{ by = "year", value = 0, '
        '"1990-1999" = 1 }`.',
        None,
        valid=NON_NEGATIVE,
        varies_by=("year",),
    )

    measure: Catch = derived()

    def resolve(self, resolver: Resolver) -> Self:
        unit = self.counted_in or self.fleet.counted_in
        written = {"type": "catch", "fleets": [self.fleet.name], "part": self.part, "counted_in": unit}
        written |= {"categories": list(self.categories)} if self.categories else {}
        measure = resolver.build("measure", f"{self.address}.measure", written)
        read = self.read(resolver, measure)
        if self.at == "initial" and (self.year_weights is not None or np.any(read.places.year)):
            cause = f"takes rows of {resolver.grid.first_year}, the first year, and no `year_weights`"
            raise resolver.error(f"{self.address}.at", cause)
        return attrs.evolve(read, measure=measure)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        yield from self.unplaced(self, names=("reporting",))
        if "discard" in self.part and not self.fleet.discards_some:
            yield (
                "part",
                f"{self.fleet.name} discards nothing; give it `size_limit`, `may_keep` or `retention`",
            )
        if self.year_weights is not None and not self.year_weights.any():
            yield "year_weights", "is zero in every year"

    def predict(self, history: History) -> Sample:
        if self.at == "initial":
            start = history.results.equilibrium("initial")
            declared = history.results.system.observations[self.name]  # its fleet is as it was then
            series = start.series(declared.measure, **self.pooling())
        else:
            series = self.measure.series(history, **self.pooling())
        if self.year_weights is not None:
            is_past = np.arange(len(series)) < history.grid.year_count
            weights = self.year_weights[..., 0, 0] * is_past[:, None, None]
            series = jnp.broadcast_to(
                (series * weights).sum(axis=0, keepdims=True) / weights.sum(), series.shape
            )
        expected = self.at_rows(series)
        if self.reporting is not None:
            expected = expected * self.places.pick(self.reporting)
        # A row that is not in use may have no catch, and must not spoil the gradient.
        expected = jnp.where((expected > 0) | (self.used > 0), expected, self.observed)
        return Sample(self.observed, expected, self.used, self.places, self.sd)
