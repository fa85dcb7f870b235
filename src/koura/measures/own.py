"""The base of a user's own measure, which `koura.plugin` publishes."""

from abc import abstractmethod
from typing import Self

import jax.numpy as jnp

from koura.framework.components import measure
from koura.framework.components.arrays import Array
from koura.framework.components.component import component, require_shape
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import part
from koura.framework.components.resolver import Resolver


@component()
class Measure(measure.Measure):
    """A series from numbers [year, season, area, category, bin], as arrays [year, season, area]."""

    of: measure.OfAnimals = part(
        "Which animals it sees, and when: a measure of numbers or catch.", "measure", {"type": "numbers"}
    )

    @abstractmethod
    def amount(self, numbers: Array, grid: Grid) -> Array:
        """A total, which can be added up over areas."""

    def divisor(self, numbers: Array, grid: Grid) -> Array | None:
        """For a mean or a share: the total by which `amount` is divided, once each is added up."""
        return None

    @property
    def flow(self) -> bool:  # type: ignore[override]
        return self.of.flow

    @property
    def is_ratio(self) -> bool:  # type: ignore[override]
        return type(self).divisor is not Measure.divisor

    def resolve(self, resolver: Resolver) -> Self:
        if not isinstance(self.of, measure.OfAnimals):
            raise resolver.error(f"{self.address}.of", "must be a measure of numbers, biomass or catch")
        return self.limited_to(resolver, self.of.when(resolver.grid), f"{self.of.address} does not exist")

    def amounts(self, history: History) -> tuple[Array, Array | None]:
        numbers = jnp.asarray(self.of.animals(history, at_length=False))
        axes = dict(zip(("year", "season", "area"), numbers.shape, strict=False))
        amount = require_shape(self, "amount", self.amount(numbers, history.grid), **axes)
        if not self.is_ratio:
            return amount, None
        return amount, require_shape(self, "divisor", self.divisor(numbers, history.grid), **axes)
