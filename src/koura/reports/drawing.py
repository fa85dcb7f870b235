"""What the figures of a run share: axis labels with units, and a trajectory with its band."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.special import ndtri

from koura.framework.components.grid import Grid
from koura.framework.components.indicator import Indicator, MeasureAt
from koura.framework.language.model import Model
from koura.reports.intervals import with_intervals
from koura.reports.style import BLUE, GREEN, GREY, INK, PURPLE, VERMILION, year_ticks
from koura.runs.wording import (
    as_heading,
    indicator_title,
    indicator_units,
    level_name,
    measure_title,
    measure_unit,
    relation,
)

MARKERS = "osD^vP*"
_LEVEL_STYLES = ((INK, ":"), (VERMILION, "--"), (GREEN, "-."), (PURPLE, (0, (6, 2))))
T = TypeVar("T")


def with_unit(name: str, unit: object) -> str:
    return f"{name} ({unit})" if isinstance(unit, str) and unit else name


def address_in_words(address: str) -> str:
    """As a heading: process.recruitment.strength is "Recruitment strength"."""
    section, *names = address.split(".")
    if section not in ("process", "curve", "population", "measure"):  # their own names say enough
        names = [section, *names]
    rest = [name for name in names[1:] if name != "of"]
    return as_heading(" ".join([names[0] + ":" * (len(rest) > 1), *rest]))


def measure_label(model: Model, name: str) -> str:
    """A measure's title and unit."""
    measure = model.system.measures[name]
    return with_unit(measure_title(measure), measure_unit(model.system, measure))


def numbers_label(model: Model, what: str = "Numbers") -> str:
    unit = model.system.population.numbers_unit
    return what if unit == what.lower() else with_unit(what, unit)


def indicator_labels(model: Model) -> dict[str, str]:
    """By name, with the unit: the declared title, or else the name and any ratio or comparison in words."""
    system, units = model.system, indicator_units(model.system)

    def label(name: str, found: Indicator) -> str:
        is_ratio = isinstance(found, MeasureAt) and found.relative_to is not None
        words = indicator_title(system, found) if is_ratio else relation(found)
        says_it = words == name.replace("_", " ")
        return found.title or (words if says_it else f"{name}: {words}" if words else name)

    return {name: with_unit(label(name, found), units[name]) for name, found in system.indicators.items()}


def with_units(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """The table, with the unit after each name in its index that is an indicator's."""
    units = indicator_units(model.system)
    return table.rename(index=lambda name: with_unit(name, units.get(name)))


def observation_title(model: Model, name: str) -> str:
    return model.system.observations[name].title or name


def size_label(model: Model, axis: str) -> str:
    """For "age", "size" or "length"."""
    if axis == "age":
        return "Age (years)"
    return with_unit("Length" if model.grid.ages else "Size", model.system.population.length_unit)


def times(grid: Grid, rows: pd.DataFrame) -> np.ndarray:
    """Each row's year, plus the share of the year that has gone when its season begins."""
    year = rows["year"].to_numpy(dtype=float)
    if "season" not in rows:
        return year
    begins = dict(zip(grid.seasons, np.cumsum([0, *grid.season_lengths]), strict=False))
    return year + rows["season"].map(begins).fillna(0).to_numpy(dtype=float)


def split(rows: pd.DataFrame, *columns: str, order: Sequence[str] = ()) -> dict[str, pd.DataFrame]:
    """The rows by those of the columns that vary, with a label for each part. `order` ranks the labels."""
    varying = [name for name in columns if name in rows and rows[name].nunique() > 1]
    if not varying:
        return {"": rows}
    rank = {label: place for place, label in enumerate(order)}
    parts = sorted(rows.groupby(varying, sort=False), key=lambda part: [rank.get(at, 0) for at in part[0]])
    return {", ".join(map(level_name, varying, key)): part for key, part in parts}


def in_figures(name: str, items: Sequence[T], most: int) -> Iterator[tuple[str, Sequence[T]]]:
    """Shares items evenly among as few figures as will hold them, and names each figure."""
    count = -(-len(items) // most)
    size = -(-len(items) // max(count, 1))
    for place in range(count):
        yield f"{name}-{place + 1}" if count > 1 else name, items[place * size : (place + 1) * size]


def normal_quantiles(count: int) -> np.ndarray:
    """Where sorted values stand in a Q-Q plot."""
    return ndtri((np.arange(count) + 0.5) / count)


def plain_numbers(axes: Axes, axis: str = "y") -> None:
    """Write 2.5M at each tick, and not 2.5 with a factor in the corner that is easily missed."""

    def written(value: float, _: int) -> str:
        size, suffix = next(((s, x) for s, x in ((1e12, "T"), (1e9, "G"), (1e6, "M")) if top >= s), (1, ""))
        return f"{value / size:,.6g}{suffix if value else ''}"

    scale = axes.xaxis if axis == "x" else axes.yaxis
    top = max(abs(limit) for limit in scale.get_view_interval())
    scale.set_major_formatter(FuncFormatter(written))
    if axis == "x":
        scale.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))


def colour_bar(drawn: ScalarMappable, beside: Sequence[Axes], label: str) -> Axes:
    bar = beside[0].figure.colorbar(drawn, ax=list(beside))
    bar.set_label(label, fontsize=8.5, color=INK)
    bar.ax.tick_params(labelsize=8, color=GREY, labelcolor=INK)
    bar.ax.spines["outline"].set_visible(False)
    return bar.ax


def wrapped(text: object, width: int = 38) -> str:
    """In lines, with an address broken after a full stop."""
    spaced = re.sub(r"\.(?=[^\W\d])", lambda _: ".\0 ", str(text))
    # A unit stays whole, and never stands alone.
    spaced = re.sub(r" \([^()]{1,12}\)$", lambda unit: unit[0].replace(" ", "\N{NO-BREAK SPACE}"), spaced)
    return (
        textwrap.fill(spaced, width + 2, break_on_hyphens=False)
        .replace("\N{NO-BREAK SPACE}", " ")
        .replace("\0 ", "")
        .replace("\0", "")
    )


def shortened(text: str, most: int) -> str:
    """With its middle left out, since long names tend to differ at their ends."""
    half = (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}"


def draw_trajectory(
    axes: Axes, rows: pd.DataFrame, *, color: str = BLUE, label: str = "", band: bool = True, **line: Any
) -> None:
    """One series: rows with `year`, and `value` and `se` or quantiles. `projected` years are dashed."""
    rows = (rows if "centre" in rows else with_intervals(rows)).sort_values("year")
    year, centre, low, high = (rows[name].to_numpy(dtype=float) for name in ("year", "centre", "low", "high"))
    past = int((~rows["projected"].astype(bool)).sum()) if "projected" in rows else len(rows)
    if band:
        axes.fill_between(year, low, high, color=color, alpha=0.18, linewidth=0)
    line = {"color": color, "linewidth": 1.6, "marker": "o" if len(year) == 1 else "", **line}
    axes.plot(year[:past], centre[:past], label=label, **line)
    if past < len(rows):
        ahead = slice(max(past - 1, 0), None)
        line["linestyle"] = (0, (2, 1.2))
        axes.plot(year[ahead], centre[ahead], **line)
    year_ticks(axes)


def from_zero(axes: Axes) -> None:
    """Start the y axis at zero, unless a line goes below it. A vast band is cut off."""
    drawn = [
        np.asarray(line.get_ydata(), dtype=float)
        for line in axes.lines
        if line.get_transform() is axes.transData
    ]
    values = np.concatenate([[0.0], *drawn])
    values = values[np.isfinite(values)]
    if values.min() >= 0 and values.max() > 0:
        axes.set_ylim(0, min(1.05 * axes.dataLim.ymax, 3 * values.max()))
    plain_numbers(axes)


def reference_line(axes: Axes, level: float, label: str = "", **line: Any) -> None:
    line = {"color": GREY, "linewidth": 0.9, "zorder": 1, **line}
    axes.axhline(level, label=label, **line)


def draw_levels(axes: Axes, levels: dict[str, float]) -> None:
    """The first few as labelled lines, highest first as in the figure."""
    shown = sorted(list(levels.items())[: len(_LEVEL_STYLES)], key=lambda level: -level[1])
    for (label, level), (colour, dashes) in zip(shown, _LEVEL_STYLES, strict=False):
        reference_line(axes, level, label, color=colour, linestyle=dashes, linewidth=1.2)


def say_zero(axes: Axes) -> None:
    """So that a panel of zeros is not taken for a fault."""
    axes.text(0.5, 0.5, "Zero throughout", transform=axes.transAxes, ha="center", color=GREY, size=8.5)
