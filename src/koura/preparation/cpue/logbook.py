"""Catch and effort records, checked and turned into the variables of a formula."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, Problems, listed
from koura.framework.tables import Table, fold
from koura.preparation.cpue.areas import AreaWeights, read_area_weights
from koura.preparation.cpue.periods import YEAR_HEADER, time_columns
from koura.preparation.cpue.terms import Factor, Term
from koura.preparation.records import read_labels, read_years, refuse_rows
from koura.preparation.result import level_names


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
    times: pd.DataFrame  # [level]: year and season, where they are known
    area: Factor | None = None  # if each area has an index
    area_weights: np.ndarray = attrs.field(factory=lambda: np.ones(1))  # [area]

    @property
    def cell_factors(self) -> tuple[Factor, ...]:
        """Those that say where an index is read. The rest are averaged."""
        return (*self.index_factors, self.area) if self.area else self.index_factors

    def codes(self, factor: Factor) -> np.ndarray:
        return self.values[self.keys[factor]].cat.codes.to_numpy(dtype=int)

    def offset(self, terms: Iterable[Term]) -> np.ndarray:
        """[record]: the sum of the offsets among the terms."""
        return self.values[[self.keys[t[0]] for t in terms if t.role == "offset"]].to_numpy(float).sum(axis=1)

    def season_holding(self, groups: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
        """Every record's season, if each of the `groups` [row] lies in a single season, as months do."""
        seasons = [self.codes(factor) for factor in self.index_factors[1:]]
        if "season" in self.times:
            seasons.append(pd.factorize(self.times["season"])[0][self.level])
        nested = (one for one in seasons if (pd.Series(one[rows]).groupby(groups).nunique() == 1).all())
        return next((season for season in nested if season.any()), None)

    def has_levels(self, factor: Factor) -> bool:
        return factor in self.labels

    def is_index(self, term: Term) -> bool:
        return term.role == "fixed" and all(factor in self.index_factors for factor in term)

    def cells(self, factors: Sequence[Factor]) -> tuple[np.ndarray, list[str]]:
        """Each record's combination of levels [record], and the name of each combination."""
        cell, first = _combinations(self.values, [self.keys[factor] for factor in factors])
        names = [self.labels[f][self.values[self.keys[f]].cat.codes.to_numpy()[first]] for f in factors]
        return cell, [" ".join(map(str, parts)) for parts in zip(*names, strict=True)]

    def describe_levels(self, chosen: np.ndarray) -> str:
        """Such as "year 1991, 1994", for the `chosen` [level]."""
        return " and ".join(self.index.names) + " " + listed(level_names(self.index[chosen]))


def read_logbook(
    table: Table,
    response: Factor,
    terms: Iterable[Term],
    index: Sequence[str],
    area: str | None = None,
    area_weights: AreaWeights | None = None,
) -> Logbook:
    """Every fault in every column that the terms use is reported at once."""
    factors = list(dict.fromkeys(factor for term in terms for factor in term))
    problems = Problems()
    for column in (
        *index,
        *([area] if area else []),
        *(column for factor in (response, *factors) for column in factor.columns),
    ):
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
    times = time_columns(table, levels, level)
    book = Logbook(table.file, rate, frame, keys, labels, index_factors, levels, level, times)
    if area is None:
        return book
    factor = _area_factor(table, area, factors, index_factors)
    return attrs.evolve(book, area=factor, area_weights=read_area_weights(area_weights, area, labels[factor]))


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
        cause += "" if users else " If another column is the index, name it with --index."
        raise InputError(Problem("formula", "", cause))
    return users[0]


def _area_factor(table: Table, column: str, factors: Sequence[Factor], index: Sequence[Factor]) -> Factor:
    users = [factor for factor in factors if table.find(column) in map(table.find, factor.columns)]
    if len(users) != 1 or not _has_levels(table, users[0]):
        cause = (
            f"an index for each area needs {column} in the formula as a factor, and in no other form. "
            f"Add C({column}) + (1 | {index[0].columns[0]}:{column})."
        )
        raise InputError(Problem("formula", "", cause))
    if users[0] in index:
        cause = f"leave {column} out of it: with area weights, each area gets an index of its own anyway."
        raise InputError(Problem("", "index", cause))
    return users[0]


def _index_name(table: Table, column: str, first: bool) -> str:
    """The name under which a model looks for the column."""
    if first and YEAR_HEADER.fullmatch(fold(column)):
        return "year"
    return fold(column) if fold(column) in ("season", "area") else table.find(column)


def _numbers(table: Table, factor: Factor, minimum: float | None = None) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = factor.compute({column: table.numbers(column, minimum=minimum) for column in factor.columns})
    cause = f"{factor.name} is not a finite number. Is this a division by zero, or the logarithm of zero?"
    refuse_rows(table, ~np.isfinite(values), factor.columns[-1], cause)
    return values
