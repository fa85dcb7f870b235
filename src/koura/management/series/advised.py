"""The catches that a projection's rules arrive at."""

from collections.abc import Iterator
from typing import ClassVar

import jax.numpy as jnp

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.profile import Profile
from koura.framework.engine.steering import ADVISED, AT_LIMIT
from koura.measures.animals import Catch


@component()
class Steered(Catch):
    output: ClassVar[str]

    def sources(self, history: History) -> Iterator[tuple[Array, Profile, Grid]]:
        known = any(self.output in found for found in history.record.outputs.values())
        for fleet in self.fleets or ():
            met = history.output(fleet.process, self.output if known else "met")[:, :, fleet.position]
            for profile, grid in self.parts_of(history.grid, fleet):
                yield met if known else met * jnp.nan, profile, grid


@component("overfishing_limit")
class OverfishingLimit(Steered):
    """The catch under a projection's `overfishing` rule, from the stock as each projected year finds it."""

    output = AT_LIMIT


@component("advised_catch")
class AdvisedCatch(Steered):
    """The catch in the years in which a projection follows its rule. Other years have no value."""

    output = ADVISED
