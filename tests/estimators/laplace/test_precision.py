import numpy as np
import pytest
from numpy.testing import assert_allclose

from koura.estimators.laplace.precision import Precision
from koura.estimators.laplace.sparsity import Sparsity


@pytest.mark.quick
@pytest.mark.parametrize(("count", "width"), [(1, 0), (7, 6), (70, 3), (70, 20)])
def test_a_shuffled_band_matrix_against_dense_algebra(count, width):
    random = np.random.default_rng(count + width)
    root = np.triu(np.tril(random.normal(size=(count, count))), -width) / 4 + 2 * np.eye(count)
    shuffled = random.permutation(count)
    matrix = (root @ root.T)[np.ix_(shuffled, shuffled)]
    sparsity = Sparsity.of(count, *np.nonzero(matrix))
    at = sparsity.rows, sparsity.columns
    precision, inverse = Precision.of_entries(sparsity.order, *at, matrix[at]), np.linalg.inv(matrix)
    vector = random.normal(size=count)

    assert len(precision.bands) <= 2 * width + 1
    assert ((matrix != 0) @ sparsity.groups.T).max() == 1
    assert precision.half_log_det == pytest.approx(np.linalg.slogdet(matrix)[1] / 2)
    assert_allclose(precision.times(vector), matrix @ vector)
    assert_allclose(precision.solve(vector), inverse @ vector)
    assert_allclose(precision.inverse_at(*at), inverse[at], atol=1e-13)
    spread = precision.spread(np.eye(count))
    assert_allclose(spread @ spread.T, inverse, atol=1e-13)
    free = np.arange(count) % 3 > 0
    assert_allclose(
        precision.without(~free).solve(vector)[free], np.linalg.solve(matrix[free][:, free], vector[free])
    )
    assert not precision.plus(np.full(count, -100.0)).is_positive
