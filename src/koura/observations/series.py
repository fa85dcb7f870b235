"""What observations of one value a row have in common."""

from collections.abc import Iterator
from typing import ClassVar, Self

import attrs
import numpy as np

from koura.errors import InputError, Problems
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import choice, derived, part, setting
from koura.framework.components.measure import Measure
from koura.framework.components.observation import OfMeasure
from koura.framework.components.resolver import Resolver
from koura.likelihoods.values import OfValues
from koura.observations.rows import cells_in


@component()
class Series(OfMeasure):
    """Rows whose value is missing are left out."""

    least: ClassVar[float | None] = 0  # that a value may be

    likelihood: OfValues = part("How it is scored.", "likelihood")
    column: str | None = setting("The column of values. Default: the observation's name.", str, None)
    error_column: str | None = setting("The column of each value's sampling error.", str, None)
    error_is: str = choice(
        "What that column holds: the likelihood's own sd (of the logarithm, under a lognormal), a CV, or an "
        "sd in the unit of the values.",
        "sd",
        "cv",
        "natural_sd",
    )

    sd: np.ndarray | None = derived()

    def require_likelihood(self, resolver: Resolver) -> None:
        if not isinstance(self.likelihood, OfValues):
            raise resolver.error(
                f"{self.address}.likelihood", f"{self.likelihood.type_name!r} cannot score single values"
            )
        if (self.error_column is None) == (self.likelihood.sd is None):
            cause = (
                "needs one source of its sd: `error_column`, or the likelihood's `sd` (a number or "
                '"closed_form")'
            )
            raise resolver.error(self.address, cause)

    def read(self, resolver: Resolver, measure: Measure) -> Self:
        self.require_likelihood(resolver)
        rows, column, problems = self.data.rows, self.data.column(self.column or self.name), Problems()
        with problems.catching():
            places = self.place_rows(resolver, measure)
            rows.require_unique(self.row_keys(places))
        with problems.catching():
            values = rows.numbers(
                column, allow_missing=True, minimum=self.least, positive=self.likelihood.needs_positive
            )
        problems.raise_any()
        present = np.flatnonzero(~np.isnan(values))
        if not len(present):
            raise InputError(rows.problem(None, column, "holds no values"))
        rows, observed, sd = rows.take(present), values[present], None
        if self.error_column:
            sd = self.likelihood.sd_from(self.error_is, rows.numbers(self.error_column, minimum=0), observed)
        return attrs.evolve(
            self,
            data=attrs.evolve(self.data, rows=rows),
            observed=observed,
            used=np.ones(len(rows)),
            places=places.take(present),
            sd=sd,
            cells=cells_in(rows, column),
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        faults = list(super().check(grid))
        yield from faults
        if self.sd is not None and not faults:
            added = self.likelihood.added_sd
            sd = self.sd if added is None else self.sd + self.places.pick(added)
            certain = (sd <= 0) & (self.places.pick(self.likelihood.process_error) == 0)
            if certain.any():
                yield (
                    "error_column",
                    f"is zero in row {self.data.rows.rows[certain.argmax()]} of {self.data.rows.file}",
                )
