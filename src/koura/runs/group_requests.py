"""The columns by which a user asks for residuals to be grouped, checked against the model's tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from koura.errors import InputError, Problem, nearest
from koura.framework.language.model import Model
from koura.framework.tables import fold
from koura.runs.group_columns import EACH, Column, Cuts, row_columns

By = str | Sequence[str] | Mapping[str, Cuts]


def asked_columns(model: Model, by: By, within: str | None) -> dict[str, Cuts]:
    """The cuts of each column in `by`. Raises InputError unless some data set can be grouped so."""
    written = [by] if isinstance(by, str) else by
    asked = dict(written) if isinstance(written, Mapping) else dict(map(_with_cuts, written))
    if within and not asked:
        raise InputError(Problem("", "within", "needs `by`, the column whose groups are compared"))
    if not asked:
        return {}
    tables = {name: row_columns(model, name) for name in model.system.observations}
    known = list(dict.fromkeys(key for own in tables.values() for key in own.names))
    holders = {}
    for argument, column in [*(("by", one) for one in asked), *([("within", within)] if within else [])]:
        holders[column] = {name for name, own in tables.items() if fold(column) in map(fold, own.names)}
        if not holders[column]:
            cause = f"no data set has a column {column!r}. {nearest(column, known)}"
            raise InputError(Problem("", argument, cause))
    for column, cuts in asked.items():
        if within and (fold(within) == fold(column) or not holders[column] & holders[within]):
            cause = f"must be another column of a data set that has {column!r}"
            raise InputError(Problem("", "within", cause))
        if cuts is not None and not (isinstance(cuts, str) and cuts == EACH):
            asked[column] = _checked_cuts(
                column, cuts, [tables[name].find(column) for name in holders[column]]
            )
    return asked


def _with_cuts(written: str) -> tuple[str, Any]:
    column, has_cuts, cuts = (part.strip() for part in written.partition("="))
    return column, None if not has_cuts else cuts if cuts == EACH else cuts.split(",")


def _checked_cuts(column: str, cuts: Any, found: list[Column | None]) -> list[float]:
    try:
        numbers = np.atleast_1d(np.asarray(cuts, dtype=float))
    except (TypeError, ValueError):
        numbers = np.array([])
    if numbers.ndim > 1 or not len(numbers) or not np.isfinite(numbers).all():
        cause = (
            f"the cuts of {column} must be numbers that each begin a range, as in year=1991,2001, or {EACH}"
        )
        raise InputError(Problem("", "by", cause))
    if not any(own is None or own.is_numeric for own in found):
        raise InputError(
            Problem("", "by", f"{column} holds labels, which cannot be cut: give its name alone")
        )
    return numbers.tolist()
