from collections.abc import Iterator

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import number, part
from koura.framework.components.penalty import Penalty
from koura.framework.components.prior import Prior
from koura.framework.components.results import Results


@component("prior")
class FurtherPrior(Penalty):
    """A prior on a formula of keys, or a second prior on one. It has no Jacobian."""

    of: Value = number("An address or a formula, with a single value.", varies_by=())
    prior: Prior = part("The density.", "prior")

    def score(self, results: Results) -> Array:
        return self.prior.score(self.of.reshape(()))

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if not self.prior.support.holds(self.of).all():
            yield (
                "of",
                f"is {self.of.item():g} at the start values, but its prior needs it {self.prior.support}",
            )
