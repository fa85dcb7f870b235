"""The columns of random intercepts and of smooths, and their values where the index is read."""

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from koura.errors import listed
from koura.preparation.cpue.logbook import Logbook
from koura.preparation.cpue.smooth import wiggles
from koura.preparation.cpue.terms import Factor, Term


@attrs.frozen(eq=False)
class RandomColumns:
    """Effects that are independent and normal, with one sd. A cell is an index level in an area."""

    term: Term
    labels: list[str]  # [effect]
    matrix: sparse.csr_array  # [record, effect]
    reference: np.ndarray  # [cell, effect]
    unseen: np.ndarray  # [cell, further effect]: those that no record informs, which add only variance
    warnings: tuple[str, ...] = ()


def smooth_columns(book: Logbook, term: Term, rows: np.ndarray, cells: int) -> RandomColumns:
    x = book.values[book.keys[term[0]]].to_numpy()[rows]
    matrix = wiggles(x, min(term[0].knots, len(np.unique(x))))
    labels = [str(number + 1) for number in range(matrix.shape[1])]
    zeros = np.zeros((cells, len(labels)))
    return RandomColumns(term, labels, sparse.csr_array(matrix), zeros, zeros[:, :0])


def intercept_columns(book: Logbook, term: Term, rows: np.ndarray, first: np.ndarray) -> RandomColumns:
    """`first` has one of the logbook's records for each index level.

    Factors that place a cell take its own levels, and the others are averaged over the records. If their
    every level lies in one season, as months do, they are averaged equally within that season.
    """
    found, names = book.cells(term.factors)
    seen, example, effect = np.unique(found[rows], return_index=True, return_inverse=True)
    matrix = sparse.csr_array((np.ones(len(rows)), effect, np.arange(len(rows) + 1)))
    placing = [factor for factor in term if factor in book.cell_factors]
    others = [factor for factor in term if factor not in placing]

    kind, kind_names = book.cells(others) if others else (np.zeros(len(found), dtype=int), [""])
    at, kind = np.repeat(first, len(book.area_weights)), kind[rows]  # [cell], [record]
    season = book.season_holding(kind, rows) if others else None
    if season is None:
        shares, cell_season = np.bincount(kind)[None] / len(rows), np.zeros(len(at), dtype=int)
    else:
        shares = np.zeros((season.max() + 1, kind.max() + 1))
        shares[season[rows], kind] = 1
        shares, cell_season = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1), season[at]

    def codes(factor: Factor) -> np.ndarray:
        """Of each effect, and then of each cell."""
        own = book.codes(factor)
        in_cell = np.arange(len(at)) % len(book.area_weights) if factor == book.area else own[at]
        return np.concatenate([own[rows[example]], in_cell])

    places = np.column_stack([np.zeros(len(seen) + len(at), dtype=int), *map(codes, placing)])
    effect_place, cell_place = np.split(np.unique(places, axis=0, return_inverse=True)[1], [len(seen)])
    reference = (cell_place[:, None] == effect_place) * shares[cell_season][:, kind[example]]

    # Cells with one place and season lack the same effects, whose weighted sum is one further effect.
    group = pd.factorize(cell_place * len(shares) + cell_season)[0]
    unseen, empty = [], []
    for number, cell in enumerate(np.unique(group, return_index=True)[1]):
        lacking = shares[cell_season[cell]].copy()
        lacking[kind[example][effect_place == cell_place[cell]]] = 0
        if lacking.any():
            unseen.append((group == number) * np.linalg.norm(lacking))
            codes_here = places[len(seen) + cell, 1:]
            place = [str(book.labels[factor][code]) for factor, code in zip(placing, codes_here, strict=True)]
            empty += [" ".join([*place, kind_names[n]]).strip() for n in np.flatnonzero(lacking)]
    warning = (
        f"{term.name} has no informative records in {listed(empty)}. The other terms fill each such cell, "
        "and this term's variance is added to its error."
    )
    further = np.reshape(unseen, (len(unseen), len(at))).T
    return RandomColumns(term, [names[n] for n in seen], matrix, reference, further, (warning,) * bool(empty))
