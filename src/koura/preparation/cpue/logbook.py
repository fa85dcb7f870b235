"""Catch and effort records, checked and turned into the variables of a formula."""

import re
from collections.abc import Iterable, Sequence

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, Problems, listed
from koura.framework.tables import Table, fold
from koura.preparation.cpue.terms import Factor, Term
from koura.preparation.records import read_labels, read_years, refuse_rows
from koura.preparation.result import level_names

_YEAR_HEADER = re.compile(r"(.*_)?(f?year|f?yr|fishingyear)")


@attrs.frozen(eq=False)
class Logbook:
    """The response and the variables. A variable with levels holds codes into its `labels`."""

    file: str
    response: np.ndarray  # [record]
    values: pd.DataFrame  # [record, variable], under made-up column names
    keys: dict[Factor, str]  # each variable's made-up name
    labels: dict[Factor, pd.Index]
    index_factors: tuple[Factor, ...]
    index: pd.Index  # [level]: the years, or the years and seasons, that have records
    level: np.ndarray  # [record], position in `index`

    def has_levels(self, factor: Factor) -> bool:
        return factor in self.labels

    def is_index(self, term: Term) -> bool:
        return all(factor in self.index_factors for factor in term)

    def cells(self, factors: Sequence[Factor]) -> tuple[np.ndarray, list[str]]:
        """Each record's combination of levels [record], and the name of each combination."""
        cell, first = _combinations(self.values, [self.keys[factor] for factor in factors])
        names = [self.labels[f][self.values[self.keys[f]].cat.codes.to_numpy()[first]] for f in factors]
        return cell, [" ".join(map(str, parts)) for parts in zip(*names, strict=True)]

    def describe_levels(self, chosen: np.ndarray) -> str:
        """Such as "year 1991, 1994", for the `chosen` [level]."""
        return " and ".join(self.index.names) + " " + listed(level_names(self.index[chosen]))


def read_logbook(table: Table, response: Factor, terms: Iterable[Term], index: Sequence[str]) -> Logbook:
    """Every fault in every column that the terms use is reported at once."""
    factors = list(dict.fromkeys(factor for term in terms for factor in term))
    problems = Problems()
    for column in (*index, *(column for factor in (response, *factors) for column in factor.columns)):
        with problems.catching():
            table.find(column)
    problems.raise_any()
    index_factors = tuple(_index_factor(table, column, factors) for column in index)
    if len(set(index_factors)) < len(index) or not index:
        raise InputError(Problem("", "index", "name one or more different columns, such as year."))

    keys = {factor: f"f{number}" for number, factor in enumerate(factors)}
    names = [_index_name(table, column, first=not number) for number, column in enumerate(index)]
    values, labels = {}, {}
    with problems.catching():
        rate = _numbers(table, response, minimum=0 if response.kind == "column" else None)
        refuse_rows(table, rate < 0, None, f"{response.name} cannot be negative.")
    for factor, key in keys.items():
        with problems.catching():
            if _has_levels(table, factor):
                column, is_year = factor.columns[0], factor == index_factors[0] and names[0] == "year"
                levels = (read_years if is_year else read_labels)(table, column)
                values[key], labels[factor] = pd.Categorical(levels.codes), levels.categories
            else:
                values[key] = _numbers(table, factor)
    problems.raise_any()

    frame = pd.DataFrame(values)
    level, first = _combinations(frame, [keys[factor] for factor in index_factors])
    if len(first) < 2:
        raise InputError(table.problem(None, index[0], "an index needs at least two levels, and has one."))
    arrays = [labels[factor][values[keys[factor]].codes[first]] for factor in index_factors]
    levels = pd.MultiIndex.from_arrays(arrays, names=names) if index[1:] else arrays[0].rename(names[0])
    return Logbook(table.file, rate, frame, keys, labels, index_factors, levels, level)


def _combinations(frame: pd.DataFrame, keys: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each record's combination [record], in sorted order, and the first record of each [combination]."""
    cell = frame.groupby(keys, observed=True).ngroup().to_numpy()
    return cell, np.unique(cell, return_index=True)[1]


def _has_levels(table: Table, factor: Factor) -> bool:
    return factor.kind == "levels" or (factor.kind == "column" and table.kind(factor.columns[0]) == "text")


def _index_factor(table: Table, column: str, factors: Sequence[Factor]) -> Factor:
    users = [factor for factor in factors if table.find(column) in map(table.find, factor.columns)]
    if len(users) != 1 or not _has_levels(table, users[0]):
        found = f"it has {listed(factor.name for factor in users)}" if users else "it is not there"
        cause = f"the index column must be in the formula as C({column}) and in no other form, but {found}."
        raise InputError(Problem("formula", "", cause))
    return users[0]


def _index_name(table: Table, column: str, first: bool) -> str:
    """The name under which a model looks for the column."""
    if first and _YEAR_HEADER.fullmatch(fold(column)):
        return "year"
    return fold(column) if fold(column) in ("season", "area") else table.find(column)


def _numbers(table: Table, factor: Factor, minimum: float | None = None) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = factor.compute({column: table.numbers(column, minimum=minimum) for column in factor.columns})
    cause = f"{factor.name} is not a finite number. Is this a division by zero, or the logarithm of zero?"
    refuse_rows(table, ~np.isfinite(values), factor.columns[-1], cause)
    return values
