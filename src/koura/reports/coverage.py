"""A chart of which data cover which years."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import attrs
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from koura.framework.components.observation import Observation
from koura.framework.language.model import Model
from koura.observations.catch import ObservedCatch
from koura.observations.compositions.composition import Composition
from koura.observations.index import Index
from koura.observations.numbers.at_bins import NumbersAtBins
from koura.observations.sizes.at_age import MeanSizeAtAge
from koura.observations.sizes.mean_size import MeanSize
from koura.observations.tags.declared import DeclaredTags
from koura.observations.tags.recaptures import OfTags
from koura.reports import style
from koura.reports.curves import curves_of
from koura.reports.drawing import in_figures, observation_title, shortened, split
from koura.reports.page import Plot
from koura.runs.group_columns import row_columns
from koura.runs.run import Run
from koura.runs.wording import level_name

_KINDS = CATCH, INDEX, AGES, SIZES, TAGS, OTHER = "Catch", "Index", "Ages", "Sizes", "Tags", "Other"
_COLOURS = style.GREY, style.BLUE, style.VERMILION, style.GREEN, style.PURPLE, style.INK
_MOST_ROWS = 45


@attrs.frozen(eq=False)
class _Row:
    kind: str
    label: str
    amounts: pd.Series  # by year


def coverage_plots(run: Run, fits: Mapping[str, pd.DataFrame]) -> list[Plot]:
    rows, undated = list(_catches(run)), list[str]()
    for name, fit in fits.items():
        own = list(_rows_of(run.model, name, fit))
        rows, undated = rows + own, undated + [observation_title(run.model, name)] * (not own)
    caption = (
        "The years that each data set covers. Within a row, a circle's area follows the year's catch, its "
        "effective sample size, or else its number of values."
    )
    caption += f" These have no years: {'; '.join(undated)}." * bool(undated)
    rows.sort(key=lambda row: _KINDS.index(row.kind))
    return [
        Plot(name, caption, partial(_draw, run.model, chosen))
        for name, chosen in in_figures("data_coverage", rows, _MOST_ROWS)
    ]


def _catches(run: Run) -> Iterator[_Row]:
    grid = run.model.grid
    for name, catch in curves_of(run).get("catches", {}).items():
        fished = np.flatnonzero(catch.sum(axis=(0, 1)) > 0)
        for area in fished.tolist():
            where = f", {level_name('area', grid.areas[area])}" * (len(fished) > 1)
            yield _Row(
                CATCH,
                f"Fleet {name}{where}",
                pd.Series(catch[..., area].sum(axis=1), grid.years[: len(catch)]),
            )


def _rows_of(model: Model, name: str, fit: pd.DataFrame) -> Iterator[_Row]:
    observation, rows = model.system.observations[name], fit.drop_duplicates("row")
    if "year" not in rows:
        others = row_columns(model, name).others
        if (years := next((one.values for one in others if one.is_years), None)) is None:
            return
        rows = rows.assign(year=np.floor(years))
    amounts = rows["spread"] if observation.likelihood.needs_size else 1.0
    amounts = rows["observed"] if isinstance(observation, ObservedCatch) else amounts
    for area, own in split(rows.assign(amount=amounts), "area", order=model.grid.areas).items():
        label = ", ".join(filter(None, [observation_title(model, name), area]))
        yield _Row(_kind(observation), label, own.groupby("year")["amount"].sum())


def _kind(observation: Observation) -> str:
    if isinstance(observation, Composition | NumbersAtBins):
        return AGES if observation.bin_keys[0] == "age" else SIZES
    kinds = (ObservedCatch, CATCH), (Index, INDEX), (DeclaredTags, TAGS), (OfTags, TAGS)
    if isinstance(observation, MeanSize | MeanSizeAtAge):
        return SIZES
    return next((kind for family, kind in kinds if isinstance(observation, family)), OTHER)


def _draw(model: Model, rows: Sequence[_Row]) -> Figure:
    figure, axes = style.single("Year", height=1.0 + 0.22 * len(rows))
    years = [*(year for row in rows for year in row.amounts.index)]
    years += [model.grid.first_year, model.grid.last_year] * model.system.has_dynamics
    widest = np.clip(1.5 * 380 / (np.ptp(years) + 1), 6, 11)  # in points
    for place, row in enumerate(rows):
        amounts, colour = row.amounts[row.amounts > 0], _COLOURS[_KINDS.index(row.kind)]
        areas = np.maximum(widest**2 * amounts / amounts.max(), 5)
        axes.scatter(amounts.index, [place] * len(amounts), areas, colour, alpha=0.8, linewidths=0)
        axes.scatter([], [], 36, colour, linewidths=0, label=row.kind)
    axes.set_yticks(range(len(rows)), [shortened(row.label, 48) for row in rows])
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlim=(min(years) - 1, max(years) + 1))
    axes.grid(axis="x", color=style.FAINT, linewidth=0.7)
    axes.tick_params(axis="y", length=0)
    style.year_ticks(axes)
    style.legend(figure)
    return figure
