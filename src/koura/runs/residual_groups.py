"""Tests whether residuals differ by the columns of the data."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from koura.framework.language.model import Model
from koura.runs.group_columns import Column, Cuts, Groups, RowColumns, restates, row_columns
from koura.runs.group_findings import BEGINS, GROUPS, KEYS, TESTS, warnings_of
from koura.runs.group_requests import By, asked_columns
from koura.runs.group_residuals import STRATA, Residuals, residuals_of
from koura.runs.group_statistics import FEWEST, Comparison, compare_groups
from koura.runs.residuals import SIGNIFICANCE
from koura.runs.run import Run

Row = dict[str, Any]
Stratum = tuple[str, str, np.ndarray]  # a column, one of its levels, and the residuals in that
_COLUMNS = {
    GROUPS: [*KEYS, "group", "count", "mean", "se", "sd"],
    TESTS: [*KEYS, "groups", "low", "high", "difference", "p_alone", "p", "differs", "unread"],
}
_MOST_GROUPS = 200  # a column with more labels names its rows


def with_residual_groups(run: Run, by: By = (), within: str | None = None) -> Run:
    """The run with both tables, and with their warnings if it converged."""
    tables = group_tables(run, by, within)
    kept = [message for message in run.summary["messages"] if BEGINS not in message]
    fitted = run.summary.get("mode_converged", run.converged)
    return run.adding({"messages": kept + (warnings_of(tables) if fitted else [])}, tables)


def group_tables(run: Run, by: By = (), within: str | None = None) -> dict[str, pd.DataFrame]:
    """Every column is tested, alone and within each area, season, category and fleet. `by` adds to those."""
    model, asked, values = run.model, asked_columns(run.model, by, within), run.values
    groups: list[Row] = []
    tests: list[Row] = []
    for name in model.system.observations:
        if len(fit := run.tables.get(f"fit_{name}", ())):
            for residuals in residuals_of(model, name, fit, values, asked):
                for test, own in _comparisons(model, name, residuals, asked, within):
                    tests.append(test)
                    groups += own
    _adjust(tests)
    return {name: _frame(rows, _COLUMNS[name]) for name, rows in ((GROUPS, groups), (TESTS, tests))}


def _frame(rows: list[Row], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame({key: np.array([row[key] for row in rows]) for key in columns})


def _adjust(tests: list[Row]) -> None:
    """By Bonferroni's rule. Data sets share the error rate equally, and so do each one's single columns and
    its pairs, so that many pairs do not drown one column. Tests that were asked for have a rate of their own.
    """
    made = [test for test in tests if not np.isnan(test["p"])]
    of_kind = Counter((test["data_set"], bool(test["within"])) for test in made if not test["asked"])
    kinds, asked = Counter(name for name, _ in of_kind), sum(test["asked"] for test in made)
    for test in tests:
        name = test["data_set"]
        count = asked if test["asked"] else of_kind[name, bool(test["within"])] * kinds[name] * len(kinds)
        test["p_alone"], test["p"] = np.minimum([test["p"], test["p"] * count], 1)
        test["differs"] = test["matters"] and test["p"] < SIGNIFICANCE


def _comparisons(
    model: Model, name: str, residuals: Residuals, asked: Mapping[str, Cuts], within: str | None
) -> Iterator[tuple[Row, list[Row]]]:
    """Each test, with its groups. One that divides the rows as an earlier one did is left out."""
    known, grid, seen = row_columns(model, name), model.grid, set()
    labels, others, rest = (
        [one.take(residuals.rows) for one in own] for own in (known.labels, known.others, known.on_request)
    )
    columns = RowColumns([*labels, *filter(None, [residuals.part])], others, rest, [])
    time = next((one.values for one in (*labels, *others) if one.is_years), residuals.rows)
    occasion = np.unique(np.floor(time), return_inverse=True)[1]
    is_fitted = model.binder().bind(model.system.observations[name].weight).item() > 0
    order = [*grid.areas, *grid.seasons, *grid.categories]
    for column, whole, is_asked, strata in _groupings(residuals, columns, order, asked, within):
        unread = column not in columns.labels and column.is_measured
        for stratum, level, inside in strata:
            inside = inside[whole.codes[inside] >= 0]
            present, first, group = np.unique(whole.codes[inside], return_index=True, return_inverse=True)
            division = is_asked, inside.tobytes(), first[group].tobytes()
            if len(present) < 2 or (division in seen and not is_asked):
                continue
            seen.add(division)
            found = compare_groups(
                residuals.scores[inside, 2], group, occasion[inside], dependent=residuals.dependent
            )
            if found.low is not None or is_asked:
                keys = dict(
                    zip(KEYS, (name, residuals.of, column.name, stratum, level, is_asked), strict=True)
                )
                test, groups = _as_rows(keys, [whole.names[at] for at in present], found)
                yield (
                    test | {"p": found.p if is_fitted else np.nan, "unread": unread},
                    groups,
                )


def _as_rows(keys: Row, names: list[str], found: Comparison) -> tuple[Row, list[Row]]:
    test = keys | {
        "groups": len(names),
        "low": "",
        "high": "",
        "difference": np.nan,
        "matters": found.matters,
    }
    if found.low is not None and found.high is not None:
        gap = found.mean[found.high] - found.mean[found.low]
        test |= {"low": names[found.low], "high": names[found.high], "difference": gap}
    described = zip(names, found.count, found.mean, found.se, found.sd, strict=True)
    return test, [keys | dict(zip(_COLUMNS[GROUPS][len(KEYS) :], one, strict=True)) for one in described]


def _groupings(
    residuals: Residuals,
    columns: RowColumns,
    order: list[str],
    asked: Mapping[str, Cuts],
    within: str | None,
) -> Iterator[tuple[Column, Groups, bool, list[Stratum]]]:
    """Each column with its groups, whether it was asked for, and the rows among which it is tested."""

    def levels_of(column: Column | None) -> list[Stratum]:
        if column is None:
            return []
        codes, names = column.in_groups(None, order)
        return [(column.name, label, np.flatnonzero(codes == at)) for at, label in enumerate(names)]

    everything = [("", "", np.arange(len(residuals.rows)))]
    chosen = levels_of(columns.find(within)) if within else everything
    strata = everything + [level for one in columns.labels if one.name in STRATA for level in levels_of(one)]
    if residuals.dependent and (part := residuals.part):
        ranges = part.in_groups(None, list(dict.fromkeys(part.values.tolist())))
        yield part, ranges, residuals.asked, chosen if residuals.asked else strata
        return
    for key, cuts in asked.items():
        if column := columns.find(key):
            yield column, column.in_groups(cuts, order), True, chosen
    for column in _usual(residuals, columns):
        if 1 < len((groups := column.in_groups(None, order)).names) <= _MOST_GROUPS:
            yield column, groups, False, strata


def _usual(residuals: Residuals, columns: RowColumns) -> Iterator[Column]:
    """The columns that are tested unasked."""
    if len(residuals.rows) < 2 * FEWEST:
        return
    yield from columns.labels
    observed, expected, _ = residuals.scores.T
    known = [expected, *(one.values for one in columns.labels if one.is_measured)]
    amounts = [one for one in columns.others if one.is_measured]
    for column in columns.others:
        trials = known, [*known, *(one.values for one in amounts if one is not column)]
        if column not in amounts or not any(restates(column.values, observed, given) for given in trials):
            yield column
