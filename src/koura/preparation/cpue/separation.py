"""Levels whose records all caught something, or all caught nothing.

Such a level's logit is infinite at the maximum likelihood, where its records are predicted exactly and
say nothing about any other coefficient. Setting them aside gives that limit without the infinities.
"""

from collections.abc import Sequence

import numpy as np

from koura.errors import InputError, Problem, listed
from koura.preparation.cpue.logbook import Logbook
from koura.preparation.cpue.terms import Term, term_name


def informative_records(book: Logbook, terms: Sequence[Term]) -> tuple[np.ndarray, tuple[str, ...]]:
    """The rows that remain once no such level is left, and warnings about the others.

    An index level with no rows remaining has probability 1.
    """
    caught = book.response > 0
    cells = _fixed_groupings(book, terms)
    left = np.ones(len(caught), dtype=bool)
    certain = np.zeros(len(book.index), dtype=bool)
    found: dict[tuple[Term, bool], list[str]] = {}

    def unanimous(codes: np.ndarray, outcome: bool) -> np.ndarray:
        count = tally(codes, left)
        return (count > 0) & (tally(codes, left & (caught == outcome)) == count)

    def tally(codes: np.ndarray, where: np.ndarray) -> np.ndarray:
        return np.bincount(codes[where], minlength=codes.max() + 1)

    before = -1
    while before != (before := int(left.sum())):
        for outcome in (False, True):
            for term, (codes, labels) in cells.items():
                certain |= unanimous(book.level, True)
                left &= ~certain[book.level]
                if (pure := unanimous(codes, outcome)).any():
                    found.setdefault((term, outcome), []).extend(labels[n] for n in np.flatnonzero(pure))
                    left &= ~pure[codes]
        certain |= unanimous(book.level, True)
        left &= ~certain[book.level]

    lost = ~certain & (tally(book.level, left & caught) == 0)
    if lost.any():
        blamed = " or ".join(dict.fromkeys(term_name(term) for term, _ in found))
        cause = (
            f"its chance of a catch cannot be estimated, because all its catches come from levels of "
            f"{blamed} that never fail. Pool those levels, or leave the term out of the presence formula."
        )
        raise InputError(Problem(book.file, book.describe_levels(lost), cause))
    warnings = [
        f"{term_name(term)} has {'no zero catch' if outcome else 'no positive catch'} at {listed(labels)}. "
        "Those records say nothing about how the chance of a catch changes, so that part leaves them out."
        for (term, outcome), labels in found.items()
    ]
    if certain.any():
        warnings.append(
            f"There is no informative zero catch in {book.describe_levels(certain)}. The chance of a catch "
            "there is taken as 1, and adds nothing to the standard error."
        )
    return np.flatnonzero(left), tuple(warnings)


def records_of_fished_levels(book: Logbook, terms: Sequence[Term]) -> tuple[np.ndarray, tuple[str, ...]]:
    """The same for a family with a log link, where only a level that never catches is infinite."""
    left, warnings = np.ones(len(book.response), dtype=bool), []
    for term, (codes, labels) in _fixed_groupings(book, terms).items():
        if (barren := np.bincount(codes, book.response) == 0).any():
            left &= ~barren[codes]
            warnings.append(
                f"{term.name} has no positive catch at {listed(labels[n] for n in np.flatnonzero(barren))}. "
                "Those records say nothing about how the catch changes, so they are left out."
            )
    return np.flatnonzero(left), tuple(warnings)


def _fixed_groupings(book: Logbook, terms: Sequence[Term]) -> dict[Term, tuple[np.ndarray, list[str]]]:
    """A random term needs no such care, since its density keeps each level finite."""
    fixed = [term for term in terms if term.role == "fixed" and not book.is_index(term)]
    return {term: book.cells(term.factors) for term in fixed if all(map(book.has_levels, term))}
