"""Which entries of a Hessian are not zero, and which of its columns can be differenced together."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee


@attrs.frozen(eq=False, slots=False)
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
        clashes = sparse.csr_array(linked @ linked)
        rivals = np.split(clashes.indices, clashes.indptr[1:-1])
        # Each colour costs six gradients at every step, so a few orders are tried.
        in_bands = _coloured(rivals, np.argsort(-_coloured(rivals, order), kind="stable"))
        hardest_first = _coloured(rivals, np.argsort(-np.diff(clashes.indptr), kind="stable"))
        colours = min(in_bands, hardest_first, key=np.max)
        rows, columns = linked.nonzero()
        return cls(rows, columns, order, colours)

    @cached_property
    def groups(self) -> np.ndarray:
        """[colour, n]: 1 for the columns of each colour."""
        return 1.0 * (np.arange(self.colours.max() + 1)[:, None] == self.colours)


def _coloured(rivals: list[np.ndarray], order: np.ndarray) -> np.ndarray:
    """Each column in turn takes the first colour that none of its rivals has."""
    colours = np.full(len(order), -1)
    for column in order:
        taken = set(colours[rivals[column]].tolist())
        colours[column] = next(colour for colour in range(len(order)) if colour not in taken)
    return colours
