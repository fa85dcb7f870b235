"""Which entries of a Hessian are not zero, and which of its columns can be differenced together."""

from typing import Self

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee


@attrs.frozen(eq=False)
class Sparsity:
    rows: np.ndarray  # [entry], with each pair both ways round
    columns: np.ndarray
    order: np.ndarray  # [n] keeps the entries near the diagonal
    colours: np.ndarray  # [n]: columns of one colour share no row (Curtis, Powell & Reid 1974)

    @classmethod
    def of(cls, count: int, rows: np.ndarray, columns: np.ndarray) -> Self:
        linked = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, count))
        linked = sparse.csr_array(linked + linked.T + sparse.eye_array(count))
        order = np.asarray(reverse_cuthill_mckee(linked, symmetric_mode=True), dtype=int)
        clashes, colours = sparse.csr_array(linked @ linked), np.full(count, -1)
        for column in order:
            taken = set(
                colours[clashes.indices[clashes.indptr[column] : clashes.indptr[column + 1]]].tolist()
            )
            colours[column] = next(colour for colour in range(count) if colour not in taken)
        rows, columns = linked.nonzero()
        return cls(rows, columns, order, colours)

    @property
    def groups(self) -> np.ndarray:
        """[colour, n]: 1 for the columns of each colour."""
        return 1.0 * (np.arange(self.colours.max() + 1)[:, None] == self.colours)
