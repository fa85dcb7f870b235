from collections.abc import Iterator
from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

from koura.errors import Problems
from koura.framework.components.component import component
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import choice, derived, part
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Sample
from koura.measures.animals import Catch, may_lack_catch
from koura.observations.animals import as_sampled
from koura.observations.series import Series

_NEGLIGIBLE = 0.001  # a share of draws


@component("discard_fraction")
class DiscardFraction(Series):
    """The share of a fleet's haul that is returned to the sea, as a fraction or a percentage.

    expected = discards / (discards + landings)

    Rows without a season cover the whole year. A simulated value is held to at most the whole haul.
    Johnston & Butterworth (2021), equations 53 to 55.
    """

    fleet: Fleet = part("The fleet.", "fleet")
    unit: str = choice("Whether the table's values are out of 1 or out of 100.", "fraction", "percent")
    counted_in: str = choice("Whether the share is of weight or of numbers.", "weight", "numbers")
    part: str = choice("Whether all discards count, or only those that die.", "discarded", "dead_discards")

    discards: Catch = derived()
    landings: Catch = derived()
    may_lack_catch: bool = derived(False)

    @property
    def whole(self) -> float:
        return 100.0 if self.unit == "percent" else 1.0

    def resolve(self, resolver: Resolver) -> Self:
        catch = {"type": "catch", "fleets": [self.fleet.name], "counted_in": self.counted_in}
        discards = resolver.build("measure", f"{self.address}.discards", {**catch, "part": self.part})
        landings = resolver.build("measure", f"{self.address}.landings", catch)
        read, problems = self.read(resolver, landings), Problems()
        for row in np.flatnonzero(read.observed > self.whole):
            hint = '; for percentages say `unit = "percent"`' if self.unit == "fraction" else ""
            cause = f"{read.observed[row]:g} is more than the whole haul{hint}"
            problems.add(read.data.rows.problem(row, self.column or self.name, cause))
        problems.raise_any()
        if self.unit == "percent" and read.observed.max() < 1:
            resolver.warn(
                f"{self.address}.unit", "is percent, but every value is below 1: are they fractions?"
            )
        idle = may_lack_catch(resolver, landings, read.places, self.areas)
        return attrs.evolve(read, discards=discards, landings=landings, may_lack_catch=idle)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        fleet = self.fleet
        if not fleet.discards_some:
            yield "fleet", f"{fleet.name} discards nothing; give it `size_limit`, `may_keep` or `retention`"
        elif self.part == "dead_discards" and not fleet.kills_discards:
            yield "part", f"no discard of {fleet.name} dies; give the fleet `discard_mortality`"

    def predict(self, history: History) -> Sample:
        discards, landings = (
            self.at_rows(as_sampled(measure, self, history).series(history, **self.pooling()))
            for measure in (self.discards, self.landings)
        )
        hauled = discards + landings
        expected = self.whole * discards / jnp.where(hauled > 0, hauled, 1.0)
        # A row that is not in use may have no haul, and must not spoil the gradient.
        expected = jnp.where((hauled > 0) | (self.used > 0), expected, self.observed)
        return Sample(self.observed, expected, self.used, self.places, self.sd)

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        yield from super().draw_cautions(sample)
        low, high = (
            np.asarray(self.likelihood.residuals(sample.with_observed(np.full_like(sample.expected, end))))
            for end in (1e-300, self.whole)
        )
        if (outside := np.mean(ndtr(low) + ndtr(-high))) > _NEGLIGIBLE:
            yield (
                f"the likelihood puts {outside:.1%} of values below nothing or above the whole haul, and "
                "such draws are held to those limits"
            )

    def with_observed(self, observed: np.ndarray) -> Self:
        return super().with_observed(np.clip(observed, 0, self.whole))
