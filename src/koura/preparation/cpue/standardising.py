"""CPUE standardisation: from a table and a formula to a fitted model."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, listed
from koura.estimators.loo import UNRELIABLE_K
from koura.estimators.mode import find_mode
from koura.framework.tables import Table
from koura.framework.tables.given import Source
from koura.jobs.progress import Progress, silent
from koura.preparation.cpue.areas import AreaWeights
from koura.preparation.cpue.families import BINOMIAL, COUNTS, HURDLE, POSITIVE, R_NAMES, Family, split_family
from koura.preparation.cpue.fleet import CoreFleet, select_core
from koura.preparation.cpue.grouping import settle_factors
from koura.preparation.cpue.logbook import Logbook, read_logbook
from koura.preparation.cpue.loo import leave_one_out
from koura.preparation.cpue.part import Part, fit_part
from koura.preparation.cpue.periods import period_warnings
from koura.preparation.cpue.standardised import Standardisation
from koura.preparation.cpue.stepwise import walk
from koura.preparation.cpue.terms import Term, parse_formula, parse_terms
from koura.preparation.inference import Sampling
from koura.preparation.records import open_records, refuse_rows, screen
from koura.preparation.result import level_names

_WIDEST_OFFSET = 10  # as a logarithm: efforts that differ 20,000 times over


def standardise(
    records: Source,
    formula: str,
    *,
    index: str | Sequence[str] = "year",
    family: str = "lognormal",
    presence: str | None = None,
    area: str | None = None,
    area_weights: AreaWeights | None = None,
    select: float | None = None,
    compare: bool = False,
    core: CoreFleet | None = None,
    drop_incomplete: bool = False,
    sample: bool = False,
    draws: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Standardisation:
    """An abundance index from catch rates, with the other terms of the formula held at their average.

    `records` is a path or a data frame. `index` names the index's column, or columns (year, season).
    `presence` gives a hurdle its own terms. `area` names a column, by default "area", whose levels each get
    an index; `area_weights`, a mapping or a table, weighs them in the whole. `select` keeps only the terms
    that each explain at least that share of the deviance. `compare` also fits the rival families. `sample`
    samples the posterior under flat priors, for `draws` a chain or else until it converges.
    """
    family = R_NAMES.get(family, family)
    families = split_family(family)
    response, terms = parse_formula(formula)
    offered = dict.fromkeys(families, terms)
    if presence is not None:
        offered["presence"] = parse_terms(presence)
    elif family.startswith(HURDLE):
        offered["presence"] = _without_offsets(terms)
    _check_options(family, presence, select, compare, sample, draws)
    progress = progress or silent
    columns = [index] if isinstance(index, str) else list(index)

    area = area or (None if area_weights is None else "area")

    factors = [response, *(factor for own in offered.values() for term in own for factor in term)]
    used = [column for factor in factors for column in factor.columns]
    table, warnings = screen(open_records(records), used + (core.columns if core else []), drop_incomplete)
    offered, taken_as_factors = settle_factors(table, offered, [*columns, area or ""])
    warnings += taken_as_factors
    every_term = [term for own in offered.values() for term in own]
    book, fleet = read_logbook(table, response, every_term, columns, area, area_weights), None
    if core:
        table, fleet = select_core(table, columns[0], core)
        whole, book = book, read_logbook(table, response, every_term, columns, area, area_weights)
        if (lost := ~whole.index.isin(book.index)).any():
            warnings.append(
                f"No core vessel fished in {whole.describe_levels(lost)}, so there is no index there."
            )
    _check_catches(table, book, response.name, family)
    warnings += period_warnings(book.index) + _offset_warnings(book, every_term)

    fitter = _Fitter(book, Sampling(draws, seed) if sample else None, progress, warnings)
    parts, steps = {}, {}
    for name, own in offered.items():
        _check_index_terms(book, own)
        if select is not None:
            steps[name], skipped = walk(book, families[name], own, select, progress)
            own = [step for step in steps[name] if step.included][-1].terms
            warnings += skipped
        parts[name] = fitter.fit(families[name], own)
        warnings += parts[name].warnings
    if not any(part.width for part in parts.values()):
        cause = "the terms predict without error which records are zero (separation). Use fewer terms."
        raise InputError(Problem(table.file, "", cause))
    warnings += _area_warnings(book, parts, weighted=area_weights is not None)
    comparison = _compare(fitter, parts) if compare else None
    return Standardisation(
        file=table.file,
        messages=tuple(dict.fromkeys(warnings)),
        converged=fitter.converged,
        response=response.name,
        family=family,
        comparison=comparison,
        fleet=fleet,
        sampler=pd.DataFrame(fitter.diagnostics).set_index("family") if fitter.diagnostics else None,
        book=book,
        parts=parts,
        selection=steps,
    )


@attrs.define
class _Fitter:
    """Runs the estimators on each part, and gathers their verdicts."""

    book: Logbook
    sampling: Sampling | None
    progress: Progress
    warnings: list[str]
    converged: bool = True
    diagnostics: list[dict[str, object]] = attrs.field(factory=list)

    def fit(self, family: Family, terms: Sequence[Term]) -> Part:
        part = fit_part(self.book, family, terms, errors=True, progress=self.progress)
        if not part.width:
            return part
        if part.mixed:
            target, mode, natural = part.mixed.target, part.mixed.mode, part.mixed.likelihood.natural
            self._note(family, part.mixed.converged, part.mixed.messages())
            fitted = part
        else:
            target, natural = part.target(), lambda values: part.values + values @ part.root.T
            mode = find_mode(target, progress=self.progress, covariance=self.sampling is not None)
            self._note(family, mode.converged, mode.messages)
            fitted = attrs.evolve(part, values=natural(mode.values), log_likelihood=-mode.objective)
        if self.sampling is None:
            return fitted
        posterior = self.sampling.run(target, mode, self.progress, stream=int(family.positive))
        self._note(family, posterior.converged, posterior.messages)
        self.diagnostics.append({"family": family.name, **posterior.diagnostics})
        return attrs.evolve(fitted, draws=natural(posterior.draws))

    def _note(self, family: Family, converged: bool, messages: Sequence[str]) -> None:
        self.converged &= converged
        self.warnings.extend(f"{family.name.capitalize()} part: {message}" for message in messages)


def _rivals(fitter: _Fitter, parts: Mapping[str, Part]) -> Iterator[tuple[str, list[Part]]]:
    """The models whose likelihoods are of the same thing, on the same terms."""
    own = next(iter(parts.values()))
    if own.family.name in COUNTS:
        families, hurdle = COUNTS, []
    elif "catch" in parts:
        yield own.family.name, [own]
        zeros = (fitter.book.response == 0).any()
        families, hurdle = POSITIVE, [fitter.fit(BINOMIAL, _without_offsets(own.terms))] if zeros else []
    else:
        families, hurdle = POSITIVE, [parts["presence"]] if "presence" in parts else []
    for name, family in families.items():
        part = own if family == own.family else fitter.fit(family, own.terms)
        yield HURDLE * len(hurdle) + name, [part, *hurdle]


def _compare(fitter: _Fitter, parts: Mapping[str, Part]) -> pd.DataFrame:
    """The rival families, best first."""
    records, rows, pointwise = len(fitter.book.response), {}, {}
    left_out = cache(lambda part: leave_one_out(part, records))  # a hurdle is common to several
    for label, pieces in _rivals(fitter, parts):
        rows[label] = {
            "parameters": sum(piece.parameters for piece in pieces),
            "log_likelihood": sum(piece.log_likelihood for piece in pieces),
            "aic": sum(piece.aic for piece in pieces),
        }
        density, unreliable = np.sum([left_out(piece) for piece in pieces], axis=0)
        pointwise[label] = -2 * density
        if unreliable.any():
            fitter.warnings.append(
                f"LOO is uncertain for {label}: {np.count_nonzero(unreliable)} records have a Pareto k "
                f"above {UNRELIABLE_K}."
            )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("family")
    table["delta_aic"] = table["aic"] - table["aic"].min()
    if fitter.sampling is None:
        return table.sort_values("aic")
    looic = pd.DataFrame(pointwise)  # [record, family]
    excess = looic.sub(looic[looic.sum().idxmin()], axis=0)
    for name, terms in (("looic", looic), ("delta_looic", excess)):
        table[name], table[f"{name}_se"] = terms.sum(), terms.std() * np.sqrt(records)
    return table.sort_values("looic")


def _without_offsets(terms: Sequence[Term]) -> tuple[Term, ...]:
    """Catch is proportional to effort, but the odds of a catch need not be."""
    return tuple(term for term in terms if term.role != "offset")


def _offset_warnings(book: Logbook, terms: Sequence[Term]) -> list[str]:
    return [
        f"{term.name} is added to the logarithm of the catch, but takes no logarithm itself. For effort, "
        f"write offset(log({term[0].columns[0]}))."
        for term in terms
        if term.role == "offset" and "log" not in term.name and np.ptp(book.offset([term])) > _WIDEST_OFFSET
    ]


def _area_warnings(book: Logbook, parts: Mapping[str, Part], weighted: bool) -> list[str]:
    if book.area is None:
        return []
    warnings = [] if weighted else ["No area weights were given, so the areas count equally in the whole."]
    terms = [set(term) for part in parts.values() for term in part.terms]
    if not any(book.area in term and term & set(book.index_factors) for term in terms):
        group = ":".join(factor.columns[0] for factor in book.cell_factors)
        warnings.append(f"No term lets the areas differ in trend. For that, add (1 | {group}).")
    if not any(term >= set(book.cell_factors) for term in terms):
        areas, names = book.labels[book.area], level_names(book.index)
        fished = np.zeros((len(names), len(areas)), dtype=bool)
        fished[book.level, book.codes(book.area)] = True
        if empty := [f"{names[level]} {areas[area]}" for level, area in np.argwhere(~fished)]:
            warnings.append(f"There are no records in {listed(empty)}. The other terms fill each such cell.")
    return warnings


def _check_options(
    family: str, presence: str | None, select: float | None, compare: bool, sample: bool, draws: int | None
) -> None:
    faults = {
        "presence": presence is not None and not family.startswith(HURDLE) and "it needs a hurdle family.",
        "select": select is not None
        and not 0 <= select < 1
        and "give a share of the deviance, such as 0.01.",
        "compare": compare and family == BINOMIAL.name and "no other family describes presence alone.",
        "draws": draws is not None and not sample and "only NUTS makes draws; ask for it too.",
    }
    if any(faults.values()):
        raise InputError(*(Problem("", option, cause) for option, cause in faults.items() if cause))


def _check_index_terms(book: Logbook, terms: Sequence[Term]) -> None:
    if {factor for term in terms if book.is_index(term) for factor in term} != set(book.index_factors):
        wanted = ":".join(factor.name for factor in book.index_factors)
        raise InputError(Problem("formula", "", f"the index needs a term of its own. Add {wanted}."))


def _check_catches(table: Table, book: Logbook, response: str, family: str) -> None:
    zero = book.response == 0
    if family in POSITIVE and zero.any():
        cause = (
            f"{response} is zero in {zero.sum():,} of the records, first here, but the {family} family "
            f"cannot take zeros. Use {HURDLE}{family}, which also models the chance of a catch."
        )
        raise InputError(table.problem(int(zero.argmax()), None, cause))
    if family in COUNTS:
        cause = (
            f"{response} must be a whole number for the {family} family. Give the count itself, with effort "
            "as in + offset(log(pots)); or use tweedie for weights and rates."
        )
        refuse_rows(table, np.abs(book.response - np.round(book.response)) > 1e-8, None, cause)
    if family == BINOMIAL.name and not zero.any():
        cause = (
            f"{response} is never zero, so a binomial model has nothing to explain. Use a positive family."
        )
        raise InputError(table.problem(None, None, cause))
    if (empty := np.bincount(book.level, ~zero) == 0).any():
        cause = (
            "there is no positive catch, so the index would be zero with no standard error. "
            "Leave those records out, or pool them with a neighbouring level."
        )
        raise InputError(Problem(book.file, book.describe_levels(empty), cause))
