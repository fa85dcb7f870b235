"""The base of a user's own observation, which `koura.plugin` publishes."""

from abc import abstractmethod
from typing import ClassVar, Self

import attrs
import numpy as np

from koura.errors import nearest
from koura.framework.components.arrays import AXES, Array, Arrays, Value, varies
from koura.framework.components.component import component, require_shape
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import Part, derived, keys_of
from koura.framework.components.measure import Measure, OfAnimals
from koura.framework.components.resolver import Resolver, as_list
from koura.framework.components.sample import Sample
from koura.observations.series import Series


@attrs.frozen(eq=False)
class Rows:
    """The model, as the rows of an observation's table see it: each in its own year, season and area."""

    _observation: "Observation"
    _history: History

    @property
    def grid(self) -> Grid:
        return self._history.grid

    def measure(self, measure: Measure) -> Array:
        """[row]."""
        return self._observation.at_rows(measure.series(self._history, **self._observation.pooling()))

    def numbers(self, measure: Measure) -> Array:
        """[row, category, bin]: the animals that a measure counts."""
        if not isinstance(measure, OfAnimals):
            raise ValueError(f"{measure.address} counts no animals; give a measure of numbers or catch")
        animals = measure.animals(self._history, at_length=False)
        return self._observation.at_rows(measure.pooled(animals, self.grid, **self._observation.pooling()))

    def value(self, key: Value) -> Array:
        """[row]: a numeric key."""
        places = self._observation.places
        for axis in AXES:
            if varies(key, axis) and getattr(places, axis) is None:
                raise ValueError(
                    f"a key varies by {axis}, but the rows of {self._observation.address} do not"
                )
        return places.pick(key) * np.ones(len(self._observation.observed))

    def column(self, name: str) -> Array:
        """[row]: one of the observation's `covariates`."""
        if name not in (known := self._observation.covariate_values):
            raise ValueError(f"{name!r} is not listed in the class's `covariates`. {nearest(name, known)}")
        return known[name]


@component()
class Observation(Series):
    """A table with one value in each row, placed by year, and by season and area where it has those."""

    covariates: ClassVar[tuple[str, ...]] = ()  # further columns of numbers that `expected` reads
    least = None

    covariate_values: Arrays = derived()

    @abstractmethod
    def expected(self, rows: Rows) -> Array:
        """The prediction [row]."""

    def resolve(self, resolver: Resolver) -> Self:
        keys = [
            name for name, key, _ in keys_of(type(self)) if isinstance(key, Part) and key.family == "measure"
        ]
        measures = [one for name in keys for one in as_list(getattr(self, name)) if one] or [Measure()]
        read = self.read(resolver, measures[0])
        for other in measures[1:]:
            if not np.array_equal(read.place_rows(resolver, other).season, read.places.season):  # type: ignore[arg-type]
                cause = (
                    f"would read {measures[0].address} and {other.address} in different seasons; give it a "
                    "`season` in which both exist"
                )
                raise resolver.error(self.address, cause)
        source = read.data
        found = {name: source.rows.numbers(source.column(name)) for name in as_list(self.covariates)}
        return attrs.evolve(read, covariate_values=found)

    def predict(self, history: History) -> Sample:
        expected = require_shape(self, "expected", self.expected(Rows(self, history)), row=len(self.observed))
        return Sample(self.observed, expected, self.used, self.places, self.sd)
