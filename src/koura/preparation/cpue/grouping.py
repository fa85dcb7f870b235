"""Decides which columns of a formula are factors, as an R user's data frame would have done."""

from collections.abc import Mapping, Sequence

import attrs

from koura.framework.tables import Table, fold
from koura.preparation.cpue.terms import Factor, Term


def settle_factors(
    table: Table, offered: Mapping[str, Sequence[Term]], keys: Sequence[str]
) -> tuple[dict[str, tuple[Term, ...]], list[str]]:
    """Each part's terms, and warnings. `keys` are the columns of the index and the area.

    A bare column is a factor if it is a key, or if a random term groups by it. All spellings of a key's
    factor become one, as do a grouping and the fixed factor of the same column.
    """
    terms = [term for own in offered.values() for term in own]
    fixed = [factor for term in terms if term.role == "fixed" for factor in term]
    groups = {_column(factor): term for term in terms if term.role == "random" for factor in term}
    declared = {_column(factor) for factor in fixed if factor.kind == "levels"}
    keyed, warnings = set(map(fold, keys)), []

    def bare(factor: Factor) -> Factor:
        column, name = _column(factor), factor.columns[0]
        if factor.kind != "column" or not table.has(name):
            return factor
        if table.kind(name) == "text":
            return attrs.evolve(factor, kind="levels")
        if column in declared or not (column in keyed or column in groups):
            return factor
        if column not in keyed:
            warnings.append(
                f"{name} holds numbers, but is taken as a factor because {groups[column].name} groups by it. "
                f"For a slope, write I({name})."
            )
        return attrs.evolve(factor, kind="levels")

    settled = {factor: bare(factor) for factor in fixed}
    shared: dict[str, Factor] = {}
    for factor in settled.values():
        if factor.kind == "levels":
            shared.setdefault(_column(factor), factor)

    def unified(factor: Factor, term: Term) -> Factor:
        factor = settled[factor] if term.role == "fixed" else factor
        if factor.kind == "levels" and (term.role == "random" or _column(factor) in keyed):
            return shared.setdefault(_column(factor), factor)
        return factor

    def rewritten(term: Term) -> Term:
        return attrs.evolve(term, factors=tuple(dict.fromkeys(unified(factor, term) for factor in term)))

    def distinct(own: Sequence[Term]) -> tuple[Term, ...]:
        """a:b is b:a."""
        found: dict[tuple[str, frozenset[Factor]], Term] = {}
        for term in map(rewritten, own):
            found.setdefault((term.role, frozenset(term)), term)
        return tuple(found.values())

    return {part: distinct(own) for part, own in offered.items()}, warnings


def _column(factor: Factor) -> str:
    return fold(factor.columns[0])
