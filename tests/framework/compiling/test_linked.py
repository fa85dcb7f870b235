import jax
import jax.numpy as jnp
import numpy as np
import pytest

from koura.framework.compiling import linked
from koura.framework.compiling.settings import compile_function

BLOCKS, SIDE = 7, 40


def ageing_and_moving(random):
    """[from, to], less the identity: long-lived animals whose survival and moves differ everywhere."""
    older = np.eye(SIDE, k=1)
    older[-1, -1] = 1
    survival = random.uniform(0.8, 0.99, (BLOCKS, SIDE))
    moves = random.dirichlet(np.ones(BLOCKS) / 3, (BLOCKS, SIDE))
    return np.einsum("af,ft,afb->afbt", survival, older, moves).reshape(BLOCKS * SIDE, -1) - np.eye(
        BLOCKS * SIDE
    )


@compile_function
def solved_and_slope(matrix, batch, weights):
    def solution(rows):
        _, times = jax.linearize(lambda at: (at.ravel() @ matrix).reshape(at.shape), rows)
        return linked.Linked(times, *linked.Linked.prepare(times, rows)).solve(rows)

    return jax.vmap(
        lambda rows: (solution(rows), jax.grad(lambda at: jnp.sum(solution(at) * weights))(rows))
    )(batch)


@pytest.mark.quick
@pytest.mark.parametrize("too_hard_for_iterations", [False, True])
def test_solutions_and_their_derivatives_are_those_of_numpy(too_hard_for_iterations):
    random = np.random.default_rng(0)
    matrix = (
        random.normal(size=(BLOCKS * SIDE,) * 2) if too_hard_for_iterations else ageing_and_moving(random)
    )
    recruits = np.zeros((BLOCKS, SIDE))
    recruits[0, 0] = 1
    batch, weights = (
        np.stack([recruits * 1e9, recruits * 1e-30, 0 * recruits]),
        random.normal(size=recruits.shape),
    )
    found, slopes = solved_and_slope(matrix, batch, weights)
    for rows, solution, slope in zip(batch, found, slopes, strict=True):
        expected = np.linalg.solve(matrix.T, rows.ravel())
        np.testing.assert_allclose(solution.ravel(), expected, rtol=0, atol=1e-10 * np.abs(expected).max())
        np.testing.assert_allclose(
            slope.ravel(), np.linalg.solve(matrix, weights.ravel()), rtol=1e-8, atol=1e-9
        )
