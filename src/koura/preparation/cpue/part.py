"""One regression: the size of the positive catches, the chance of a catch, or the catch with its zeros."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from koura.errors import InputError, Problem
from koura.framework.engine.target import Target
from koura.jobs.progress import Progress, silent
from koura.preparation.cpue.design import AliasError, Design, build_design
from koura.preparation.cpue.families import Family
from koura.preparation.cpue.logbook import Logbook
from koura.preparation.cpue.mixed import MixedFit, fit_mixed
from koura.preparation.cpue.regression import NoMaximumError, maximise
from koura.preparation.cpue.separation import informative_records, records_of_fished_levels
from koura.preparation.cpue.terms import Term, term_name


@attrs.frozen(eq=False)
class Part:
    """A fitted regression. Its parameters are the coefficients, the family's shape, then the random sds."""

    family: Family
    terms: tuple[Term, ...]
    design: Design
    rows: np.ndarray  # [record], positions in the logbook
    y: np.ndarray  # [record]
    values: np.ndarray  # [parameter]
    root: np.ndarray  # [parameter, parameter], or empty if `mixed`; root @ root.T inverts the information
    log_likelihood: float
    warnings: tuple[str, ...]
    draws: np.ndarray | None = None  # [draw, parameter]
    mixed: MixedFit | None = None

    @property
    def width(self) -> int:
        """The number of coefficients, fixed and random."""
        return self.design.matrix.shape[1]

    @property
    def shape(self) -> slice:
        """Where the family's own parameters are."""
        return slice(self.width, self.width + len(self.family.shapes))

    @property
    def parameters(self) -> int:
        """The number that are not integrated out."""
        return len(self.values) - self.width + len(self.design.names)

    @property
    def eta(self) -> np.ndarray:
        """The linear predictor [record] at the maximum likelihood."""
        return self.design.offset + self.design.matrix @ self.values[: self.width]

    @property
    def aic(self) -> float:
        return 2 * (self.parameters - self.log_likelihood)

    @cached_property
    def covariance(self) -> np.ndarray:
        """[parameter, parameter], from the observed information."""
        return self.mixed.covariance() if self.mixed else self.root @ self.root.T

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """Estimates [coefficient] and their covariance: posterior moments if there are draws.

        Otherwise a lognormal or gamma with no random term has Pearson's dispersion, as in a GLM.
        """
        if self.draws is not None:
            draws = self.draws[:, : self.width]
            return draws.mean(axis=0), np.atleast_2d(np.cov(draws.T))
        if self.family.pearson is None or self.mixed:
            return self.values[: self.width], self.covariance[: self.width, : self.width]
        dispersion = np.sum(self.family.pearson(self.y - self.eta) ** 2) / (len(self.y) - self.width)
        gram = (self.design.matrix.T @ self.design.matrix).toarray()
        return self.values[: self.width], dispersion * linalg.cho_solve(
            linalg.cho_factor(gram), np.eye(len(gram))
        )

    def log_effect(self, book: Logbook) -> np.ndarray:
        """[level, area]: the log of this part's factor in the index."""
        return self._on_grid(book, self._linked(self._at_reference(self.values)))

    def drawn_log_effects(self, book: Logbook, random: np.random.Generator) -> np.ndarray:
        """[draw, level, area]."""
        assert self.draws is not None
        eta = self._at_reference(self.draws)
        for columns, sd in zip(self.design.random, self.draws[:, self.shape.stop :].T, strict=True):
            eta += sd[:, None] * random.normal(size=(len(sd), columns.unseen.shape[1])) @ columns.unseen.T
        return np.moveaxis(self._on_grid(book, self._linked(eta).T), -1, 0)

    def log_effect_jacobians(self, book: Logbook) -> tuple[np.ndarray, np.ndarray]:
        """[level, area, coefficient], and the same by standard normal effects that no record informs."""
        reference, sds = self.design.reference, self.values[self.shape.stop :]
        logit = self.family.part == "presence"
        slope = special.expit(-self._at_reference(self.values))[:, None] if logit else 1.0
        unseen = [sd * columns.unseen for columns, sd in zip(self.design.random, sds, strict=True)]
        further = np.hstack([reference[:, :0], *unseen])
        return self._on_grid(book, slope * reference), self._on_grid(book, slope * further)

    def _at_reference(self, values: np.ndarray) -> np.ndarray:
        offset = self.design.offset.mean() if len(self.rows) else 0.0
        return offset + values[..., : self.width] @ self.design.reference.T

    def _linked(self, eta: np.ndarray) -> np.ndarray:
        return special.log_expit(eta) if self.family.part == "presence" else eta

    def _on_grid(self, book: Logbook, cells: np.ndarray) -> np.ndarray:
        """[level, area, ...] from [cell, ...]. A level that never fails has probability 1, so a log of 0."""
        grid = np.zeros((len(book.index), len(book.area_weights), *cells.shape[1:]))
        grid[self.design.levels] = cells.reshape(len(self.design.levels), *grid.shape[1:])
        return grid

    def residuals(self) -> np.ndarray:
        """Quantile residuals [record] (Dunn and Smyth 1996): standard normal if the model is right."""
        if self.family.cdf is not None:
            below = self.family.cdf(self.y - self.eta, np.exp(self.values[self.width]))
        else:
            assert self.family.steps is not None
            low, high = self.family.steps(self.y, self.eta, *self.values[self.shape])
            below = low + np.random.default_rng(0).random(len(self.y)) * (high - low)
        return special.ndtri(np.clip(below, 1e-15, 1 - 1e-15))

    def target(self) -> Target:
        """The likelihood in coordinates z, where parameters = values + root @ z is nearly standard normal."""
        count = len(self.values)
        data = (self.values, self.root, *_condensed(self.design, self.y))
        return Target(
            function=_Objective(self.family),
            data=data,
            names=(*self.design.names, "log dispersion")[:count],
            start=np.zeros(count),
            lower=np.full(count, -np.inf),
            upper=np.full(count, np.inf),
            phase=np.ones(count, dtype=int),
        )


def fit_part(
    book: Logbook, family: Family, terms: Sequence[Term], errors: bool = False, progress: Progress = silent
) -> Part:
    """The maximum of the likelihood of the records that this family describes.

    A mixed model has a covariance only if `errors` are asked for.
    """
    if family.positive:
        rows, warnings = np.flatnonzero(book.response > 0), tuple[str, ...]()
        y = np.log(book.response[rows])
    elif family.part == "catch":
        rows, warnings = records_of_fished_levels(book, terms)
        y = book.response[rows]
    else:
        rows, warnings = informative_records(book, terms)
        y = (book.response[rows] > 0).astype(float)
    none, square = np.zeros(0), np.zeros((0, 0))
    if not len(rows):
        empty = Design(sparse.csr_array((0, 0)), (), {}, rows, square, (), none)
        return Part(family, tuple(terms), empty, rows, y, none, square, 0.0, warnings)
    design, mixed = build_design(book, terms, rows), None
    for columns in design.random:
        if columns.term.role == "random" and len(columns.labels) == len(rows) and family.part != "catch":
            cause = "it has a level for every record, so it cannot be told from their own scatter. Remove it."
            raise AliasError(Problem(book.file, f"term {columns.term.name}", cause))
    try:
        if design.random or family.part == "catch":
            mixed = fit_mixed(family, design, y, errors, progress)
            values, root = mixed.likelihood.natural(mixed.mode.values), square
            log_likelihood = -mixed.mode.objective
        else:
            values, information, log_likelihood = maximise(family, design.matrix, y, design.offset)
            root = linalg.solve_triangular(linalg.cholesky(information), np.eye(len(values)))
    except (NoMaximumError, linalg.LinAlgError):
        raise _no_maximum(book, family, terms, design) from None
    warnings += design.warnings
    return Part(family, tuple(terms), design, rows, y, values, root, log_likelihood, warnings, mixed=mixed)


def _no_maximum(book: Logbook, family: Family, terms: Sequence[Term], design: Design) -> InputError:
    records, width = design.matrix.shape
    cause = (
        f"its {width} coefficients fit the {records} positive records exactly, or nearly so"
        if family.positive
        else "the terms predict without error which of some records are zero (separation)"
    )
    place = f"{family.name} model " + " + ".join(map(term_name, terms))
    return InputError(Problem(book.file, place, f"the likelihood has no maximum: {cause}. Use fewer terms."))


@attrs.frozen
class _Objective:
    family: Family

    def __call__(self, z: Any, data: Any) -> Any:
        centre, root, columns, entries, cell, y, offset, repeats = data
        values = centre + root @ z
        eta = jnp.sum(values[columns] * entries, axis=0)  # [cell]
        shape = values[len(values) - len(self.family.shapes) :]
        return -jnp.sum(repeats * self.family.log_density(y, eta[cell] + offset, *shape))


def _condensed(design: Design, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """The data with nothing repeated, since logbooks have many records for each vessel and month.

    A cell is a distinct row of the design: its non-zero columns and entries [slot, cell], padded with
    zeros. After those come the cell, y, offset and number of repeats of each [distinct record].
    """
    matrix = design.matrix
    lengths = np.diff(matrix.indptr)
    filled = np.arange(lengths.max()) < lengths[:, None]
    columns, entries = np.zeros(filled.shape, dtype=np.uint32), np.zeros(filled.shape)
    columns[filled], entries[filled] = matrix.indices, matrix.data
    slots = pd.DataFrame(np.hstack([columns, entries]))
    cell = slots.groupby(list(slots)).ngroup().to_numpy(dtype=np.uint32)
    first = np.unique(cell, return_index=True)[1]
    records = pd.DataFrame({"cell": cell, "y": y, "offset": design.offset})
    repeats = records.groupby(list(records)).size().reset_index(name="repeats")
    distinct = (repeats[name].to_numpy() for name in repeats)
    return columns[first].T.copy(), entries[first].T.copy(), *distinct
