"""Residuals by the columns of the data, and a warning where they differ by group."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, listed, nearest
from koura.framework.language.model import Model
from koura.framework.tables import fold
from koura.observations.compositions.composition import Composition
from koura.runs.group_columns import EACH, Column, Cuts, Groups, RowColumns, restates, row_columns
from koura.runs.group_statistics import FEWEST, Comparison, compare_groups
from koura.runs.residuals import SIGNIFICANCE, by_row, score_residuals
from koura.runs.run import Run
from koura.runs.wording import level_name

By = str | Sequence[str] | Mapping[str, Cuts]
Row = dict[str, Any]
Stratum = tuple[str, str, np.ndarray]  # a column, one of its levels, and the residuals in that
GROUPS, TESTS = "residual_groups", "residual_group_tests"
KEYS = ["data_set", "of", "by", "within", "level", "asked"]
VALUES = "values"
_COLUMNS = {
    GROUPS: [*KEYS, "group", "count", "mean", "se", "sd"],
    TESTS: [*KEYS, "groups", "low", "high", "difference", "p_alone", "p", "differs", "unread"],
}
_STRATA = ("area", "season", "category", "fleet")
_LEAST_SHARE = 0.02  # of a sample: the residuals of a rarer category are far from normal
_TAIL, _MIDDLE_RANGES = 0.05, 3  # the least share of a sample in each end range of classes; those between
_MOST_GROUPS = 200  # a column with more labels names its rows
_TOLD = 3  # findings that a warning spells out
_BEGINS = "The residuals of "


@attrs.frozen(eq=False)
class _Residuals:
    """Those of one kind that are finite."""

    of: str
    rows: np.ndarray  # among the observation's rows in use
    scores: np.ndarray  # [residual, 3]: observed, expected and the residual
    part: Column | None = None  # of its sample
    dependent: bool = False  # they are shares of one whole, which only `part` can tell apart
    asked: bool = False  # for those ranges of classes

    @classmethod
    def of_parts(cls, of: str, parts: Mapping[str, np.ndarray], key: str = "", **kind: bool) -> Self:
        """From scores [row, 3] by label. `key` names the column of those labels."""
        scores = np.concatenate(list(parts.values()))
        kept, count = np.flatnonzero(np.isfinite(scores[:, 2])), len(scores) // len(parts)
        part = Column(key, np.array(list(parts))[kept // count]) if key else None
        return cls(of, kept % count, scores[kept], part, **kind)


def with_residual_groups(run: Run, by: By = (), within: str | None = None) -> Run:
    """The run with both tables, and with their warnings if it converged."""
    tables = group_tables(run, by, within)
    kept = [message for message in run.summary["messages"] if _BEGINS not in message]
    fitted = run.summary.get("mode_converged", run.converged)
    return run.adding({"messages": kept + (warnings_of(tables) if fitted else [])}, tables)


def group_tables(run: Run, by: By = (), within: str | None = None) -> dict[str, pd.DataFrame]:
    """Every column is tested, alone and within each area, season, category and fleet. `by` adds to those."""
    model, asked, values = run.model, asked_columns(run.model, by, within), run.values
    groups: list[Row] = []
    tests: list[Row] = []
    for name in model.system.observations:
        if len(fit := run.tables.get(f"fit_{name}", ())):
            for residuals in _residuals(model, name, fit, values, asked):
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


def _residuals(
    model: Model, name: str, fit: pd.DataFrame, values: np.ndarray, asked: Mapping[str, Cuts]
) -> Iterator[_Residuals]:
    """A sample's classes are correlated, so each sample gives one residual of each kind."""
    observation, classes = model.system.observations[name], row_columns(model, name).classes
    if not observation.of_proportions:
        scores = [fit[key].to_numpy(dtype=float) for key in ("observed", "expected", "residual")]
        yield _Residuals.of_parts(VALUES, {"": np.column_stack(scores)})
        return
    expected, scored = by_row(fit, "expected"), score_residuals(model, name, fit, values)
    parts = next((one for one in classes if one.name in _STRATA), Column("", np.array([])))
    members = {label: parts.values == label for label in dict.fromkeys(parts.values.tolist())}

    def if_common(scores: np.ndarray, share: np.ndarray) -> np.ndarray:
        return np.where(share[:, None] >= _LEAST_SHARE, scores, np.nan)

    def share_of(member: np.ndarray, among: Any = True) -> np.ndarray:
        shares = (expected @ (own & among) for own in (member, ~member))
        return if_common(scored(1.0 * member, among), np.minimum(*shares))

    if isinstance(observation, Composition):
        axis, middles = observation.bin_keys[0], np.array([one.middle for one in observation.classes])
        each = {label: if_common(scored(middles, own), expected @ own) for label, own in members.items()}
        yield _Residuals.of_parts(f"mean {axis}", each or {"": scored(middles, True)}, parts.name)
        bins = Column(axis, np.array([one.bin for one in observation.classes], dtype=float))
        for cuts in (cuts for column, cuts in asked.items() if fold(column) == axis):
            each = {  # a range whose ends were given is wanted, however rare
                label: scored(1.0 * inside, True) if isinstance(cuts, list) else share_of(inside)
                for label, inside in _ranges(bins, cuts).items()
            }
            yield _Residuals.of_parts("shares", each, axis, dependent=True, asked=True)
        for label, own in (members or {"": np.full(len(middles), True)}).items():
            if cuts := _cuts_with_tails(bins.values, expected.mean(axis=0) * own):
                each = {name: share_of(inside, own) for name, inside in _ranges(bins, cuts).items()}
                of = f"shares among {label}" if label else "shares"
                yield _Residuals.of_parts(of, each, axis, dependent=True)
    for label, member in list(members.items())[: 1 if len(members) == 2 else None]:
        yield _Residuals.of_parts(f"share of {label}", {"": share_of(member)})


def _ranges(bins: Column, cuts: Cuts) -> dict[str, np.ndarray]:
    """By name, the classes in each. A range of sizes runs up to where the next begins."""
    codes, names = bins.in_groups(cuts)
    if bins.name == "size":
        starts = [f"{bins.values[codes == at].min():g}" for at in range(len(names))]
        names = [*map(" to ".join, pairwise(starts)), f"{starts[-1]}+"]
    return {name: codes == at for at, name in enumerate(names)}


def _cuts_with_tails(bins: np.ndarray, expected: np.ndarray) -> list[float]:
    """Where ranges begin, so that each tail is as short as can be judged and the rest are about equal."""
    starts, place = np.unique(bins, return_inverse=True)
    shares = np.bincount(place, expected)
    below, total = np.cumsum(shares) - shares, shares.sum()
    allowed = (below >= _TAIL) & (total - below >= _TAIL)
    if not allowed.any():
        return []
    starts, below = starts[allowed], below[allowed]
    aims = np.linspace(below[0], below[-1], _MIDDLE_RANGES + 1)
    return np.unique(starts[np.abs(below - aims[:, None]).argmin(axis=1)]).tolist()


def _comparisons(
    model: Model, name: str, residuals: _Residuals, asked: Mapping[str, Cuts], within: str | None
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
    residuals: _Residuals,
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
    strata = everything + [level for one in columns.labels if one.name in _STRATA for level in levels_of(one)]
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


def _usual(residuals: _Residuals, columns: RowColumns) -> Iterator[Column]:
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


def findings(tests: pd.DataFrame) -> pd.DataFrame:
    """The tests that differ, surest first, less those within a level where the column differs overall."""
    return tests.iloc[[test.at for test in _found(_records(tests))]]


def _found(tests: list[SimpleNamespace]) -> list[SimpleNamespace]:
    found = sorted((test for test in tests if test.differs), key=lambda test: test.p)
    overall = {(test.data_set, test.of, test.by) for test in found if not test.within}
    repeated = {(*_place(test)[:-1], test.low, test.high) for test in found if test.asked}
    return [
        test
        for test in found
        if test.asked
        or not (
            (test.within and _place(test)[:3] in overall)
            or (*_place(test)[:-1], test.low, test.high) in repeated
        )
    ]


def _records(table: pd.DataFrame) -> list[SimpleNamespace]:
    """Each row with its position, `at`. A fit cannot spare the time that `itertuples` takes."""
    names, rows = list(table.columns), table.to_numpy(dtype=object).tolist()
    return [SimpleNamespace(at=at, **dict(zip(names, row, strict=True))) for at, row in enumerate(rows)]


def _place(row: SimpleNamespace) -> tuple[str, ...]:
    return tuple(getattr(row, key) for key in KEYS)


def warnings_of(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """One for each data set whose residuals differ by group."""
    if not tables[TESTS]["differs"].to_numpy().any():
        return []
    tests, messages = _records(tables[TESTS]), []
    found = sorted(_found(tests), key=lambda test: not test.asked)
    means = {(*_place(one), one.group): one.mean for one in _records(tables[GROUPS])}
    for name in dict.fromkeys(test.data_set for test in tests):
        if not (rows := [test for test in found if test.data_set == name]):
            continue
        told = []
        for row in rows[:_TOLD]:
            low, high = (means[*_place(row), one] for one in (row.low, row.high))
            lower, higher = (level_name(row.by, one) for one in (row.low, row.high))
            told.append(f"{in_words(row)} ({low:+.2f} for {lower}, {high:+.2f} for {higher})")
        more = f"; and in {len(rows) - _TOLD} more way{'s' * (len(rows) > _TOLD + 1)}" * (len(rows) > _TOLD)
        message = f"{_BEGINS}{name} differ {'; '.join(told)}{more}. The model may lack such an effect"
        if unread := list(dict.fromkeys(row.by for row in rows[:_TOLD] if row.unread)):
            message += f", unless {listed(unread)} comes from the observed values"
        messages.append(f"{message}: see {GROUPS}.")
    return messages


def in_words(test: Any) -> str:
    """As in "by season within area 1", from a row of either table."""
    of = "" if test.of == VALUES else f"in {test.of} "
    return f"{of}by {test.by}" + (f" within {level_name(test.within, test.level)}" if test.within else "")
