from collections.abc import Iterator

from koura.framework.components.arrays import Value, varies
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, number
from koura.processes.length_at_age import NormalAtAge


@component("given")
class GivenLengths(NormalAtAge):
    """A mean length for each age, as from a table by year, in place of a growth curve.

    mean = lengths + increment x growth_elapsed
    """

    lengths: Value = number(
        'The mean length, as in `{ table = "growth.csv", by = "bin" }`.', unit="length", valid=NON_NEGATIVE
    )
    increment: Value = number("What each age gains in a year, along a straight line.", 0.0, unit="length")

    def mean_in(self, grid: Grid) -> Value:
        return self.lengths + self.increment * (self.growth_elapsed + grid.growth_elapsed) + 0 * grid.bins

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        if not varies(self.lengths, "bin"):
            yield "lengths", 'is the same at every age; give it `by = "bin"`, or a table with an age column'
