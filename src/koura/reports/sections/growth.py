"""Length at age, growth between size bins, and the tags that it is fitted to."""

from functools import partial

import attrs
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from koura.framework.components.grid import Grid
from koura.framework.components.keys import as_cells
from koura.observations.tags.increments import TagIncrements
from koura.processes.density_dependent_growth import DensityDependentGrowth
from koura.processes.growth import Growth
from koura.reports import style
from koura.reports.drawing import in_figures, observation_title, wrapped
from koura.reports.length_at_age import length_plots
from koura.reports.page import Block, Plot, Section
from koura.runs.run import Run
from koura.runs.wording import level_name

ORDER = 42
_ENOUGH = {"moult": "one moult", "year": "half a year"}
_SPANS = {"moults": "Moults at liberty", "years_at_liberty": "Years at liberty"}


@attrs.frozen(eq=False)
class _Panel:
    """The growth that some areas and categories share."""

    title: str
    seasons: dict[str, np.ndarray]  # [mean or sd, size]; one entry called "" where all are alike
    tags: pd.DataFrame


def sections(run: Run) -> list[Section]:
    model, binder = run.model, run.model.binder(run.values)
    grid, unit = binder.grid, model.system.population.length_unit
    tagged = {
        name: found
        for name, found in model.system.observations.items()
        if isinstance(found, TagIncrements) and len(run.tables.get(f"fit_{name}", ()))
    }
    processes = [*model.system.processes.values(), *(found.growth for found in tagged.values())]
    blocks: list[Block] = [*length_plots(model, grid)]
    for name, declared in {found.name: found for found in processes if isinstance(found, Growth)}.items():
        growth = binder.bind(declared)
        own = {key: found for key, found in tagged.items() if found.growth.name == name}
        tags = [_tags(run.tables[f"fit_{key}"], found) for key, found in own.items()]
        table = pd.concat(tags) if tags else pd.DataFrame(columns=["size", "miss", "home_area", "home"])
        ends = [*(grid.sizes if grid.seasons_of(name) else ()), *table["size"]]
        sizes = np.linspace(max(min(ends), max(ends) / 200), max(ends), 80)
        caption = f"The expected increment in one {growth.per}, with a band of one standard deviation."
        if any(len(value) > 1 for value in growth.coefficients().values()):
            caption += f" Growth changes over the years; this is that of {grid.last_year}."
        if isinstance(declared, DensityDependentGrowth):
            caption += " Growth depends on density; this is that of the unfished stock."
        if own:
            titles = "; ".join(observation_title(model, key) for key in own)
            caption += (
                f" Points ({titles}) are the line plus each animal's departure from its expected growth, "
                f"per {growth.per}, for those at liberty for at least {_ENOUGH[growth.per]}. "
                "Dark points are means by size, with two standard errors."
            )
        labels = f"Size ({unit})", f"Increment ({unit} a {growth.per})"
        for figure, chosen in in_figures(f"growth_{name}", _panels(growth, grid, sizes, table), 9):
            blocks.append(Plot(figure, caption, partial(_draw_increments, list(chosen), sizes, labels)))
        if (chance := growth.moulting(grid)) is not None and np.ptp(chance, axis=4).any():
            draw = partial(_draw_moulting, np.asarray(chance)[-1], grid, grid.seasons_of(name), labels[0])
            blocks.append(Plot(f"moulting_{name}", "The probability of moulting at each step.", draw))
    for name in tagged:
        caption = (
            f"{observation_title(model, name)}: normalised residuals by size at release and by time at "
            "liberty. Dark points are means, with two standard errors; a trend shows a misfit."
        )
        blocks.append(
            Plot(f"tag_residuals_{name}", caption, partial(_draw_residuals, run.tables[f"fit_{name}"], unit))
        )
    return [Section("Growth", blocks)] if blocks else []


def _tags(fit: pd.DataFrame, observation: TagIncrements) -> pd.DataFrame:
    """Those at liberty long enough to show growth. -1 stands for any area or category."""
    span, rows = fit[next(key for key in _SPANS if key in fit)], fit["row"].to_numpy(dtype=int)
    area, category = (
        -1 if at is None else at[rows] for at in (observation.places.area, observation.places.category)
    )
    miss = (fit["observed"] - fit["expected"]) / span.clip(lower=0.5)
    return pd.DataFrame({"size": fit["release_size"], "miss": miss, "home_area": area, "home": category})[
        span >= 0.5
    ]


def _panels(growth: Growth, grid: Grid, sizes: np.ndarray, tags: pd.DataFrame) -> list[_Panel]:
    moments = growth.moments(as_cells(sizes), growth.coefficients(), 1.0 if growth.per == "year" else None)
    shape = (len(grid.seasons), *grid.shape[:2], len(sizes))
    curves = np.stack([np.broadcast_to(np.asarray(moment)[-1], shape) for moment in moments], axis=3)
    alike: dict[bytes, list[tuple[int, int]]] = {}
    for area, category in np.ndindex(grid.shape[:2]):
        alike.setdefault(curves[:, area, category].tobytes(), []).append((area, category))
    panels = []
    for cells in alike.values():
        areas, categories = (list(dict.fromkeys(at)) for at in zip(*cells, strict=True))
        names = [
            _name(grid, axis, chosen)
            for axis, chosen in (("category", categories), ("area", areas))
            if len(chosen) < len(grid.labels(axis))
        ]
        own = curves[:, areas[0], categories[0]]
        seasons = {
            season: own[grid.seasons.index(season)] for season in grid.seasons_of(growth.name) or grid.seasons
        }
        inside = tags["home_area"].isin([-1, *areas]) & tags["home"].isin([-1, *categories])
        panels.append(
            _Panel(", ".join(names), seasons if np.ptp(own, axis=0).any() else {"": own[0]}, tags[inside])
        )
    return panels


def _name(grid: Grid, axis: str, chosen: list[int]) -> str:
    """A group's name for these labels, if it has one."""
    labels = [grid.labels(axis)[at] for at in chosen]
    levels = (
        item for grouped, members in grid.groups.values() if grouped == axis for item in members.items()
    )
    each = " and ".join(level_name(axis, label) for label in labels)
    return next((level for level, members in levels if set(members) == set(labels)), each)


def _draw_increments(panels: list[_Panel], sizes: np.ndarray, labels: tuple[str, str]) -> Figure:
    figure, made = style.panels(len(panels), *labels, share_x=True, share_y=True)
    for axes, panel in zip(made, panels, strict=True):
        for number, (season, (mean, sd)) in enumerate(panel.seasons.items()):
            colour = style.line_style(number)["color"]
            axes.fill_between(sizes, mean - sd, mean + sd, color=colour, alpha=0.15, linewidth=0)
            axes.plot(sizes, mean, color=colour, label=season, zorder=3)
        if len(panel.tags):
            size, line = panel.tags["size"].to_numpy(float), np.mean(list(panel.seasons.values()), axis=0)[0]
            _scatter(axes, size, np.interp(size, sizes, line) + panel.tags["miss"].to_numpy(float))
        style.title(axes, wrapped(panel.title, 30))
    style.legend(figure)
    return figure


def _draw_moulting(chance: np.ndarray, grid: Grid, running: tuple[str, ...], size_label: str) -> Figure:
    figure, axes = style.single(size_label, "Probability of moulting")
    for number, cell in enumerate(np.ndindex(chance.shape[:3])):
        if len(chance) > 1 and running and grid.seasons[cell[0]] not in running:
            continue
        axes_of_cell = zip(("season", "area", "category"), cell, chance.shape[:3], strict=True)
        label = ", ".join(
            level_name(axis, grid.labels(axis)[at]) for axis, at, count in axes_of_cell if count > 1
        )
        axes.plot(grid.bins.ravel(), chance[cell], label=label, **style.line_style(number))
    axes.set_ylim(0, 1.03)
    style.legend(figure)
    return figure


def _draw_residuals(fit: pd.DataFrame, unit: str) -> Figure:
    span = next(key for key in _SPANS if key in fit)
    groups = list(fit.groupby("category", sort=False)) if "category" in fit else [("", fit)]
    figure, made = style.panels(2 * len(groups), y="Normalised residual", columns=2, share_y=True)
    for at, (category, rows) in enumerate(groups):
        columns = {"release_size": f"Size at release ({unit})", span: _SPANS[span]}
        for axes, (column, label) in zip(made[2 * at : 2 * at + 2], columns.items(), strict=True):
            axes.axhline(0, color=style.BLUE, linewidth=1)
            _scatter(axes, rows[column].to_numpy(float), rows["residual"].to_numpy(float))
            style.dress(axes, label)
        style.title(made[2 * at], category)
    return figure


def _scatter(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """Points, and their means in up to ten classes of about equal numbers."""
    faint = float(np.clip(12 / np.sqrt(len(x)), 0.15, 0.7))
    axes.plot(x, y, "o", color=style.GREY, markersize=2.5, markeredgewidth=0, alpha=faint)
    edges = np.quantile(x, np.linspace(0, 1, min(10, len(x) // 10) + 1))[1:-1]
    classes = pd.DataFrame({"x": x, "y": y}).groupby(np.searchsorted(edges, x))
    means, errors = classes.mean(), 2 * classes["y"].sem().fillna(0)
    axes.errorbar(
        means["x"], means["y"], errors, fmt="o", color=style.INK, markersize=3.5, linewidth=1, zorder=4
    )
