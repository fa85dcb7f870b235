"""How each term moves the index: influence (Bentley, Kendrick, Starr and Breen 2012)."""

import attrs
import numpy as np
import pandas as pd

from koura.preparation.cpue.design import group_means
from koura.preparation.cpue.logbook import Logbook
from koura.preparation.cpue.part import Part
from koura.preparation.cpue.terms import Factor, Term
from koura.preparation.result import Z95

BINS = 12


@attrs.frozen(eq=False)
class Influence:
    """A term's effects, as ratios (odds ratios for presence) to its average over all records."""

    effects: pd.DataFrame  # [group of the term]: effect, lower, upper
    distribution: np.ndarray  # [level, group]: the share of each index level's records
    influence: np.ndarray  # [level]; NaN where the part has no records
    ordered: bool  # whether the groups have an order of their own
    has_index: bool  # whether each group lies in one index level


def influential_terms(book: Logbook, part: Part) -> list[Term]:
    """The terms that have coefficients, less the index and its fixed interactions with all but the area."""

    def moves_the_index(term: Term) -> bool:
        within = set(term) - set(book.index_factors)
        return len(within) == len(term) or (bool(within) and (term.role == "random" or book.area in within))

    return [term for term, columns in part.design.columns.items() if len(columns) and moves_the_index(term)]


def measure_influence(book: Logbook, part: Part, term: Term) -> Influence:
    """A level's influence is the geometric mean of the term's effect over that level's records."""
    columns = part.design.columns[term]
    values, covariance = part.coefficients()
    values, covariance = values[columns], covariance[np.ix_(columns, columns)]
    matrix = part.design.matrix[:, columns]
    level, levels = book.level[part.rows], len(book.index)
    # The same for every level, unless the term is averaged within each season or involves the index.
    average = np.zeros((levels, len(columns)))
    cells = part.design.reference[:, columns].reshape(len(part.design.levels), -1, len(columns))
    average[part.design.levels] = book.area_weights @ cells

    grouped = pd.DataFrame({n: _groups(book, factor, part.rows) for n, factor in enumerate(term)})
    group = grouped.groupby(list(grouped), observed=True).ngroup().to_numpy()
    examples = grouped.iloc[np.unique(group, return_index=True)[1]]
    names = [" ".join(map(str, row)) for row in examples.itertuples(index=False)]
    counts = np.bincount(level * len(names) + group, minlength=levels * len(names)).reshape(levels, -1)
    contrast = group_means(matrix, group) - (counts / counts.sum(axis=0)).T @ average  # [group, coefficient]
    effect, se = contrast @ values, np.sqrt(np.sum(contrast @ covariance * contrast, axis=1))
    effects = {"effect": effect, "lower": effect - Z95 * se, "upper": effect + Z95 * se}

    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.bincount(level, matrix @ values, levels) / counts.sum(axis=1)
        return Influence(
            effects=np.exp(pd.DataFrame(effects, index=names)),
            distribution=counts / np.maximum(counts.sum(axis=1, keepdims=True), 1),
            influence=np.exp(mean - average @ values),
            ordered=len(names) <= 2 * BINS or not all(map(book.has_levels, term)),
            has_index=any(factor in book.index_factors for factor in term),
        )


def _groups(book: Logbook, factor: Factor, rows: np.ndarray) -> pd.Categorical:
    """A factor's levels, or equal bins of a measurement named by their midpoints."""
    column = book.values[book.keys[factor]].iloc[rows]
    if book.has_levels(factor):
        return pd.Categorical.from_codes(column.cat.codes, book.labels[factor])
    if column.nunique() <= BINS:
        return pd.Categorical(column)
    codes, edges = pd.cut(column, BINS, labels=False, retbins=True)
    decimals = 1 - int(np.floor(np.log10(edges[2] - edges[1])))
    middles = np.round((edges[1:] + edges[:-1]) / 2, decimals)
    return pd.Categorical.from_codes(codes, [f"{middle:.12g}" for middle in middles])
