"""Sums of the lengths or weights of the animals that a measure counts."""

from collections.abc import Iterator

import jax.numpy as jnp

from koura.framework.components.arrays import Array, midpoints
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import as_cells
from koura.framework.components.measure import Measure, OfAnimals
from koura.framework.components.observation import Observation
from koura.framework.components.profile import Profile
from koura.framework.components.resolver import Resolver


def moment(measure: OfAnimals, history: History, size_is: str, power: int) -> Array:
    """[year, season, area, category, bin]: the sum of each animal's size to a power."""
    total: Array = 0.0
    for numbers, profile, grid in measure.sources(history):
        for _ in range(power):
            profile = profile * _size(measure, grid, size_is)
        total = total + numbers * profile.at_bin(grid)
    return total


def mean_of(total: Array, count: Array, observation: Observation) -> Array:
    """[row]. No animals have no mean, so a row that counts none cannot be scored, unless it has no weight."""
    is_ignored = observation.used * jnp.max(observation.weight) <= 0
    return jnp.where((count > 0) | is_ignored, (total + 1e-100) / (count + 1e-100), jnp.nan)


def require_animals(resolver: Resolver, address: str, measure: Measure) -> None:
    if not isinstance(measure, OfAnimals) or resolver.grid.structure == "biomass":
        raise resolver.error(
            f"{address}.measure", "must be a measure of numbers or catch, in an age or size model"
        )


def faults_of_size(measure: OfAnimals, grid: Grid, size_is: str) -> Iterator[tuple[str, str]]:
    if size_is == "weight" and not (measure.weight or grid.weight):
        yield "size_is", "needs [population.weight]"
    if size_is == "length" and grid.structure == "age" and grid.length_at_age is None:
        yield "size_is", "needs [population.length_at_age]"


def _size(measure: OfAnimals, grid: Grid, size_is: str) -> Profile:
    if size_is == "weight":
        return grid.profile_of(measure.weight) if measure.weight else grid.weights()
    if grid.lengths:
        return Profile(1.0, as_cells(midpoints(grid.lengths)))
    return Profile(grid.length_at_age.mean_in(grid) if grid.length_at_age else grid.bins)
