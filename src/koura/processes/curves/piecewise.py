import itertools
import math
from collections.abc import Collection
from typing import Self

import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import NON_NEGATIVE, number
from koura.framework.components.resolver import Resolver


def are_places(keys: Collection[str]) -> bool:
    """Whether they are all different ages or lengths."""
    try:
        places = {float(key) for key in keys}
    except ValueError:
        return False
    return len(places) == len(keys) and all(map(math.isfinite, places))


@component("piecewise")
class Piecewise(Curve):
    """Straight lines between points, level before the first and after the last."""

    points: dict[str, Value] = number(
        "The value at each age or length, as in `{ 6 = 0.5, 9 = 1 }`.", valid=NON_NEGATIVE, named=True
    )

    def resolve(self, resolver: Resolver) -> Self:
        if not (self.points and are_places(self.points)):
            raise resolver.error(f"{self.address}.points", "needs keys that are different ages or lengths")
        return self

    @property
    def ordered(self) -> list[tuple[float, Value]]:
        return sorted(
            ((float(place), value) for place, value in self.points.items()), key=lambda point: point[0]
        )

    def shape(self, x: Value) -> Value:
        values = self.ordered[0][1]
        for (left, low), (right, high) in itertools.pairwise(self.ordered):
            values = jnp.where(
                x > left, low + (high - low) * jnp.minimum((x - left) / (right - left), 1), values
            )
        return values
