"""The year and season of each index level, where one column such as `period` stands for both."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from koura.errors import InputError, listed
from koura.framework.tables import Table, fold
from koura.framework.tables.cells import is_year, read_year, split_season
from koura.preparation.records import read_labels

YEAR_HEADER = re.compile(r"(.*_)?(f?year|f?yr|fishingyear)")
_YEARS = range(1800, 2200)  # other numbers count periods


def time_columns(table: Table, index: pd.Index, level: np.ndarray) -> pd.DataFrame:
    """[level]: `year` and `season`, as far as the labels or the records' own columns give them."""
    labels = [str(label) for label in index.get_level_values(0)]
    found: dict[str, list] = {}
    splits = [split for label in labels if (split := split_season(label)) and is_year(split[0])]
    if all(is_year(label) and read_year(label) in _YEARS for label in labels):
        found = {"year": list(map(read_year, labels))}
    elif len(splits) == len(labels):
        found = {"year": [read_year(year) for year, _ in splits], "season": [season for _, season in splits]}
    elif "year" not in index.names:
        for column in table.columns:
            name = "year" if YEAR_HEADER.fullmatch(fold(column)) else fold(column)
            with suppress(InputError):  # a fault in a column that the formula does not use
                if name in ("year", "season") and name not in found:
                    values = table.years(column) if name == "year" else read_labels(table, column)
                    by_level = pd.Series(np.asarray(values)).groupby(level)
                    if (by_level.nunique() == 1).all():
                        found[name] = by_level.first().tolist()
    times = pd.DataFrame(found, index=index)
    rest = [index.get_level_values(number) for number in range(1, index.nlevels)]
    if "year" not in found or pd.MultiIndex.from_arrays([*found.values(), *rest]).has_duplicates:
        return times[[]]
    return times[[name for name in ("year", "season") if name in found]]


def period_warnings(index: pd.Index) -> list[str]:
    """Of the odd ones out among labels such as 1993_AW, which are probably mistyped."""
    labels = [str(label) for label in index.unique(0)]
    odd = [repr(label) for label in labels if not split_season(label)]
    if not 0 < 2 * len(odd) < len(labels):
        return []
    return [f"Unlike the other periods, {listed(odd)} gives no year and season, so a model cannot place it."]
