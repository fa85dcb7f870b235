"""The base of a user's own growth increment, which `koura.plugin` publishes."""

from abc import abstractmethod
from collections.abc import Iterator

from koura.framework.components.arrays import Array, Arrays, varies
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import numbers_of, with_numbers
from koura.processes import increments

_OWN = "increment."  # keeps its keys apart from those of the growth process


@component()
class Increment(increments.Increment):
    """The expected growth at each size. Its numeric keys broadcast against `size`, of bins or of tags."""

    @abstractmethod
    def growth(self, size: Array, years: Array) -> Array:
        """The increment over this many years. For growth per moult, `years` is 1."""

    def coefficients(self) -> Arrays:
        return {_OWN + key: value for key, value in numbers_of(self).items()}

    def mean(self, size: Array, known: Arrays, years: Array | None) -> Array:
        own = with_numbers(self, {key: known[_OWN + key] for key in numbers_of(self)})
        return own.growth(size, 1.0 if years is None else years) + 0 * size

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        for key, value in numbers_of(self).items():
            if varies(value, "bin"):
                yield key, "cannot vary by bin, since tags grow from any size; write it as a function of size"
