"""A symmetric matrix kept as its bands, so that work on a state-space model is linear in its years."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np
from scipy.linalg import blas, lapack

_LEAST_BLOCK = 16


@attrs.frozen(eq=False, slots=False)
class Precision:
    """Vectors and positions are in the matrix's own order, whatever order the bands are in."""

    order: np.ndarray  # [n] the rows, arranged so that the bands are few
    bands: np.ndarray  # [band, n]: bands[k, j] lies k below the diagonal in arranged column j

    @classmethod
    def of_entries(cls, order: np.ndarray, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> Self:
        """Each pair off the diagonal is given both ways round, and their mean is taken."""
        place = np.argsort(order)
        below, column = np.abs(place[rows] - place[columns]), np.minimum(place[rows], place[columns])
        shape = below.max(initial=0) + 1, len(order)
        halved = np.where(below > 0, values / 2, values)
        return cls(order, np.bincount(below * shape[1] + column, halved, np.prod(shape)).reshape(shape))

    @classmethod
    def of_matrix(cls, matrix: np.ndarray) -> Self:
        rows, columns = np.nonzero((matrix != 0) | np.eye(len(matrix), dtype=bool))
        return cls.of_entries(np.arange(len(matrix)), rows, columns, matrix[rows, columns])

    @cached_property
    def place(self) -> np.ndarray:
        return np.argsort(self.order)

    @cached_property
    def _factor(self) -> np.ndarray | None:
        factor, failed_at = lapack.dpbtrf(self.bands, lower=1)
        return None if failed_at or not np.isfinite(factor[0]).all() else factor

    @property
    def is_positive(self) -> bool:
        return self._factor is not None

    @property
    def diagonal(self) -> np.ndarray:
        return self.bands[0, self.place]

    @property
    def half_log_det(self) -> float:
        assert self._factor is not None
        return float(np.log(self._factor[0]).sum())

    @property
    def pivot_shares(self) -> np.ndarray:
        """[n]: the share of each diagonal that the rows before it leave. Near 0, the matrix is singular."""
        assert self._factor is not None
        return (self._factor[0] ** 2 / self.bands[0])[self.place]

    def plus(self, diagonal: np.ndarray) -> Self:
        bands = self.bands.copy()
        bands[0] += diagonal[self.order]
        return attrs.evolve(self, bands=bands)

    def without(self, fixed: np.ndarray) -> Self:
        """With the rows and columns that a mask [n] picks made those of the identity."""
        if not fixed.any():
            return self
        gone, (width, count) = fixed[self.order], self.bands.shape
        rows = np.minimum(np.arange(width)[:, None] + np.arange(count), count - 1)
        bands = np.where(gone[None] | gone[rows], 0.0, self.bands)
        bands[0, gone] = 1.0
        return attrs.evolve(self, bands=bands)

    def times(self, vector: np.ndarray) -> np.ndarray:
        return blas.dsbmv(len(self.bands) - 1, 1.0, self.bands, vector[self.order], lower=1)[self.place]

    def solve(self, given: np.ndarray) -> np.ndarray:
        """For a vector [n], or for columns [n, k]."""
        return lapack.dpbtrs(self._factor, given[self.order], lower=1)[0][self.place]

    def quadratic(self, columns: np.ndarray) -> np.ndarray:
        """[k, k]: columns' H^-1 columns, for columns [n, k]."""
        half = lapack.dtbtrs(self._factor, columns[self.order], uplo="L")[0]
        return half.T @ half

    def spread(self, normal: np.ndarray) -> np.ndarray:
        """Turns columns [n, k] of unit variance into ones whose covariance is the inverse."""
        return lapack.dtbtrs(self._factor, normal, uplo="L", trans="T")[0][self.place]

    def inverse_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries of the inverse that lie within the bands, block by block (Takahashi et al. 1973)."""
        assert self._factor is not None
        width, count = self._factor.shape
        size = max(width, _LEAST_BLOCK)
        blocks = -(-count // size)
        padded = np.zeros((2 * size, blocks * size))
        padded[:width, :count], padded[0, count:] = self._factor, 1.0
        # Each block column of the factor: its diagonal block, and below it the next.
        below = np.arange(2 * size)[:, None] - np.arange(size)
        strips = padded[below % (2 * size), np.arange(blocks * size).reshape(blocks, 1, size)]
        inverses = np.array([lapack.dtrtri(strip[:size], lower=1)[0] for strip in strips])
        links, own = strips[:, size:] @ inverses, inverses.transpose(0, 2, 1) @ inverses
        later = np.zeros((size, size))
        for block in reversed(range(blocks)):
            strips[block, size:] = across = -later @ links[block]
            strips[block, :size] = later = own[block] - links[block].T @ across
        first, second = self.place[rows], self.place[columns]
        block, column = np.divmod(np.minimum(first, second), size)
        return strips[block, np.maximum(first, second) - block * size, column]
