"""The correlations of a fit's estimates, from its saved run."""

import numpy as np

from koura.runs.centring import centred_mode
from koura.runs.restarting import mode_found_again
from koura.runs.run import Run


def correlation_matrix(run: Run) -> np.ndarray:
    """[parameter, parameter], with none for an estimate that has no standard error.

    Where the table leaves pairs out, the curvature at the mode is measured again.
    """
    table, pairs = run.parameters, run.table("correlations")
    matrix, count = np.eye(len(table)), int(np.sum(table["se"] > 0))
    if len(pairs) < count * (count - 1) // 2 and "marginal" in run.summary:
        mode = mode_found_again(run)
        with np.errstate(all="ignore"):
            return np.where(matrix == 1, 1.0, np.nan_to_num(centred_mode(run.model, mode).correlation))
    if len(pairs):
        first, second = (table.index.get_indexer(pairs[column]) for column in ("first", "second"))
        matrix[first, second] = matrix[second, first] = pairs["correlation"]
    return matrix
