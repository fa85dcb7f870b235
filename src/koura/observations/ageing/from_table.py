from typing import Self

import attrs
import numpy as np
from scipy.special import ndtr

from koura.errors import InputError
from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import derived, part
from koura.framework.components.resolver import Resolver
from koura.framework.components.source import Source
from koura.observations.ageing.errors import AgeingError


@component("from_table")
class ReadingsFromTable(AgeingError):
    """Normal readings, rounded to whole years, from a table of their `mean` and `sd` at each true `age`.

    Without `mean` they are unbiased. The first and last age take the tails. With a column `reader`, for each
    laboratory or method, an observation's table needs one too. Punt et al. (2008).
    """

    data: Source = part("The table.", "data")

    shares: np.ndarray = derived()  # [reader, true age, age read]
    readers: tuple[str, ...] = derived((), compiled=False)

    def resolve(self, resolver: Resolver) -> Self:
        grid, source = resolver.grid, super().resolve(resolver).data
        rows, ages, true = source.rows, np.array(grid.ages), source.positions("age", grid)
        readers = tuple(dict.fromkeys(rows.text(source.column("reader")))) if source.has("reader") else ()
        of_row = source.label_indices("reader", readers) if readers else np.zeros(len(rows), dtype=int)
        rows.require_unique(
            {source.column("age"): true} | ({source.column("reader"): of_row} if readers else {})
        )
        if len(rows) < len(ages) * max(len(readers), 1):
            cause = f"needs a row for each age from {ages[0]:g} to {ages[-1]:g}"
            cause += " and each reader" if readers else ""
            raise InputError(rows.problem(None, None, cause))
        mean = rows.numbers(source.column("mean")) if source.has("mean") else ages[true]
        sd = rows.numbers(source.column("sd"), minimum=0, positive=True)
        below = ndtr((ages[None, 1:] - 0.5 - mean[:, None]) / sd[:, None])
        shares = np.zeros((max(len(readers), 1), len(ages), len(ages)))
        shares[of_row, true] = np.diff(below, prepend=0.0, append=1.0)
        return attrs.evolve(self, shares=shares, readers=readers)

    def reader_names(self) -> tuple[str, ...]:
        return self.readers

    def matrices(self, grid: Grid) -> Array:
        return self.shares
