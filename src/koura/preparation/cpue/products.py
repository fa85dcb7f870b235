"""The two sums over records that the Laplace approximation of a mixed model repeats."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from koura.preparation.cpue.random_terms import RandomColumns


class Products:
    """For the matrix Z [record, effect] of the random terms, whose intercepts come before its smooths."""

    def __init__(self, random: Sequence[RandomColumns], records: int) -> None:
        intercepts = [columns.matrix for columns in random if columns.term.role == "random"]
        smooths = [columns.matrix.toarray() for columns in random[len(intercepts) :]]
        self._dense = np.hstack([np.zeros((records, 0)), *smooths])
        self._sparse = sparse.hstack([sparse.csr_array((records, 0)), *intercepts], format="csr")
        self._count = count = self._sparse.shape[1]
        # Each record has one effect of each intercept term, so it adds to a fixed few entries of Z'Z.
        self._sparse.sort_indices()
        effects = self._sparse.indices.reshape(records, len(intercepts))
        pairs = np.array(list(combinations_with_replacement(range(len(intercepts)), 2)), int).reshape(-1, 2)
        entries = effects[:, pairs[:, 0]].astype(np.int32) * count + effects[:, pairs[:, 1]]
        halves = np.tile(np.where(pairs[:, 0] == pairs[:, 1], 0.5, 1.0), records)
        starts = np.arange(records + 1) * len(pairs)
        self._pairs = sparse.csr_array((halves, entries.ravel(), starts), shape=(records, max(count**2, 1)))
        edges = np.cumsum([0, *(matrix.shape[1] for matrix in intercepts)])
        widest = int(np.diff(edges).argmax()) if intercepts else 0
        self._widest = np.arange(edges[widest], edges[min(widest + 1, len(intercepts))])

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """Z' diag(weights) Z."""
        count, weighted = self._count, weights[:, None] * self._dense
        upper = (self._pairs.T @ weights)[: count**2].reshape(count, count)
        across = self._sparse.T @ weighted
        return np.block([[upper + upper.T, across], [across.T, self._dense.T @ weighted]])

    def leverages(self, inverse: np.ndarray) -> np.ndarray:
        """[record]: z' inverse z, for each row z."""
        count = self._count
        found = 2 * (self._pairs @ inverse[:count, :count].ravel()) if count else 0.0
        rest = 2 * (self._sparse @ inverse[:count, count:]) + self._dense @ inverse[count:, count:]
        return found + np.einsum("ij,ij->i", rest, self._dense)

    def needed_inverse(self, hessian: np.ndarray) -> np.ndarray:
        """The inverse, less the entries between two levels of the widest term, which no record has.

        That term's own block is diagonal, so only what is left after eliminating it is factorised.
        """
        wide, rest = self._widest, np.setdiff1d(np.arange(len(hessian)), self._widest)
        diagonal, across = hessian[wide, wide], hessian[np.ix_(wide, rest)]
        scaled, inverse = across / diagonal[:, None], np.zeros_like(hessian)
        left = hessian[np.ix_(rest, rest)] - across.T @ scaled
        inverse[np.ix_(rest, rest)] = inner = linalg.cho_solve(linalg.cho_factor(left), np.eye(len(rest)))
        inverse[np.ix_(wide, rest)] = mixed = -scaled @ inner
        inverse[np.ix_(rest, wide)] = mixed.T
        inverse[wide, wide] = 1 / diagonal - np.einsum("ij,ij->i", mixed, scaled)
        return inverse
