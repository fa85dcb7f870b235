"""Reads [population], [[season]], [group] and [epoch] into a model's axes."""

import itertools
import math
from typing import Any

import attrs
import numpy as np

from koura import limits
from koura.errors import Problems, nearest
from koura.framework.components.arrays import AXES, along
from koura.framework.components.grid import ALL_AREAS, WHOLE_YEAR, Grid
from koura.framework.components.population import Population
from koura.framework.language.builder import Builder
from koura.framework.tables import fold


def read_grid(builder: Builder) -> Grid:
    """The axes alone. The population's weights and lengths are parameters, and are read against them."""
    tree, problems = builder.document.tree, Problems()
    written = dict(builder.table("population", tree.get("population", {})))
    for key in ("weight", "length_at_age"):
        written.pop(key, None)
    with problems.catching():
        grid = _axes(builder, builder.build("population", "population", written))
    seasons = []
    for name, season in builder.table("season", tree.get("season", {"year": {}})).items():
        with problems.catching():
            seasons.append(builder.build("season", f"season.{name}", season))
    problems.raise_any()
    names = list(tree.get("season", ["year"]))
    _check_labels(builder, "season", names, WHOLE_YEAR)
    if not math.isclose(total := sum(season.length for season in seasons), 1, abs_tol=1e-6):
        raise builder.error("season", f"the seasons' lengths add up to {total:g}, not 1")
    grid = attrs.evolve(
        grid,
        seasons=names,
        season_lengths=[season.length for season in seasons],
        steps=tuple(season.steps for season in seasons),
    )
    cells = len(grid.years) * len(seasons) * math.prod(grid.shape)
    if cells > limits.MAX_CELLS_IN_TIME or math.prod(grid.shape[1:]) > limits.MAX_CELLS_IN_AN_AREA:
        raise builder.error(
            "population",
            f"too large: categories x bins may be {limits.MAX_CELLS_IN_AN_AREA:,}, and "
            f"years x seasons x areas x categories x bins {limits.MAX_CELLS_IN_TIME:,}",
        )
    groups = {}
    for name, members in builder.table("group", tree.get("group", {})).items():
        with problems.catching():
            groups[name] = _group(builder, grid, name, members)
    problems.raise_any()
    return attrs.evolve(grid, groups=groups)


def read_epochs(builder: Builder, name: str, written: Any) -> dict[str, np.ndarray]:
    """For each epoch of [epoch.NAME], a mask over [year, season]."""
    grid, address = builder.grid, f"epoch.{name}"
    if name in AXES or name in grid.groups:
        raise builder.error(address, f"{name!r} already names an axis or a group")
    starts = {}
    for level, time in builder.table(address, written).items():
        year, season = builder.time(f"{address}.{level}", time)
        starts[level] = year * len(grid.seasons) + (grid.seasons.index(season) if season else 0)
    order = list(starts.values())
    if not order or order[0] > grid.first_year * len(grid.seasons):
        raise builder.error(address, f"the first epoch must begin by {grid.first_year}, the first year")
    if any(later <= earlier for earlier, later in itertools.pairwise(order)):
        raise builder.error(address, "each epoch must begin after the one before it")
    period = along("year", grid.years) * len(grid.seasons) + along("season", range(len(grid.seasons)))
    if not any(start % len(grid.seasons) for start in order):
        period = period[:, :1]  # whole years do not vary by season
    ends = [*order[1:], math.inf]
    return {
        level: (period >= start) & (period < end)
        for (level, start), end in zip(starts.items(), ends, strict=True)
    }


def _axes(builder: Builder, population: Population) -> Grid:
    first, last = population.years
    final = last + 1 if population.project_to is None else population.project_to
    if final <= last:
        raise builder.error("population.project_to", f"must come after the last year, {last}")
    if final - first >= limits.MAX_YEARS:
        raise builder.error(
            "population.years", f"a model and its projections may span {limits.MAX_YEARS:,} years"
        )
    _check_labels(builder, "population.categories", population.categories)
    _check_labels(builder, "population.areas", population.areas, ALL_AREAS)
    structure = population.structure
    if (population.bins is None) != (structure == "biomass"):
        cause = "a biomass model has no bins" if structure == "biomass" else "is required"
        raise builder.error("population.bins", cause)
    if population.lengths is not None and structure != "age":
        raise builder.error("population.lengths", "only an age model has lengths beside its bins")
    bins = builder.edges("population.bins", population.bins, ages=structure == "age")
    return Grid(
        ages=bins if structure == "age" else (),
        sizes=bins if structure == "size" else (),
        lengths=builder.edges("population.lengths", population.lengths, ages=False),
        categories=population.categories,
        areas=population.areas,
        first_year=first,
        last_year=last,
        future_years=final - last,
    )


def _check_labels(builder: Builder, address: str, names: Any, total: str = "") -> None:
    if len(names) > 1 and total in names:
        raise builder.error(address, f"{total!r} names their total in results; choose another name")
    if not names or len({fold(name) for name in names}) < len(names):
        raise builder.error(
            address, "needs at least one name, and names that differ by more than letter case"
        )
    if any("." in name or not name.strip() for name in names):
        raise builder.error(address, "a name cannot be empty or hold a full stop")


def _group(builder: Builder, grid: Grid, name: str, written: Any) -> tuple[str, dict[str, tuple[str, ...]]]:
    address = f"group.{name}"
    if name in AXES:
        raise builder.error(address, f"{name!r} already names an axis")
    members = {
        level: builder.texts(f"{address}.{level}", listed)
        for level, listed in builder.table(address, written).items()
    }
    listed = sorted(label for labels in members.values() for label in labels)
    axes = ("category", "area", "season")
    for axis in axes:
        if listed == sorted(grid.labels(axis)) and all(members.values()):
            return axis, members
    known = [label for axis in axes for label in grid.labels(axis)]
    for label in listed:
        if label not in known:
            raise builder.error(
                address, f"there is no category, area or season {label!r}. {nearest(label, known)}"
            )
    raise builder.error(address, "must place every category (or every area, or every season) exactly once")
