"""Size samples by month and area, combined into weighted seasonal proportions.

Haist, Kim, Starr and Breen (2005), section 3.4.2.2 and appendix A.12. A cell is one month in one area:

    w = (the cell's share of the season's catch) * (animals measured)^(1/3) * (days sampled)^(1/3)

A season's proportions are the mean of its cells' proportions weighted by w. Its sample weight is the sum
of w, held within limits so that no season has all of the weight or none.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, listed
from koura.framework.tables.given import Source
from koura.preparation.records import label_warnings, open_records, refuse_rows, screen
from koura.preparation.result import Prepared, level_names
from koura.preparation.sizes.records import CELL, name_columns, read_catches, read_samples

if TYPE_CHECKING:
    from koura.reports.page import Page


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class CombinedSizes(Prepared):
    """A sample is one year, season and area of the model. Its proportions sum to 1 over all categories."""

    proportions: pd.DataFrame  # by sample and category: weight, then a column for each bin's lower edge
    samples: pd.DataFrame  # by sample: what lies behind its weight
    cells: pd.DataFrame  # by year, month and area

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"proportions": self.proportions, "samples": self.samples, "cells": self.cells}

    def report(self) -> "Page":
        from koura.preparation.sizes.report import sizes_page

        return sizes_page(self)

    def _findings(self) -> dict[str, Any]:
        bins = self.proportions.drop(columns="weight")
        proportions = dict(zip(level_names(bins.index), bins.to_numpy().tolist(), strict=True))
        return {"bins": list(bins.columns), "samples": self.samples, "proportions": proportions}


def combine(
    samples: Source,
    catches: Source,
    bins: Sequence[float],
    *,
    seasons: Mapping[str, Iterable[int]] | None = None,
    regions: Mapping[str, Iterable[object]] | None = None,
    year_starts: int | None = None,
    sample_size_bounds: tuple[float, float] = (1.0, 10.0),
    columns: Mapping[str, str] | None = None,
    drop_incomplete: bool = False,
) -> CombinedSizes:
    """Combine measured sizes into one weighted composition for each year, season and region.

    `samples` has year, month, area, category (or sex), size, count, and date or days; `catches` has year,
    month, area and catch. Either is a path or a data frame, and `columns` maps those names to yours.
    `bins` are the edges, both ends included. `seasons` lists each season's months and `regions` each
    model area's areas. Years are the model's own, unless `year_starts` gives the month in which the
    fishing year starts: then they are calendar years, and earlier months go to the year before.
    """
    edges = np.round(np.asarray(bins, dtype=float), 9)
    _check_options(edges, year_starts, sample_size_bounds)
    table, catch_table = open_records(samples), open_records(catches)
    names = name_columns(table, columns or {})
    table, warnings = screen(table, filter(table.has, names.values()), drop_incomplete)
    warnings += label_warnings(catch_table, [names["area"], names["season"]])
    for role in {"catch", "season"} & set(columns or ()):
        catch_table.find(names[role])
    for one, other in ((table, catch_table), (catch_table, table)):
        if one.has(names["area"]):
            other.find(names["area"])
    animals = read_samples(table, names, year_starts)
    landed = read_catches(catch_table, names, year_starts, seasons, regions)
    unknown = ~pd.MultiIndex.from_frame(animals[CELL]).isin(pd.MultiIndex.from_frame(landed[CELL]))
    cause = f"{catch_table.file} has no catch for this year, month and area. Add it, as 0 if there was none."
    refuse_rows(table, unknown & ~animals.duplicated(CELL).to_numpy(), None, cause)

    animals = _bin(animals, edges, warnings)
    key = [name for name in ("year", "season", "region") if name in landed]
    cells = _weigh_cells(animals, landed, key, warnings)
    used = cells[cells["weight"] > 0]
    if used.empty:
        raise InputError(
            table.problem(None, None, "no animal is within the bins and in a cell with a catch.")
        )
    totals = used.groupby(key, observed=True).agg(
        cells=("weight", "size"),
        measured=("measured", "sum"),
        days=("days", "sum"),
        catch_share=("catch_share", "sum"),
        raw_weight=("weight", "sum"),
    )
    totals["weight"] = totals["raw_weight"].clip(*sample_size_bounds)
    if held := int((totals["weight"] != totals["raw_weight"]).sum()):
        low, high = sample_size_bounds
        warnings.append(
            f"{held} of {len(totals)} sample weights were moved to the limits, {low:g} to {high:g}."
        )
    proportions = _proportions(animals.merge(used.drop(columns="days"), on=CELL), totals, edges)
    return CombinedSizes(
        file=table.file,
        messages=tuple(warnings),
        proportions=proportions.rename_axis(index={"region": "area"}),
        samples=totals.rename_axis([name.replace("region", "area") for name in key]),
        cells=cells.set_index(CELL),
    )


def _check_options(edges: np.ndarray, year_starts: int | None, limits: tuple[float, float]) -> None:
    rising = edges.ndim == 1 and len(edges) > 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all()
    faults = {
        "bins": not rising and "give at least two edges, in rising order.",
        "year_starts": year_starts not in (None, *range(1, 13)) and "give a month from 1 to 12.",
        "sample_size_bounds": not (0 <= limits[0] <= limits[1] > 0)
        and "give the lowest weight, then the highest.",
    }
    if any(faults.values()):
        raise InputError(*(Problem("", option, cause) for option, cause in faults.items() if cause))


def _bin(animals: pd.DataFrame, edges: np.ndarray, warnings: list[str]) -> pd.DataFrame:
    """The last bin is a plus group, as in a model. Animals below the first are outside the model."""
    place = np.searchsorted(edges, animals["size"], side="right") - 1
    if small := animals["count"][place < 0].sum():
        warnings.append(f"Left out {small:,.0f} animals below the first bin, which starts at {edges[0]:g}.")
    if large := animals["count"][animals["size"] >= edges[-1]].sum():
        largest = animals["size"].max()
        warnings.append(f"The last bin also holds {large:,.0f} animals of {edges[-1]:g} to {largest:g}.")
    return animals.assign(bin=np.minimum(place, len(edges) - 2))[(place >= 0) & (animals["count"] > 0)]


def _weigh_cells(
    animals: pd.DataFrame, landed: pd.DataFrame, key: list[str], warnings: list[str]
) -> pd.DataFrame:
    by_cell = animals.groupby(CELL)
    cells = by_cell["count"].sum().to_frame("measured")
    if "days" in animals or "date" in animals:
        cells["days"] = by_cell["days"].first() if "days" in animals else by_cell["date"].nunique()
    else:
        cells["days"] = 1
        warnings.append(
            "There is no date or days column, so each month and area is assumed to be one day's work."
        )
    share = landed["catch"] / landed.groupby(key, observed=True)["catch"].transform("sum")
    cells = cells.reset_index().merge(landed.assign(catch_share=share.fillna(0)), on=CELL)
    cells["weight"] = cells["catch_share"] * np.cbrt(cells["measured"] * cells["days"])
    if len(idle := cells[cells["weight"] == 0]):
        where = listed(f"{cell.year} month {cell.month} area {cell.area}" for cell in idle.itertuples())
        warnings.append(f"Samples from where there was no catch have no weight: {where}.")
    return cells


def _proportions(animals: pd.DataFrame, totals: pd.DataFrame, edges: np.ndarray) -> pd.DataFrame:
    """Every sample has a row for every category: one that was not seen is a row of zeros."""
    key = list(totals.index.names)
    weighted = animals.assign(share=animals["count"] / animals["measured"] * animals["weight"])
    wide = weighted.groupby([*key, "category", "bin"], observed=True)["share"].sum().unstack(fill_value=0.0)
    categories = animals[["category"]].drop_duplicates().sort_values("category")
    rows = totals.reset_index().merge(categories, how="cross").set_index([*key, "category"])
    wide = wide.reindex(index=rows.index, columns=range(len(edges) - 1), fill_value=0.0)
    wide.columns = [int(edge) if edge.is_integer() else edge for edge in edges[:-1].tolist()]
    return pd.concat([rows["weight"], wide.div(rows["raw_weight"], axis=0)], axis=1)
