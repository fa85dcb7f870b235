"""Curves by age that average over the spread of lengths at each age, with no length bins."""

from collections.abc import Iterator
from statistics import NormalDist

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import Range, part, setting
from koura.framework.components.profile import Profile
from koura.processes.curves.power import Power
from koura.processes.curves.product import faults_of_reshaping
from koura.processes.length_at_age import NormalAtAge
from koura.processes.length_switch import LengthSwitch


@component("mean_power")
class MeanPower(Power):
    """Mean weight at age, which is above the weight at the mean length. Exact for lognormal lengths.

    a mean^b (1 + cv^2)^(b (b - 1) / 2)

    Casal2 user manual, length-weight relationship.
    """

    needs_grid = True

    def profile(self, grid: Grid) -> Profile:
        lengths = grid.length_at_age
        assert isinstance(lengths, NormalAtAge | LengthSwitch)
        convexity = (1 + lengths.cv_in(grid) ** 2) ** (self.b * (self.b - 1) / 2)
        return Profile(
            lengths.through_plus_group(lambda older: self(lengths.mean_in(older)), grid) * convexity
        )

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from _faults(self, grid)


@component("mean_over_lengths")
class MeanOverLengths(Curve):
    """A curve of length as a curve of age: its mean at evenly spaced quantiles of each age's lengths.

    The quantiles are (i - 0.5) / points.
    """

    usually_over = "length"
    needs_grid = True

    of: Curve = part("The curve, which is read as a function of length.", "curve")
    points: int = setting("How many quantiles.", int, 5, valid=Range(1, 100))

    def profile(self, grid: Grid) -> Profile:
        lengths = grid.length_at_age
        assert isinstance(lengths, NormalAtAge | LengthSwitch)
        scores = [NormalDist().inv_cdf((at + 0.5) / self.points) for at in range(self.points)]

        def mean(older: Grid) -> Value:
            return sum(self(lengths.at_score(older, score)) for score in scores) / self.points

        return Profile(lengths.through_plus_group(mean, grid))

    def shape(self, x: Value) -> Value:
        return self.of(x)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from _faults(self, grid)
        yield from faults_of_reshaping("of", self.of)


def _faults(curve: Curve, grid: Grid) -> Iterator[tuple[str, str]]:
    lengths = grid.length_at_age
    if not (isinstance(lengths, LengthSwitch) or (isinstance(lengths, NormalAtAge) and lengths.has_spread)):
        yield "", "needs [population.length_at_age] with a `cv`"
    for key in ("over", "peak_at_one", "mean_one_over"):
        if getattr(curve, key):
            yield key, "does not apply to a mean over lengths"
