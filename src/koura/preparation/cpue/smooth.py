"""A smooth curve as a slope plus random wiggles: the thin plate regression spline of Wood (2003)."""

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import eigsh

MOST_KNOTS = 2000


def wiggles(x: np.ndarray, size: int) -> np.ndarray:
    """[record, size - 2] columns with a mean of zero, for a basis that also has a constant and a slope.

    The sum of their squared coefficients is proportional to the curve's integrated squared curvature.
    With standard normal coefficients, the curve's mean square over the records is expected to be 1.
    """
    x = (x - x.mean()) / np.ptp(x)
    knots = np.unique(x)
    knots = knots[np.linspace(0, len(knots) - 1, min(len(knots), MOST_KNOTS)).round().astype(int)]
    kernel = np.abs(knots[:, None] - knots) ** 3
    if len(knots) > 10 * size:
        values, vectors = eigsh(kernel, size, v0=np.random.default_rng(0).normal(size=len(knots)))
    else:
        values, vectors = linalg.eigh(kernel)
        largest = np.argsort(-np.abs(values))[:size]
        values, vectors = values[largest], vectors[:, largest]
    allowed = linalg.null_space(np.vander(knots, 2).T @ vectors)  # straight beyond the outer knots
    roughness, directions = linalg.eigh(allowed.T * values @ allowed)
    felt = roughness > 1e-14 * roughness[-1]
    at_knots = vectors * values @ allowed @ (directions[:, felt] / np.sqrt(roughness[felt]))
    columns = CubicSpline(knots, at_knots, bc_type="natural")(x)
    columns -= columns.mean(axis=0)
    return columns / np.sqrt(np.sum(columns**2) / len(x))
