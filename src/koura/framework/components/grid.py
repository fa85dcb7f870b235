"""The axes of a model: years, seasons, areas, categories and bins, and what is known of each bin."""

import functools
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

import attrs

from koura.errors import nearest
from koura.framework.components.arrays import Array, Value, along, midpoints
from koura.framework.components.keys import as_cells
from koura.framework.components.profile import Profile

# The only area or season where none is declared, and otherwise the name of their total.
ALL_AREAS, WHOLE_YEAR = "all", "year"


T = TypeVar("T")


class OverBins(Protocol):
    """A curve, as a grid uses it."""

    def profile(self, grid: "Grid") -> Profile: ...


class Lengths(Protocol):
    """The lengths at age, as a grid uses them."""

    def mean_in(self, grid: "Grid") -> Value: ...

    def shares(self, grid: "Grid") -> Array: ...

    def through_plus_group(self, at_age: Callable[["Grid"], Array], grid: "Grid") -> Array: ...


def _as_tuple(values: Iterable[Any]) -> tuple[Any, ...]:
    return (values,) if isinstance(values, str) else tuple(values)


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Grid:
    """`Grid(ages=range(5))` or `Grid(sizes=(30, 32, 34))` is enough to try a process on."""

    ages: Sequence[float] = attrs.field(default=(), converter=_as_tuple)
    sizes: Sequence[float] = attrs.field(default=(), converter=_as_tuple)  # bin edges
    lengths: Sequence[float] = attrs.field(default=(), converter=_as_tuple)  # bin edges, in an age model
    categories: Sequence[str] = attrs.field(default=("all",), converter=_as_tuple)
    areas: Sequence[str] = attrs.field(default=("all",), converter=_as_tuple)
    seasons: Sequence[str] = attrs.field(default=("year",), converter=_as_tuple)
    season_lengths: Sequence[float] = attrs.field(default=(1.0,), converter=_as_tuple)
    steps: tuple[tuple[str, ...], ...] = ()  # the processes of each season, in order
    first_year: int = 1
    last_year: int = 1
    future_years: int = 0
    groups: dict[str, tuple[str, dict[str, tuple[str, ...]]]] = attrs.field(factory=dict)  # axis, members
    weight: OverBins | None = None
    length_at_age: Lengths | None = None
    growth_elapsed: Value = 0.0  # years added to each age, for lengths and weights later in the year
    _known: dict[Any, Any] = attrs.field(factory=dict, init=False, repr=False, metadata={"compiled": False})

    def __attrs_post_init__(self) -> None:
        if len(self.seasons) > 1 and self.season_lengths == (1.0,):  # seasons with no lengths share the year
            object.__setattr__(self, "season_lengths", (1 / len(self.seasons),) * len(self.seasons))

    @property
    def structure(self) -> str:
        return "age" if self.ages else "size" if self.sizes else "biomass"

    @property
    def year_count(self) -> int:
        return self.last_year - self.first_year + 1

    @property
    def years(self) -> range:
        """The model's years and those of its projections."""
        return range(self.first_year, self.last_year + self.future_years + 1)

    @property
    def bin_starts(self) -> Sequence[float]:
        """Ages, or the lower edges of size bins."""
        return self.ages or self.sizes[:-1] or (0.0,)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the population: [area, category, bin]."""
        return len(self.areas), len(self.categories), len(self.bin_starts)

    @property
    def bins(self) -> Value:
        """Ages, or the midpoints of size bins."""
        return as_cells(midpoints(self.sizes) if self.sizes else self.bin_starts)

    @property
    def duration(self) -> Value:
        """Each season's length, in years."""
        return along("season", self.season_lengths)

    @functools.cached_property
    def length_given_age(self) -> Array:
        """[year, season, area, category, age, length]; each age sums to one."""
        assert self.length_at_age is not None
        return self.length_at_age.through_plus_group(self.length_at_age.shares, self)

    def weights(self) -> Profile:
        """The weight of one animal; 1 where the population is itself a biomass."""
        return self.profile_of(self.weight) if self.weight else Profile()

    def later(self, growth_elapsed: Value | None) -> "Grid":
        if growth_elapsed is None:
            return self
        return self.once(growth_elapsed, "later", lambda: attrs.evolve(self, growth_elapsed=growth_elapsed))

    def weighing(self, weight: OverBins | None) -> "Grid":
        if weight is None:
            return self
        return self.once(weight, "weighing", lambda: attrs.evolve(self, weight=weight))

    def profile_of(self, curve: OverBins) -> Profile:
        return self.once(curve, "profile", lambda: curve.profile(self))

    def once(self, owner: Any, what: str, compute: Callable[[], T]) -> T:
        """Remembers a result. The compiler would merge repeats of it, but not their reverse passes."""
        if (id(owner), what) not in self._known:
            self._known[id(owner), what] = owner, compute()  # holding the owner keeps its id taken
        return self._known[id(owner), what][1]

    def labels(self, axis: str) -> Sequence[str]:
        if axis in ("year", "bin"):
            return [f"{value:g}" for value in (self.years if axis == "year" else self.bin_starts)]
        return {"season": self.seasons, "area": self.areas, "category": self.categories}[axis]

    def mask(self, axis: str, chosen: Sequence[str] | None) -> Value:
        """1 for the chosen labels of an axis and 0 for the others; None chooses all."""
        if chosen is None:
            return as_cells(1.0)
        return along(axis, [float(label in chosen) for label in self.labels(axis)])

    def seasons_of(self, process: str) -> tuple[str, ...]:
        """The seasons in which a process runs; all of them where there is no model around it."""
        if not self.steps:
            return tuple(self.seasons)
        return tuple(
            season for season, steps in zip(self.seasons, self.steps, strict=True) if process in steps
        )

    def parse_time(self, written: Any) -> tuple[int, str | None]:
        """(year, season) from 2004, "2004 AW", "first", "last" or "last+1 AW". Raises ValueError."""
        found = re.fullmatch(r"(?:(\d{1,9})|(first|last) ?([+-] ?\d{1,9})?)(?: +(.+))?", str(written).strip())
        if not found:
            raise ValueError(f'{written!r} is not a time; write 2004, "2004 AW", "last" or "last+1"')
        number, anchor, offset, season = found.groups()
        if season is not None and season not in self.seasons:
            raise ValueError(f"there is no season {season!r}. {nearest(season, self.seasons)}")
        if number:
            return int(number), season
        year = self.first_year if anchor == "first" else self.last_year
        return year + int((offset or "0").replace(" ", "")), season
