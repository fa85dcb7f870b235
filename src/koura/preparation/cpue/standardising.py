"""CPUE standardisation: from a table and a formula to a fitted model."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem
from koura.estimators.loo import UNRELIABLE_K
from koura.estimators.mode import find_mode
from koura.framework.tables import Table
from koura.framework.tables.given import Source
from koura.jobs.progress import Progress, silent
from koura.preparation.cpue.families import BINOMIAL, HURDLE, POSITIVE, Family, split_family
from koura.preparation.cpue.fleet import CoreFleet, select_core
from koura.preparation.cpue.logbook import Logbook, read_logbook
from koura.preparation.cpue.loo import leave_one_out
from koura.preparation.cpue.part import Part, fit_part
from koura.preparation.cpue.standardised import Standardisation
from koura.preparation.cpue.stepwise import walk
from koura.preparation.cpue.terms import Term, parse_formula, parse_terms
from koura.preparation.inference import Sampling
from koura.preparation.records import open_records, screen


def standardise(
    records: Source,
    formula: str,
    *,
    index: str | Sequence[str] = "year",
    family: str = "lognormal",
    presence: str | None = None,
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
    `presence` gives a hurdle its own terms. `select` keeps only the terms that each explain at least that
    share of the deviance. `compare` also fits the other positive families. `sample` samples the posterior
    under flat priors, for `draws` a chain or else until it converges.
    """
    families = split_family(family)
    response, terms = parse_formula(formula)
    offered = dict.fromkeys(families, terms)
    if presence is not None:
        offered["presence"] = parse_terms(presence)
    _check_options(family, presence, select, compare, sample, draws)
    progress = progress or silent
    columns = [index] if isinstance(index, str) else list(index)

    every_term = [term for own in offered.values() for term in own]
    used = [column for term in ((response,), *every_term) for factor in term for column in factor.columns]
    table, warnings = screen(open_records(records), used + (core.columns if core else []), drop_incomplete)
    book, fleet = read_logbook(table, response, every_term, columns), None
    if core:
        table, fleet = select_core(table, columns[0], core)
        whole, book = book, read_logbook(table, response, every_term, columns)
        if (lost := ~whole.index.isin(book.index)).any():
            warnings.append(
                f"No core vessel fished in {whole.describe_levels(lost)}, so there is no index there."
            )
    _check_catches(table, book, response.name, family)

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
        part = fit_part(self.book, family, terms)
        if not part.width:
            return part
        target = part.target()
        mode = find_mode(target, progress=self.progress, covariance=self.sampling is not None)
        self._note(family, mode.converged, mode.messages)
        fitted = attrs.evolve(
            part, values=part.values + part.root @ mode.values, log_likelihood=-mode.objective
        )
        if self.sampling is None:
            return fitted
        posterior = self.sampling.run(target, mode, self.progress, stream=int(family.positive))
        self._note(family, posterior.converged, posterior.messages)
        self.diagnostics.append({"family": family.name, **posterior.diagnostics})
        return attrs.evolve(fitted, draws=part.values + posterior.draws @ part.root.T)

    def _note(self, family: Family, converged: bool, messages: Sequence[str]) -> None:
        self.converged &= converged
        self.warnings.extend(f"{family.name.capitalize()} part: {message}" for message in messages)


def _compare(fitter: _Fitter, parts: Mapping[str, Part]) -> pd.DataFrame:
    """Every positive family on the same terms, best first. A hurdle is common to all of them."""
    own, records = parts["positive"], len(fitter.book.response)
    hurdle = [parts["presence"]] if "presence" in parts else []
    shared = [leave_one_out(part, records) for part in hurdle]
    rows, pointwise = {}, {}
    for name, family in POSITIVE.items():
        part = own if family == own.family else fitter.fit(family, own.terms)
        label = HURDLE * len(hurdle) + name
        rows[label] = {
            "parameters": sum(len(piece.values) for piece in (part, *hurdle)),
            "log_likelihood": sum(piece.log_likelihood for piece in (part, *hurdle)),
            "aic": sum(piece.aic for piece in (part, *hurdle)),
        }
        density, unreliable = np.sum([leave_one_out(part, records), *shared], axis=0)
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
