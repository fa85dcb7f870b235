import jax
import numpy as np
import pytest

from koura.framework.compiling.linear import LARGEST_IN_PLACE, factorise, solve


@pytest.mark.quick
@pytest.mark.parametrize("size", [1, 5, LARGEST_IN_PLACE + 1])
def test_both_solvers_match_numpy(size):
    random = np.random.default_rng(size)
    survival = 0.9 * random.dirichlet(np.ones(size), (2, size))
    matrices, rows = survival - np.eye(size), random.random((2, size))
    expected = [np.linalg.solve(matrix.T, row) for matrix, row in zip(matrices, rows, strict=True)]
    np.testing.assert_allclose(solve(factorise(matrices), rows), expected, rtol=1e-12)


def test_a_large_solve_that_needs_pivots_has_the_right_gradient():
    random = np.random.default_rng(1)
    matrices, rows, weights = random.normal(size=(2, 40, 40)), *random.normal(size=(2, 2, 40))
    gradient = jax.grad(lambda rows: (weights * solve(factorise(matrices), rows)).sum())(rows)
    np.testing.assert_allclose(gradient, np.linalg.solve(matrices, weights[..., None])[..., 0], rtol=1e-9)


def test_a_large_solve_has_the_right_slopes_forward_and_in_a_batch():
    random = np.random.default_rng(2)
    matrices, rows = random.normal(size=(3, 1, 40, 40)), random.normal(size=(3, 1, 40))
    slopes = jax.vmap(jax.jacfwd(lambda rows, matrices: solve(factorise(matrices), rows)))(rows, matrices)
    np.testing.assert_allclose(slopes[:, 0, :, 0].swapaxes(1, 2), np.linalg.inv(matrices[:, 0]), atol=1e-9)


def test_lapack_is_never_given_a_batch():
    gradient = jax.value_and_grad(lambda rows, matrices: solve(factorise(matrices), rows).sum())
    program = jax.jit(jax.vmap(gradient)).lower(np.ones((3, 2, 40)), np.ones((3, 2, 40, 40))).as_text()
    calls = [line for line in program.splitlines() if "@lapack" in line]
    assert calls and not any("x40x40x" in line for line in calls)
