"""Size samples and catches, checked and keyed by year, month and area."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, Problems, nearest
from koura.framework.tables import Table, fold, fold_label
from koura.preparation.records import read_labels, refuse_rows

CELL = ["year", "month", "area"]
ROLES = (*CELL, "category", "size", "count", "date", "days", "catch", "season")
MONTHS = ("January February March April May June July August September October November December").split()  # noqa: SIM905
_LIKE_COUNT = ("n", "number", "numbers", "counts", "freq", "frequency")
_MONTH_NUMBERS = [str(number) for number in range(1, 13)]
_MONTH_NAMES = {
    form: number for name, number in zip(MONTHS, _MONTH_NUMBERS, strict=True) for form in (name, name[:3])
} | {"Sept": "9"}


def name_columns(samples: Table, renamed: Mapping[str, str]) -> dict[str, str]:
    """The header under which each role is looked for."""
    for role, column in renamed.items():
        if role not in ROLES:
            raise InputError(
                Problem("", "columns", f"{role!r} is not a column's role. {nearest(role, ROLES)}")
            )
        if role not in ("catch", "season"):
            samples.find(column)
    usual = {"category": "sex"} if samples.has("sex") and not samples.has("category") else {}
    if "count" not in renamed and not samples.has("count"):
        for column in filter(samples.has, _LIKE_COUNT):
            if fold(column) not in map(fold, renamed.values()):
                cause = (
                    f"if this counts animals, name it with --column count={samples.find(column)}. "
                    "If each row is one animal, rename it."
                )
                raise InputError(samples.problem(None, column, cause))
    return {role: role for role in ROLES} | usual | dict(renamed)


def read_samples(table: Table, names: Mapping[str, str], year_starts: int | None) -> pd.DataFrame:
    """A row for each of the table's: its cell, category, size, count, and date or days if it has either."""
    readers = {
        "size": lambda column: table.numbers(column, positive=True),
        "category": lambda column: read_labels(table, column),
        "count": lambda column: table.numbers(column, minimum=0),
        "days": lambda column: table.numbers(column, positive=True),
        "date": lambda column: _dates(table, column),
    }
    problems, columns = Problems(), {"category": "all", "count": 1.0}
    with problems.catching():
        columns |= _cells(table, names, year_starts)
    for role, read in readers.items():
        if role == "size" or table.has(names[role]):
            with problems.catching():
                columns[role] = read(names[role])
    problems.raise_any()
    frame = pd.DataFrame(columns)
    if "days" in frame:
        differs = frame["days"] != frame.groupby(CELL)["days"].transform("first")
        cause = "the days sampled must be the same in every row of one year, month and area."
        refuse_rows(table, differs.to_numpy(), names["days"], cause)
    return frame


def read_catches(
    table: Table,
    names: Mapping[str, str],
    year_starts: int | None,
    seasons: Mapping[str, Iterable[int]] | None,
    regions: Mapping[str, Iterable[object]] | None,
) -> pd.DataFrame:
    """A row for each cell: its catch, and the season and region that it lies in, where there are any."""
    frame = pd.DataFrame(
        _cells(table, names, year_starts) | {"catch": table.numbers(names["catch"], minimum=0)}
    )
    table.require_unique({names[role]: frame[role] for role in CELL if table.has(names[role])})
    if seasons:
        frame["season"] = _gather(table, names["month"], frame["month"].astype(str), seasons, "season")
    elif table.has(names["season"]):
        frame["season"] = read_labels(table, names["season"])
    if regions:
        frame["region"] = _gather(table, table.find(names["area"]), frame["area"], regions, "region")
    return frame


def _cells(table: Table, names: Mapping[str, str], year_starts: int | None) -> dict:
    year = table.years(names["year"])
    month = table.labels(names["month"], _MONTH_NUMBERS, _MONTH_NAMES) + 1
    area = np.full(len(table), "all", dtype=object)
    if table.has(names["area"]):
        labels = read_labels(table, names["area"])
        area = np.array([fold_label(label) for label in labels.categories], dtype=object)[labels.codes]
    return {"year": year - (month < (year_starts or 1)), "month": month, "area": area}


def _dates(table: Table, column: str) -> np.ndarray:
    """A label for each row's day, without any time of day. Only which rows share one matters."""
    labels = read_labels(table, column)
    if pd.api.types.is_numeric_dtype(labels.categories):
        return np.floor(np.asarray(labels))  # a spreadsheet's serial number
    return labels.categories.str.replace(r"[ T]\d{1,2}:\d{2}.*", "", regex=True).to_numpy()[labels.codes]


def _gather(
    table: Table, column: str, members: pd.Series, groups: Mapping[str, Iterable[object]], kind: str
) -> pd.Categorical:
    """The season of each month, or the region of each area. Each must have exactly one."""
    owner: dict[str, str] = {}
    for name, listed in groups.items():
        for member in listed:
            if owner.setdefault(fold_label(member), name) != name:
                cause = f"{member} is in both {owner[fold_label(member)]} and {name}."
                raise InputError(Problem("", f"{kind}s", cause))
    found = members.map(owner)
    refuse_rows(table, (found.isna() & ~members.duplicated()).to_numpy(), column, f"this is in no {kind}.")
    return pd.Categorical(found, categories=list(groups))
