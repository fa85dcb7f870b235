"""Sparse design matrices, freed of aliased columns, and the rows at which the index is read."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any

import attrs
import formulaic
import numpy as np
import pandas as pd
from scipy import linalg, sparse

from koura.errors import InputError, Problem, listed
from koura.preparation.cpue.logbook import Logbook
from koura.preparation.cpue.random_terms import RandomColumns, intercept_columns, smooth_columns
from koura.preparation.cpue.terms import Term, term_name

ALIAS_TOLERANCE = 1e-11  # the share of a column's sum of squares that must be its own
MOST_COEFFICIENTS = 5000  # their covariance is dense
GRID_ROWS = 200_000


class AliasError(InputError):
    """The records cannot tell a term from the others."""


@attrs.frozen(eq=False)
class Design:
    """The design of one part of a model. Its fixed coefficients come first, and have full column rank.

    A cell is an index level in an area, with the areas in turn within each level.
    """

    matrix: sparse.csr_array  # [record, coefficient]
    names: tuple[str, ...]  # of the fixed coefficients
    columns: dict[Term, np.ndarray]  # each term's coefficients
    levels: np.ndarray  # the index levels that these records cover
    reference: np.ndarray  # [cell, coefficient]: a record of that cell, average in all else
    warnings: tuple[str, ...]
    offset: np.ndarray  # [record]
    random: tuple[RandomColumns, ...] = ()  # intercepts, then smooths


def build_design(book: Logbook, terms: Sequence[Term], rows: np.ndarray) -> Design:
    """The design for the given rows, with each factor's first level as its base."""
    design = _fixed_design(book, [term for term in terms if term.role in ("fixed", "smooth")], rows)
    first = rows[np.unique(book.level[rows], return_index=True)[1]]
    columns, width, random = dict(design.columns), len(design.names), []
    for term in (term for role in ("random", "smooth") for term in terms if term.role == role):
        if term.role == "smooth":
            random.append(smooth_columns(book, term, rows, len(design.reference)))
        else:
            _check_grouping(book, term, rows, width)
            random.append(intercept_columns(book, term, rows, first))
        own = np.arange(width, width := width + len(random[-1].labels))
        columns[term] = np.append(columns[term], own) if term in columns else own
    if random:
        design = attrs.evolve(
            design,
            matrix=sparse.hstack([design.matrix, *(one.matrix for one in random)], format="csr"),
            reference=np.hstack([design.reference, *(one.reference for one in random)]),
            warnings=(*design.warnings, *(warning for one in random for warning in one.warnings)),
        )
    return attrs.evolve(design, columns=columns, offset=book.offset(terms)[rows], random=tuple(random))


def _check_grouping(book: Logbook, term: Term, rows: np.ndarray, width: int) -> None:
    count = len(np.unique(book.cells(term.factors)[0][rows]))
    if count == 1:
        raise AliasError(
            Problem(book.file, f"term {term.name}", "it has only one level, so no variance. Remove it.")
        )
    if width + count > MOST_COEFFICIENTS:
        cause = (
            f"its {count:,} levels take the model past the limit of {MOST_COEFFICIENTS:,} coefficients, "
            "fixed and random. Pool its levels, or remove it."
        )
        raise InputError(Problem(book.file, f"term {term.name}", cause))


def _fixed_design(book: Logbook, terms: Sequence[Term], rows: np.ndarray) -> Design:
    """A smooth has its slope here."""
    # The index goes first, so that what is dropped as aliased is some other term's column.
    terms = sorted(terms, key=lambda term: (not book.is_index(term), len(term)))
    values = book.values.iloc[rows].reset_index(drop=True)
    for key in values.select_dtypes("category"):
        values[key] = values[key].cat.remove_unused_categories()
    for key in (book.keys[term[0]] for term in terms if term.role == "smooth"):
        values[key] -= values[key].mean()
    full, spec = _evaluate(book, terms, values)
    spans = [np.array(span, dtype=int) for span in spec.term_indices.values()][1:]
    owner = np.full(full.shape[1], -1)  # [column]; the intercept has no term
    for number, span in enumerate(spans):
        owner[span] = number

    levels, first = np.unique(book.level[rows], return_index=True)
    first = np.repeat(first, len(book.area_weights))  # [cell]
    cells = _placed_in_areas(book, terms, values.iloc[first])
    reference = np.tile(full.mean(axis=0), (len(first), 1))
    warnings, nested = [], set()
    for term, span in zip(terms, spans, strict=True):
        if any(factor in book.cell_factors for factor in term):
            reference[:, span] = _average_within_cells(book, term, values, cells, spec, span)
        elif (outer := _nested_in(book, term, rows)) is not None:
            reference[:, span] = group_means(full[:, span], outer)[outer[first]]
            nested.add(term)

    kept, null, size = _independent_columns(full)
    names = [_users_name(book, name) for name in spec.column_names]
    for column, direction in zip(np.flatnonzero(~kept), null, strict=True):
        term = terms[owner[column]]
        partners = [terms[n] for n in np.unique(owner[np.abs(direction * size) > 1e-5]) if n >= 0]
        others = " and ".join(term_name(other) for other in partners if other != term) or "the intercept"
        blurred = np.abs(reference @ direction) > 1e-6 * (1 + np.abs(reference) @ np.abs(direction))
        if blurred.any() and (empty := _empty_cells(book, term, values)) and kept[spans[owner[column]]].any():
            group = ":".join(factor.columns[0] for factor in term)
            cause = (
                f"some of its combinations have no informative records, so it is aliased with the index: "
                f"{listed(empty)}. Write it as (1 | {group}), which fills them, or pool its levels."
            )
        elif not kept[spans[owner[column]]].any() and not book.is_index(term):
            cause = f"it is aliased with {others}, so it can explain nothing more. Remove it."
        elif blurred.any() and not set(partners) - {term}:
            cause = (
                "some of its combinations have no informative records, so it is aliased with the index. "
                "Remove the term, or pool its levels."
            )
        elif blurred.any():
            cause = (
                f"it is aliased with {others}: the records cannot separate its effect from the index. "
                "Remove the term, or pool its levels so that they overlap in time."
            )
        else:
            if len(term) == 1 and term not in nested and not book.is_index(term):
                warnings.append((term_name(term), others, names[column]))
            continue
        raise AliasError(Problem(book.file, f"term {term_name(term)}", cause))

    place = np.cumsum(kept) - 1
    return Design(
        matrix=full if kept.all() else full[:, np.flatnonzero(kept)],
        names=tuple(name for name, keep in zip(names, kept, strict=True) if keep),
        columns={term: place[span[kept[span]]] for term, span in zip(terms, spans, strict=True)},
        levels=levels,
        reference=reference[:, kept],
        warnings=_describe_dropped(warnings),
        offset=np.zeros(len(rows)),
    )


def _placed_in_areas(book: Logbook, terms: Sequence[Term], cells: pd.DataFrame) -> pd.DataFrame:
    """Records [cell] of the right index levels, moved to the right areas."""
    if book.area is None or not (users := [term for term in terms if book.area in term.factors]):
        return cells
    key, labels = book.keys[book.area], book.labels[book.area]
    present = cells[key].cat.categories
    if len(present) < len(labels):
        cause = (
            f"it has no informative records in {listed(labels.delete(present))}, so there is no index there. "
            f"Write it as (1 | {book.area.columns[0]}), or pool that area with another."
        )
        raise AliasError(Problem(book.file, f"term {users[0].name}", cause))
    return cells.assign(**{key: pd.Categorical(np.arange(len(cells)) % len(labels), present)})


def _empty_cells(book: Logbook, term: Term, values: pd.DataFrame) -> list[str]:
    """The combinations of an interaction's levels that have no record."""
    if book.is_index(term) or not all(map(book.has_levels, term)):
        return []
    own = values[[book.keys[factor] for factor in term]]
    seen = set(own.drop_duplicates().itertuples(index=False, name=None))
    empty = (cell for cell in product(*(own[key].cat.categories for key in own)) if cell not in seen)
    return [" ".join(str(book.labels[f][code]) for f, code in zip(term, cell, strict=True)) for cell in empty]


def group_means(matrix: sparse.csr_array, groups: np.ndarray) -> np.ndarray:
    """[group, column] means of a sparse [record, column] matrix; zero for a group with no records."""
    share = 1 / np.bincount(groups)[groups]
    return (sparse.csr_array((share, (groups, np.arange(len(groups))))) @ matrix).toarray()


def _evaluate(book: Logbook, terms: Sequence[Term], values: pd.DataFrame) -> tuple[sparse.csr_array, Any]:
    total = 0
    for term in terms:
        width = 1
        for factor in term:
            column = values[book.keys[factor]]
            width *= len(column.cat.categories) if book.has_levels(factor) else factor.width
            if book.has_levels(factor) and len(book.labels[factor]) == 1 and not book.is_index(term):
                cause = f"it has only one level, {book.labels[factor][0]}, so it explains nothing. Remove it."
                raise AliasError(Problem(book.file, f"term {factor.name}", cause))
            if not book.has_levels(factor) and factor.width > 1 and column.nunique() <= factor.width:
                cause = f"it needs more than {factor.width} distinct values, and has {column.nunique()}"
                raise AliasError(Problem(book.file, f"term {factor.name}", cause))
            if factor.kind == "smooth" and column.nunique() < 3:
                cause = f"it needs at least 3 distinct values, and has {column.nunique()}"
                raise AliasError(Problem(book.file, f"term {factor.name}", cause))
        if (total := total + width) > MOST_COEFFICIENTS:
            cause = (
                f"its {width:,} coefficients take the model past the limit of {MOST_COEFFICIENTS:,}. "
                "Is it a measurement, which needs no C()?"
            )
            raise InputError(Problem(book.file, f"term {term_name(term)}", cause))
    codes = [":".join(factor.code(book.keys[factor]) for factor in term) for term in terms]
    formula = formulaic.Formula(" + ".join(["1", *codes]), _ordering="none")
    built = formula.get_model_matrix(values, output="sparse", na_action="raise", context={})
    return sparse.csr_array(built.__wrapped__, dtype=float), built.model_spec


def _average_within_cells(
    book: Logbook, term: Term, values: pd.DataFrame, cells: pd.DataFrame, spec: Any, span: np.ndarray
) -> np.ndarray:
    """[cell, column of the term]: the mean row if every record had been taken in that cell."""
    others = [book.keys[factor] for factor in term if factor not in book.cell_factors]
    kinds = values.groupby(others, observed=True).ngroup().to_numpy() if others else np.zeros(1, dtype=int)
    _, examples, counts = np.unique(kinds, return_index=True, return_counts=True)
    means = []
    for batch in np.array_split(
        np.arange(len(cells)), min(len(cells), len(cells) * len(counts) // GRID_ROWS + 1)
    ):
        grid = cells.iloc[np.repeat(batch, len(counts))].reset_index(drop=True)
        for key in others:
            grid[key] = values[key].array[np.tile(examples, len(batch))]
        block = sparse.csr_array(spec.get_model_matrix(grid, context={}).__wrapped__)[:, span]
        weights = sparse.kron(sparse.eye_array(len(batch)), (counts / counts.sum())[None, :], format="csr")
        means.append((weights @ block).toarray())
    return np.vstack(means)


def _nested_in(book: Logbook, term: Term, rows: np.ndarray) -> np.ndarray | None:
    """Each record's season, if the term is one like month, whose every level lies in a single season.

    Such a term is averaged within each season. A term nested in the years is not: it is aliased.
    """
    if len(term) == 1 and book.has_levels(term[0]):
        season = book.season_holding(book.codes(term[0])[rows], rows)
        return None if season is None else season[rows]
    return None


def _independent_columns(matrix: sparse.csr_array) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """Which columns add to those before them; a null vector for each that does not; the columns' norms.

    This is a Cholesky factorisation of X'X that skips the pivots which vanish.
    """
    gram = (matrix.T @ matrix).toarray()
    size = np.sqrt(np.diag(gram))
    size[size == 0] = 1
    gram /= np.outer(size, size)
    factor = np.zeros_like(gram)
    kept = np.zeros(len(gram), dtype=bool)
    null = []
    for column in range(len(gram)):
        rest = gram[column:, column] - factor[column:, :column] @ factor[column, :column]
        if rest[0] > ALIAS_TOLERANCE:
            factor[column:, column] = rest / np.sqrt(rest[0])
            kept[column] = True
        else:
            direction = np.zeros(len(gram))
            direction[column] = 1
            direction[kept] = -linalg.solve_triangular(factor[np.ix_(kept, kept)].T, factor[column, kept])
            null.append(direction / size)
    return kept, null, size


def _users_name(book: Logbook, name: str) -> str:
    """Turn formulaic's `f1[T.3]:f2` back into `C(month)[T.Apr]:depth`."""
    factors = {factor.code(key): factor for factor, key in book.keys.items()}
    pieces = []
    for piece in name.split(":"):
        code, base, number = re.fullmatch(r"(.*?)(?:\[(T\.)?(\d+)\])?", piece).groups("")  # type: ignore[union-attr]
        if code not in factors:
            return name
        factor = factors[code]
        label = book.labels[factor][int(number)] if book.has_levels(factor) else number
        pieces.append(f"{factor.name}[{base}{label}]" if number else factor.name)
    return ":".join(pieces)


def _describe_dropped(dropped: list[tuple[str, str, str]]) -> tuple[str, ...]:
    grouped: dict[tuple[str, str], list[str]] = {}
    for term, others, name in dropped:
        grouped.setdefault((term, others), []).append(name)
    return tuple(
        f"{term} is partly aliased with {others}, so {listed(names)} could not be estimated. "
        "The index is not affected."
        for (term, others), names in grouped.items()
    )
