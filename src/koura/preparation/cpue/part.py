"""One regression: the size of the positive catches, or the chance of a catch."""

from collections.abc import Sequence
from typing import Any

import attrs
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from koura.errors import InputError, Problem
from koura.framework.engine.target import Target
from koura.preparation.cpue.design import Design, build_design
from koura.preparation.cpue.families import Family
from koura.preparation.cpue.logbook import Logbook
from koura.preparation.cpue.regression import NoMaximumError, maximise
from koura.preparation.cpue.separation import informative_records
from koura.preparation.cpue.terms import Term, term_name


@attrs.frozen(eq=False)
class Part:
    """A fitted regression. Its parameters are the coefficients, then log s for a positive family."""

    family: Family
    terms: tuple[Term, ...]
    design: Design
    rows: np.ndarray  # [record], positions in the logbook
    y: np.ndarray  # [record]
    values: np.ndarray  # [parameter]
    root: np.ndarray  # [parameter, parameter]; root @ root.T is the inverse of the information
    log_likelihood: float
    warnings: tuple[str, ...]
    draws: np.ndarray | None = None  # [draw, parameter]

    @property
    def width(self) -> int:
        return len(self.design.names)

    @property
    def eta(self) -> np.ndarray:
        """The linear predictor [record] at the maximum likelihood."""
        return self.design.matrix @ self.values[: self.width]

    @property
    def aic(self) -> float:
        return 2 * (len(self.values) - self.log_likelihood)

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """Estimates [coefficient] and their covariance: posterior moments if there are draws.

        Otherwise the lognormal and gamma follow GLM practice, with Pearson's estimate of the dispersion.
        """
        if self.draws is not None:
            draws = self.draws[:, : self.width]
            return draws.mean(axis=0), np.atleast_2d(np.cov(draws.T))
        if self.family.pearson is None:
            return self.values[: self.width], self.root[: self.width] @ self.root[: self.width].T
        dispersion = np.sum(self.family.pearson(self.y - self.eta) ** 2) / (len(self.y) - self.width)
        gram = (self.design.matrix.T @ self.design.matrix).toarray()
        return self.values[: self.width], dispersion * linalg.cho_solve(
            linalg.cho_factor(gram), np.eye(len(gram))
        )

    def log_effect(self, values: np.ndarray, levels: int) -> np.ndarray:
        """[..., level]: the log of this part's factor in the index, for values [..., parameter]."""
        eta = values[..., : self.width] @ self.design.reference.T
        effect = np.zeros((*values.shape[:-1], levels))  # a level that never fails has probability 1
        effect[..., self.design.levels] = eta if self.family.positive else special.log_expit(eta)
        return effect

    def log_effect_jacobian(self, levels: int) -> np.ndarray:
        """[level, coefficient]."""
        reference = self.design.reference
        slope = special.expit(-reference @ self.values[: self.width])[:, None]
        jacobian = np.zeros((levels, self.width))
        jacobian[self.design.levels] = reference if self.family.positive else slope * reference
        return jacobian

    def residuals(self) -> np.ndarray:
        """Quantile residuals [record] (Dunn and Smyth 1996): standard normal if the model is right."""
        if self.family.cdf is not None:
            below = self.family.cdf(self.y - self.eta, np.exp(self.values[-1]))
        else:
            failure, spread = special.expit(-self.eta), np.random.default_rng(0).random(len(self.y))
            below = np.where(self.y > 0, failure + spread * (1 - failure), spread * failure)
        return special.ndtri(np.clip(below, 1e-15, 1 - 1e-15))

    def target(self) -> Target:
        """The likelihood in coordinates z, where parameters = values + root @ z is nearly standard normal."""
        count = len(self.values)
        data = (self.values, self.root, *_condensed(self.design.matrix, self.y))
        return Target(
            function=_Objective(self.family),
            data=data,
            names=(*self.design.names, "log dispersion")[:count],
            start=np.zeros(count),
            lower=np.full(count, -np.inf),
            upper=np.full(count, np.inf),
            phase=np.ones(count, dtype=int),
        )


def fit_part(book: Logbook, family: Family, terms: Sequence[Term]) -> Part:
    """The maximum of the likelihood of the records that this family describes."""
    if family.positive:
        rows, warnings = np.flatnonzero(book.response > 0), tuple[str, ...]()
        y = np.log(book.response[rows])
    else:
        rows, warnings = informative_records(book, terms)
        y = (book.response[rows] > 0).astype(float)
    if not len(rows):
        none, square = np.zeros(0), np.zeros((0, 0))
        empty = Design(sparse.csr_array((0, 0)), (), {}, rows, square, ())
        return Part(family, tuple(terms), empty, rows, y, none, square, 0.0, warnings)
    design = build_design(book, terms, rows)
    try:
        values, information, log_likelihood = maximise(family, design.matrix, y)
        root = linalg.solve_triangular(linalg.cholesky(information), np.eye(len(values)))
    except (NoMaximumError, linalg.LinAlgError):
        raise _no_maximum(book, family, terms, design) from None
    return Part(
        family, tuple(terms), design, rows, y, values, root, log_likelihood, warnings + design.warnings
    )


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
        centre, root, columns, entries, cell, y, repeats = data
        values = centre + root @ z
        eta = jnp.sum(values[columns] * entries, axis=0)  # [cell]
        return -jnp.sum(repeats * self.family.log_density(y, eta[cell], values[-1]))


def _condensed(matrix: sparse.csr_array, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """The data with nothing repeated, since logbooks have many records for each vessel and month.

    A cell is a distinct row of the design: its non-zero columns and entries [slot, cell], padded with
    zeros. After those come the cell, y and number of repeats of each [distinct record].
    """
    lengths = np.diff(matrix.indptr)
    filled = np.arange(lengths.max()) < lengths[:, None]
    columns, entries = np.zeros(filled.shape, dtype=np.uint32), np.zeros(filled.shape)
    columns[filled], entries[filled] = matrix.indices, matrix.data
    slots = pd.DataFrame(np.hstack([columns, entries]))
    cell = slots.groupby(list(slots)).ngroup().to_numpy(dtype=np.uint32)
    first = np.unique(cell, return_index=True)[1]
    repeats = pd.DataFrame({"cell": cell, "y": y}).groupby(["cell", "y"]).size().reset_index(name="repeats")
    distinct = (repeats[name].to_numpy() for name in ("cell", "y", "repeats"))
    return columns[first].T.copy(), entries[first].T.copy(), *distinct
