"""What happened to a population, as measures and observations read it."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

import attrs
import jax.numpy as jnp

from koura.framework.components.arrays import Array, Arrays
from koura.framework.components.grid import Grid

T = TypeVar("T")


class Binding(Protocol):
    """The values of a model's keys over one stretch of time."""

    @property
    def grid(self) -> Grid: ...

    @property
    def year_count(self) -> int: ...

    def bind(self, item: T) -> T: ...

    def is_estimated(self, address: str) -> bool: ...


class State(NamedTuple):
    """All that passes from one year to the next."""

    numbers: Array  # [area, category, bin]
    past: dict[str, Array]  # by measure, [lag, area]: last year first


class Record(NamedTuple):
    """What happened in a year; in a History each array gains a leading [year]."""

    numbers: dict[tuple[int, int], Array]  # by (season, how many steps are done)
    outputs: dict[tuple[int, str], Arrays]  # by (season, process)


@attrs.frozen(eq=False)
class History:
    binder: Binding
    record: Record
    final: State
    results: Any = None  # the evaluation that it is part of, for measures that compare it with another

    @property
    def grid(self) -> Grid:
        return self.binder.grid

    def by_season(self, arrays: Mapping[int, Array]) -> Array:
        """Stacks arrays [year, ...] into [year, season, ...], with zeros for the seasons not given."""
        zeros = jnp.zeros_like(next(iter(arrays.values())))
        return jnp.stack([arrays.get(season, zeros) for season in range(len(self.grid.seasons))], axis=1)

    def output(self, process: str, name: str) -> Array:
        """[year, season, ...]: one of the things that a process's step returns."""
        outputs = self.record.outputs.items()
        return self.by_season({season: found[name] for (season, owner), found in outputs if owner == process})

    def series(self, measure: Any, *, yearly: bool = False, areas: tuple[str, ...] | None = None) -> Array:
        """`Measure.series`, for a measure as the model declares it."""
        return self.binder.bind(measure).series(self, yearly=yearly, areas=areas)
