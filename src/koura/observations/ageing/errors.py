"""Ageing error: the ages that a reader gives to animals of each true age."""

from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from koura.errors import InputError, Problems
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import FRACTION, POSITIVE, choice, derived, number, part, setting
from koura.framework.components.resolver import Resolver
from koura.framework.components.source import Source
from koura.framework.tables.column import ROW_NAMES

_ROUNDING = 0.01  # how far above 1 a printed row may sum
_FEW_MATRICES = 8  # to apply each to every sample is then quicker than to copy one for each sample


@component(family="ageing_error")
class AgeingError(Component):
    has_section = True
    must_be_used = True

    def matrix(self, grid: Grid) -> Array:
        """[true age, age read]. A row sums to less than 1 where some readings fall outside the ages."""
        raise NotImplementedError

    def matrices(self, grid: Grid) -> Array:
        """[reader or year or 1, true age, age read]. One that has several defines this, and not `matrix`."""
        return self.matrix(grid)[None]

    def reader_names(self) -> tuple[str, ...]:
        return ()

    def read(self, animals: Array, grid: Grid, years: Array, readers: np.ndarray | None) -> Array:
        """[sample, any, age read], from their true ages. `years` and `readers` are [sample]."""
        matrices = jnp.asarray(self.matrices(grid))
        if len(matrices) == 1:
            return animals @ matrices[0]
        # A row of the year after the last takes the last year's, where there is no later one.
        chosen = jnp.minimum(years, len(matrices) - 1) if readers is None else readers
        if len(matrices) > _FEW_MATRICES:
            return animals @ matrices[chosen]
        own = chosen[:, None] == np.arange(len(matrices))[None]
        return jnp.where(own[:, None, :, None], jnp.einsum("sct,rta->scra", animals, matrices), 0.0).sum(
            axis=2
        )

    def resolve(self, resolver: Resolver) -> Self:
        if not resolver.grid.ages:
            raise resolver.error(self.address, "needs an age model")
        return self


def readers_of(error: AgeingError | None, samples: Source) -> np.ndarray | None:
    """[table row]: who read each sample, where an ageing error names its readers."""
    return samples.label_indices("reader", names) if error and (names := error.reader_names()) else None


def reader_column(error: AgeingError | None, samples: Source) -> dict[str, np.ndarray]:
    """The same, as a key that tells samples apart."""
    readers = readers_of(error, samples)
    return {} if readers is None else {samples.column("reader"): readers}


@component("matrix")
class ReadingsFromMatrix(AgeingError):
    """A table with a row for each true `age` and a column for each age read, used as it stands."""

    data: Source = part("The table.", "data")

    shares: np.ndarray = derived()  # [true age, age read]

    def resolve(self, resolver: Resolver) -> Self:
        grid, rows, problems = resolver.grid, super().resolve(resolver).data.rows, Problems()
        source = self.data
        if rows.has_row_names and not source.has("age"):  # a matrix, as R writes it
            source = attrs.evolve(source, columns={"age": ROW_NAMES})
        true, columns = source.positions("age", grid), rows.bin_columns()
        source.ledger.wide = True
        rows.require_unique({source.column("age"): true.tolist()})
        if len(true) < len(grid.ages) or sorted(found.value for found in columns) != list(grid.ages):
            cause = f"needs a row and a column for each age from {grid.ages[0]:g} to {grid.ages[-1]:g}"
            raise InputError(rows.problem(None, None, cause))
        ordered = sorted(columns, key=lambda found: found.value)
        shares = np.column_stack([rows.numbers(found.column, minimum=0) for found in ordered])
        totals = shares.sum(axis=1)
        for row in np.flatnonzero((totals > 1 + _ROUNDING) | (totals == 0)):
            cause = f"sums to {totals[row]:g}; a row holds the shares of one true age, which add up to 1"
            problems.add(rows.problem(int(row), None, cause))
        problems.raise_any()
        return attrs.evolve(self, shares=shares[np.argsort(true)])

    def matrix(self, grid: Grid) -> Array:
        return self.shares


@component()
class FromDistribution(AgeingError):
    exact_below: int = setting("Animals younger than this are always read correctly.", int, 0)
    below: str = choice("What becomes of readings below the first age.", "pool", "drop")
    above: str = choice("What becomes of readings above the last age.", "pool", "drop")

    def share_below(self, edge: np.ndarray, age: np.ndarray) -> Array:
        """The share of each true age [age, 1] that is read as less than each edge [1, edge]."""
        raise NotImplementedError

    def matrix(self, grid: Grid) -> Array:
        ages = np.asarray(grid.ages, dtype=float)
        shares = jnp.asarray(self.share_below(np.append(ages - 0.5, ages[-1] + 0.5)[None], ages[:, None]))
        if self.below == "pool":
            shares = shares.at[:, 0].set(0.0)
        if self.above == "pool":
            shares = shares.at[:, -1].set(1.0)
        return jnp.where(ages[:, None] < self.exact_below, np.eye(len(ages)), jnp.diff(shares, axis=1))


@component("normal")
class NormalReadings(FromDistribution):
    """Readings are normal about the true age, and rounded to whole years.

    sd = cv x age
    """

    cv: Value = number("The spread of readings.", valid=POSITIVE, varies_by=())

    def share_below(self, edge: np.ndarray, age: np.ndarray) -> Array:
        return ndtr((edge - age) / (self.cv.reshape(()) * np.maximum(age, 1e-6)))


@component("off_by_one")
class OffByOne(FromDistribution):
    """Some animals are read as a year younger than they are, and some as a year older."""

    younger: Value = number("The share read a year too young.", valid=FRACTION, varies_by=())
    older: Value = number("The share read a year too old.", valid=FRACTION, varies_by=())

    def share_below(self, edge: np.ndarray, age: np.ndarray) -> Array:
        younger, older = self.younger.reshape(()), self.older.reshape(())
        return younger * (edge > age - 1) + (1 - younger - older) * (edge > age) + older * (edge > age + 1)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if np.any(self.younger + self.older > 1):
            yield "older", "and `younger` add up to more than 1"
