"""The animals that an observation counts or samples."""

from collections.abc import Sequence
from typing import Any, TypeGuard, TypeVar

from koura.framework.components.history import History
from koura.framework.components.measure import Measure, OfAnimals
from koura.framework.components.resolver import Resolver
from koura.measures.animals import Catch

M = TypeVar("M", bound=OfAnimals)


def measure_or_landings(observation: Any, resolver: Resolver) -> Measure:
    """An observation's `measure`, or the numbers that its `fleet` lands."""
    if (observation.measure is None) == (observation.fleet is None):
        raise resolver.error(observation.address, "needs either `fleet` or `measure`")
    if observation.measure:
        return observation.measure
    landed = {"type": "catch", "fleets": [observation.fleet.name], "counted_in": "numbers"}
    return resolver.build("measure", f"{observation.address}.measure", landed)


def is_in_numbers(measure: Measure) -> TypeGuard[OfAnimals]:
    return isinstance(measure, OfAnimals) and not (measure.weighed or measure.weight)


def as_sampled(measure: M, observation: Any, history: History) -> M:
    """A catch from which shares or means can be taken, even in a row that has none."""
    if observation.may_lack_catch and isinstance(measure, Catch):
        return measure.as_sampled(history, **observation.pooling())
    return measure


def model_edges(resolver: Resolver, address: str, bin_key: str) -> Sequence[float]:
    """Of the model's ages, or else of its size or length bins."""
    grid = resolver.grid
    if bin_key == "age":
        if not grid.ages:
            raise resolver.error(address, "needs an age model")
        return (*grid.ages, grid.ages[-1] + 1)
    if not (edges := grid.sizes or grid.lengths):
        raise resolver.error(address, "needs size bins, or an age model with `population.lengths`")
    return edges
