from typing import Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import derived
from koura.framework.components.observation import refuse_rows
from koura.framework.components.resolver import Resolver
from koura.framework.components.sample import Places
from koura.observations.animals import as_sampled
from koura.observations.compositions.composition import ProportionsAtAge

_EDGES = ("from_length", "to_length")


@component("ages_at_length")
class AgesAtLength(ProportionsAtAge):
    """The ages of the animals in one range of lengths: conditional age-at-length data.

    Each sample has a `from_length` and a `to_length`, which are edges of `population.lengths`.
    """

    windows: np.ndarray = derived()  # [sample, length]
    ranges: tuple[tuple[float, float], ...] = derived((), compiled=False)

    def resolve(self, resolver: Resolver) -> Self:
        grid, rows = resolver.grid, self.data.rows
        if not (grid.ages and grid.lengths):
            raise resolver.error(self.address, "needs an age model with `population.lengths`")
        edges, found = np.array(grid.lengths), []
        for column in map(self.data.column, _EDGES):
            matches = np.isclose(rows.numbers(column)[:, None], edges[None])
            refuse_rows(rows, ~matches.any(axis=1), "is not an edge of `population.lengths`", column)
            found.append(matches.argmax(axis=1))
        refuse_rows(rows, found[1] <= found[0], "must be above `from_length`", self.data.column(_EDGES[1]))
        resolved = super().resolve(resolver)
        for axis, key in (("season", "season"), ("area", "areas")):
            if getattr(resolved.places, axis) is None:
                raise resolver.error(self.address, f"needs one {axis} for each sample: a column, or `{key}`")
        first, end = (at[resolved.first_rows] for at in found)
        bins = np.arange(len(edges) - 1)[None]
        return attrs.evolve(
            resolved,
            windows=1.0 * (bins >= first[:, None]) * (bins < end[:, None]),
            ranges=tuple(zip(edges[first].tolist(), edges[end].tolist(), strict=True)),
        )

    def sample_keys(self, places: Places) -> dict[str, np.ndarray]:
        columns = map(self.data.column, _EDGES)
        return super().sample_keys(places) | {column: self.data.rows.numbers(column) for column in columns}

    def labels(self, grid: Grid) -> dict[str, np.ndarray]:
        ends = np.repeat(self.ranges, len(self.classes), axis=0).T
        return super().labels(grid) | dict(zip(_EDGES, ends, strict=True))

    def true_ages(self, history: History) -> Array:
        assert self.measure is not None
        total: Array = 1e-100  # a length may be beyond the reach of every age
        for numbers, profile, grid in as_sampled(self.measure, self, history).sources(history):
            counted = self.windows[:, None]
            if profile.by_length is not None:
                counted = counted * self._at_samples(profile.by_length)
            shares = jnp.einsum("...al,...l->...a", self._at_samples(grid.length_given_age), counted)
            total = total + self._at_samples(numbers * profile.by_bin) * shares
        return total

    def _at_samples(self, array: Array) -> Array:
        """[sample or 1, ...], so that what all samples share is not copied for each."""
        if array.shape[:3] == (1, 1, 1):
            return array[0, 0]
        places = self.places.year, self.places.season, self.places.area
        return jnp.asarray(array)[
            tuple(0 if size == 1 else at for at, size in zip(places, array.shape, strict=False))
        ]
