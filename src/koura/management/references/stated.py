"""Reference points that are stated: a rate of fishing, or a span of the stock's own years."""

from typing import Any, Self

import attrs
import jax.numpy as jnp

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.history import History
from koura.framework.components.keys import POSITIVE, derived, number, part, setting
from koura.framework.components.measure import Measure
from koura.framework.components.reference_point import ReferencePoint, Solved
from koura.framework.components.resolver import Resolver
from koura.framework.engine.evaluation import Evaluation
from koura.management.references.family import Family, rates_in
from koura.management.references.fished import Fished, rows_of, total
from koura.management.references.peaks import carried, changing_peaks
from koura.management.references.search import Goal
from koura.management.references.spans import Rows, mean_over


@component("rate")
class StatedRate(Fished):
    """The equilibrium at a stated rate of fishing, such as F = M."""

    if_none = "the stock collapses, or the exploitation cap binds, before that `rate` is reached. Lower it"

    rate: Value = number('As in 0.2, or "process.natural.M".', valid=POSITIVE, varies_by=())
    of: Measure | None = part(
        "The measure of fishing that equals it, such as a `mean_f`. Default: the scaled fleets' harvest "
        "rates, summed over the year, in the area that is fished hardest.",
        "measure",
        None,
    )

    def resolve(self, resolver: Resolver) -> Self:
        for name in () if self.of else resolver.section("fleet"):
            parameter = resolver.parameters.get(f"fleet.{name}.vulnerability")
            if name not in self.held_fleets and parameter and parameter.deviations is not None:
                cause = f"is a harvest rate, which only multiplies the estimated vulnerability of {name}"
                resolver.warn(
                    f"{self.address}.rate", f"{cause}; for an F, give `of` a measure of type mean_f"
                )
        return super().resolve(resolver)

    def goal(self, family: Family) -> Goal:
        rate = family.evaluation.binder_for("reference").bind(self.rate).reshape(())

        def fishing(year: History) -> Array:
            if self.of:
                return total(year, self.of)
            reached = rates_in(year)
            return jnp.max(sum(reached[name][0].sum(axis=0) for name in family.pattern))

        return lambda year, multiple: fishing(year) / rate - 1


@attrs.frozen(eq=False)
class _MeanYear(History):
    rows: Rows = attrs.field(kw_only=True)

    def series(self, measure: Any, *, yearly: bool = False, areas: tuple[str, ...] | None = None) -> Array:
        each_year = History(self.binder, self.record, self.final, self.results)
        return mean_over(self.rows, each_year.series(measure, yearly=yearly, areas=areas))


@component("years")
class MeanOfYears(ReferencePoint):
    """The stock as it was over a span of years. It is no equilibrium: each measure takes its mean."""

    years: tuple[Any, Any] = setting("The first and last year.", object, pair=True)

    rows: Rows = derived((0, 1))

    def resolve(self, resolver: Resolver) -> Self:
        return attrs.evolve(self, rows=rows_of(resolver, f"{self.address}.years", self.years) or self.rows)

    def solve(self, evaluation: Evaluation) -> Solved:
        history, span = evaluation.history, slice(*self.rows)
        past, peaks = {name: rate[span] for name, rate in rates_in(history).items()}, {}
        for name, yearly in changing_peaks(evaluation).items():
            peaks[name] = yearly[span].mean(axis=0)
            past[name] = carried(past[name], yearly[span], peaks[name][None])
        rates = {name: rate.mean(axis=0) for name, rate in past.items()}
        return Solved(_MeanYear(**attrs.asdict(history, recurse=False), rows=self.rows), rates, {}, peaks)
