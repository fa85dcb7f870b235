"""Which tests of residuals by group are worth telling, and the words for them."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import pandas as pd

from koura.errors import listed
from koura.runs.group_residuals import VALUES
from koura.runs.wording import level_name

GROUPS, TESTS = "residual_groups", "residual_group_tests"
KEYS = ["data_set", "of", "by", "within", "level", "asked"]
_TOLD = 3  # findings that a warning spells out
BEGINS = "The residuals of "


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
        message = f"{BEGINS}{name} differ {'; '.join(told)}{more}. The model may lack such an effect"
        if unread := list(dict.fromkeys(row.by for row in rows[:_TOLD] if row.unread)):
            message += f", unless {listed(unread)} comes from the observed values"
        messages.append(f"{message}: see {GROUPS}.")
    return messages


def in_words(test: Any) -> str:
    """As in "by season within area 1", from a row of either table."""
    of = "" if test.of == VALUES else f"in {test.of} "
    return f"{of}by {test.by}" + (f" within {level_name(test.within, test.level)}" if test.within else "")
