"""Draws a curve that may vary by year, season, area and category, showing each distinct shape once."""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from koura.framework.components.arrays import midpoints
from koura.framework.components.grid import Grid
from koura.framework.language.model import Model
from koura.reports import style
from koura.reports.drawing import colour_bar, from_zero, in_figures, say_zero, size_label, wrapped
from koura.runs.wording import level_name

MOST_LINES = 6
Place = tuple[str, str, str]  # areas, categories and seasons in words; "" for all
_AXES = ("season", "area", "category")


@attrs.frozen(eq=False)
class Panel:
    title: str
    axis: str  # "age", "size" or "length"
    lines: dict[str, np.ndarray] = attrs.field(factory=dict)  # by label, [x]
    yearly: np.ndarray | None = None  # [year, x], in place of more lines than a legend can tell apart


def panels_of(
    grid: Grid,
    title: str,
    axis: str,
    values: np.ndarray,
    seasons: Sequence[str] | None = None,
    areas: Sequence[str] | None = None,
    most_periods: int = MOST_LINES,
) -> list[Panel]:
    """`values` broadcast to [year, season, area, category, x]. Only the given seasons and areas are shown."""
    labels = [list(seasons or grid.seasons), list(areas or grid.areas), list(grid.categories)]
    values = np.broadcast_to(
        values, (grid.year_count, len(grid.seasons), *grid.shape[:2], len(_x(grid, axis)))
    )
    for at, (name, chosen) in enumerate(zip(_AXES, labels, strict=True), start=1):
        values = values.take([grid.labels(name).index(label) for label in chosen], axis=at)
    labels = [
        [level_name(name, label) for label in chosen] for name, chosen in zip(_AXES, labels, strict=True)
    ]
    years = [str(year) for year in grid.years[: grid.year_count]]
    moments, in_turn = years, values.reshape(-1, 1, *values.shape[2:])
    # An epoch that begins within a year is a change in time, and not a difference between seasons.
    changes = (in_turn[1:] != in_turn[:-1]).any(axis=(1, 2, 3, 4)).sum()
    if len(_alike(values, 1)) > 1 and changes < min(most_periods, len(years) - 1):
        moments = [f"{year} {season}" for year in years for season in labels[0]]
        values, labels[0] = in_turn, [""]
    shapes = _distinct_places(values, labels)
    if len(_alike(values, 0)) == 1:
        return _steady_panels(title, axis, shapes)
    panels = []
    for place, shape in shapes.items():
        heading, periods = _headed(title, *place), _alike(shape, 0)
        if len(periods) > most_periods:
            panels.append(Panel(heading, axis, yearly=shape))
        else:
            panels.append(Panel(heading, axis, {_spans(rows, moments): shape[rows[0]] for rows in periods}))
    return panels


def _steady_panels(title: str, axis: str, shapes: dict[Place, np.ndarray]) -> list[Panel]:
    """One panel for each area, with a line for each category and season."""
    panels = []
    for area in dict.fromkeys(place[0] for place in shapes):
        lines = [
            (", ".join(filter(None, place[1:])), shape[0])
            for place, shape in shapes.items()
            if place[0] == area
        ]
        panels += [
            Panel(_headed(title, area), axis, dict(some)) for _, some in in_figures("", lines, MOST_LINES)
        ]
    return panels


def _headed(title: str, *place: str) -> str:
    return f"{title}: {', '.join(filter(None, place))}" if any(place) else title


def _alike(values: np.ndarray, axis: int) -> list[list[int]]:
    """The positions along an axis, in groups that hold the same values."""
    groups: dict[bytes, list[int]] = {}
    for position in range(values.shape[axis]):
        groups.setdefault(values.take(position, axis).tobytes(), []).append(position)
    return list(groups.values())


def _distinct_places(values: np.ndarray, labels: list[list[str]]) -> dict[Place, np.ndarray]:
    """[time, x] for each group of seasons, areas and categories that is unlike the others."""
    groups = [_alike(values, axis) for axis in (1, 2, 3)]
    shapes = {}
    for chosen in itertools.product(*groups):
        season, area, category = (
            " and ".join(names[position] for position in group) if len(group) < len(names) else ""
            for names, group in zip(labels, chosen, strict=True)
        )
        shapes[area, category, season] = values[:, chosen[0][0], chosen[1][0], chosen[2][0]]
    return shapes


def _spans(rows: list[int], moments: list[str]) -> str:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    spans = [moments[run[0]] + (f" to {moments[run[-1]]}" if len(run) > 1 else "") for run in runs]
    return ", ".join(spans[:3]) + (", ..." if len(spans) > 3 else "")


def _x(grid: Grid, axis: str) -> np.ndarray:
    return midpoints(grid.lengths) if axis == "length" else np.ravel(grid.bins)


def draw_panels(model: Model, panels: Sequence[Panel], y: str) -> Figure:
    columns = 3 if len(panels) % 3 == 0 and all(panel.yearly is None for panel in panels) else 2
    figure, made = style.panels(len(panels), columns=columns, height=2.7 if len(panels) <= 3 else 2.3)
    for place, (axes, panel) in enumerate(zip(made, panels, strict=True)):
        style.dress(axes, size_label(model, panel.axis), y if place % columns == 0 else "")
        style.title(axes, wrapped(panel.title, 80 // min(columns, len(panels))))
        x = _x(model.grid, panel.axis)
        if panel.yearly is not None:
            _draw_yearly(axes, x, model.grid, panel.yearly)
        else:
            for number, (label, line) in enumerate(panel.lines.items()):
                dashes = style.DASHES[number % len(style.DASHES)]
                axes.plot(x, line, label=label, color=style.PALETTE[number], linestyle=dashes, linewidth=1.6)
            from_zero(axes)
            for drawn in axes.lines:  # one that lies along zero would hide behind the axis
                drawn.set(clip_on=False, zorder=3, in_layout=False)
            style.legend(axes, fontsize=7.5, frameon=True, edgecolor="none", framealpha=0.7)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return figure


def _draw_yearly(axes: Axes, x: np.ndarray, grid: Grid, yearly: np.ndarray) -> None:
    lines = [np.column_stack([x, line]) for line in yearly]
    drawn = LineCollection(lines, array=grid.years[: grid.year_count], cmap="viridis", linewidths=1.0)
    axes.add_collection(drawn)
    axes.autoscale_view()
    axes.set_ylim(bottom=0)
    style.year_ticks(colour_bar(drawn, [axes], "Year"), "y")


def draw_maps(model: Model, panels: Sequence[Panel], label: str) -> Figure:
    """Yearly panels as shading over years and ages or sizes, on one scale."""
    grid, yearly = model.grid, [np.asarray(panel.yearly) for panel in panels]
    figure, made = style.panels(len(panels), "Year", height=2.6 if len(panels) <= 3 else None, share_x=True)
    columns = made[0].get_gridspec().ncols  # type: ignore[union-attr]
    scale = Normalize(0, max(np.nan_to_num(values).max() for values in yearly) or 1)
    for place, (axes, panel, values) in enumerate(zip(made, panels, yearly, strict=True)):
        style.dress(axes, axes.get_xlabel(), size_label(model, panel.axis) * (place % columns == 0))
        style.title(axes, wrapped(panel.title, 72 // columns))
        years, x = grid.years[: grid.year_count], _x(grid, panel.axis)
        mesh = axes.pcolormesh(years, x, values.T, cmap="Blues", norm=scale, shading="nearest")
        if not values.any():
            say_zero(axes)
        axes.grid(visible=False)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        style.year_ticks(axes)
    colour_bar(mesh, made, label)
    return figure
