"""Terms added one at a time: in the formula's order, or by the deviance that each explains."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from koura.jobs.progress import Progress
from koura.preparation.cpue.design import AliasError
from koura.preparation.cpue.families import Family
from koura.preparation.cpue.indices import whole
from koura.preparation.cpue.logbook import Logbook
from koura.preparation.cpue.part import Part, fit_part
from koura.preparation.cpue.regression import maximise
from koura.preparation.cpue.terms import Term, term_name


@attrs.frozen(eq=False)
class Step:
    """The model after a term has joined it."""

    name: str
    terms: tuple[Term, ...]
    coefficients: int
    explained: float  # share of the deviance
    aic: float
    included: bool
    log_effect: np.ndarray  # [level]


def walk(
    book: Logbook,
    family: Family,
    terms: Sequence[Term],
    threshold: float | None,
    progress: Progress,
    fitted: Part | None = None,
) -> tuple[list[Step], list[str]]:
    """The steps, which start from the index and any offset, and warnings. A `fitted` model is not refitted.

    With a threshold each step takes the term that explains most, and those from the first that adds less
    than the threshold are not `included`. An interaction waits for its main effects.
    """
    offsets = tuple(term for term in terms if term.role == "offset")
    null, warnings = _null_misfit(book, family, offsets), []

    def step_to(chosen: tuple[Term, ...], name: str) -> Step:
        known = fitted if fitted and fitted.mixed and set(chosen) == set(fitted.terms) else None
        part = known or fit_part(book, family, chosen)
        if part.mixed and not part.mixed.converged:
            warnings.append(f"The {family.name} model did not converge at the step that adds {name}.")
        explained = 1 - _misfit(book, part) / null if null else 0.0
        effect = whole(book, part.log_effect(book))
        return Step(name, chosen, len(part.design.names), explained, part.aic, True, effect)

    forced = (*filter(book.is_index, terms), *offsets)
    steps = [step_to(forced, " + ".join(map(term_name, forced)))]
    waiting = [term for term in terms if term not in forced]
    label, total = f"Adding terms ({family.name})", len(waiting)
    while waiting:
        progress(label, total - len(waiting), total)
        last, trials = steps[-1], []
        offered = [term for term in waiting if not any(set(other) < set(term) for other in waiting)]
        for term in offered[:1] if threshold is None else offered:
            try:
                trials.append(step_to((*last.terms, term), term_name(term)))
            except AliasError as error:
                waiting.remove(term)
                reason = error.problems[0].cause.split(":")[0].split(", so")[0]
                warnings.append(
                    f"{term_name(term)} was not tried further in the {family.name} part: {reason}."
                )
        if trials:
            best = max(trials, key=lambda trial: trial.explained)
            waiting.remove(best.terms[-1])
            enough = threshold is None or best.explained - last.explained >= threshold
            steps.append(attrs.evolve(best, included=last.included and enough))
    progress(label, total, total)
    return steps, warnings


def _misfit(book: Logbook, part: Part) -> float:
    if part.family.part == "catch" and part.family.deviance is None:
        return float(np.exp(-2 * part.log_likelihood / len(book.response)))  # for Cox and Snell's R-squared
    return _deviance(part.family, part.y, part.eta, part.log_likelihood)


def _null_misfit(book: Logbook, family: Family, offsets: Sequence[Term]) -> float:
    if family.part == "catch":
        return _misfit(book, fit_part(book, family, offsets))
    caught, offset = book.response > 0, book.offset(offsets)
    if not family.positive and caught.all():
        return 0.0
    y, offset = (np.log(book.response[caught]), offset[caught]) if family.positive else (1.0 * caught, offset)
    values, _, log_likelihood = maximise(family, sparse.csr_array(np.ones((len(y), 1))), y, offset)
    return _deviance(family, y, offset + values[0], log_likelihood)


def _deviance(family: Family, y: np.ndarray, eta: np.ndarray, log_likelihood: float) -> float:
    """The deviance. A family that has none gets the stand-in that gives Cox and Snell's R-squared."""
    if family.deviance is None:
        return float(np.exp(-2 * (log_likelihood + y.sum()) / len(y)))
    return float(family.deviance(y, eta).sum())
