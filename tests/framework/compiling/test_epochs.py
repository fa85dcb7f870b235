"""Each program is compared with itself, run by JAX as it was written."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.interpreters.partial_eval import dce_jaxpr

from koura.framework.compiling.epochs import marked, once_an_epoch
from koura.framework.compiling.rough import roughly
from koura.framework.compiling.settings import compile_function, lean_scan

pytestmark = pytest.mark.quick

YEARS = 12
RANDOM = np.random.default_rng(3)
DENSE, MATRIX, STACK = (RANDOM.uniform(0.5, 1, shape) for shape in ((YEARS, 2, 3), (3, 4), (2, 3, 4)))
VALUES = RANDOM.uniform(0.5, 1, (3, 2, 3)), RANDOM.uniform(0.5, 1, (2, 2, 3))
PICKS = np.array([11, 0, 4, 3, 7, 7, -1]), np.array([0, 1, 1, 0, 1, 0, 0])


def looped(scan, a, b):
    steady = a[0].sum() / 6

    def step(carry, row):
        carry = carry * row[0] * steady + row[1] * row[2]
        return carry, (carry, row[0].sum())

    return scan(step, jnp.ones((2, 3)), (a, DENSE, b))


SQUARE = RANDOM.uniform(0, 0.2, (2, 8, 8))


def grown(a, b, rows):
    """By one matrix that is estimated, on either side, and by one that is not."""
    matrix = SQUARE * a[0, :, :1, None] + b[5, 0, 0]

    def step(carry, row):
        carry = jnp.einsum("cf,cft->ct", carry * row[:, :1], matrix) + carry @ SQUARE[0]
        return jnp.einsum("tf,cf->ct", matrix[1], carry), carry.sum(axis=0)

    return lean_scan(step, jnp.ones((2, 8)) * b[0, 0, 1], rows)


def grown_by_epoch(a, b):
    """By a matrix that changes with one key, and by one that is made from both within the step."""

    def step(carry, row):
        carry = jnp.einsum("cf,cft->ct", carry, row[0])
        return carry @ (row[0][1] * row[1][0, 0] + SQUARE[0]), carry.sum(axis=0)

    return lean_scan(step, jnp.ones((2, 8)), (SQUARE[None] * a[:, :, :1, None], b))


def counted(a, b):
    """By a matrix of whole numbers."""

    def step(carry, row):
        return carry @ np.eye(8, k=1, dtype=np.int32), carry * row[0, 0]

    return lean_scan(step, jnp.arange(8, dtype=np.int32), a)[1]


def in_three_epochs(rows):
    return marked(jnp.repeat(rows, np.array([4, 3, 5]), axis=0), (0, 4, 7))


# Each stays by epoch to its end.
FOLLOWED = {
    "elements": lambda a, b: jnp.where(a > 0.7, a * b, jax.nn.sigmoid(b) + DENSE[:1]),
    "stacked": lambda a, b: jnp.stack(jnp.broadcast_arrays(a, DENSE[:1], b[:, :1])).transpose(2, 1, 0, 3),
    "joined": lambda a, b: jnp.concatenate([a, jnp.ones((YEARS, 2, 1)), b[..., ::-1]], axis=2)[:, 1, 1::2],
    "reshaped": lambda a, b: (a * b)[None].reshape(YEARS, 6).T.reshape(2, 3, YEARS, 1).sum(axis=1).squeeze(2),
    "padded": lambda a, b: jnp.pad(a.cumsum(axis=2), ((0, 0), (1, 0), (0, 2))).max(axis=1),
    "split": lambda a, b: jnp.unstack(a, axis=1)[1] * jnp.split(b, [1], axis=2)[0][:, 0],
    "left_product": lambda a, b: jnp.einsum("yca,cal->ycl", a, STACK),
    "right_product": lambda a, b: jax.lax.dot_general(STACK, b, (((1,), (2,)), ((0,), (1,)))),
    "both_product": lambda a, b: (
        jnp.einsum("yca,ycb->cyab", a, b) + (a @ MATRIX).sum(axis=(1, 2))[None, :, None, None]
    ),
    "other_rows": lambda a, b: a[:, PICKS[1]],
}
# Each mixes the years, or meets an array that changes in all of them.
WHOLE = {
    "dense": lambda a, b: a * DENSE + jnp.concatenate([b, DENSE], axis=1)[:, 1:3],
    "over_years": lambda a, b: (
        a.cumsum(axis=0)[::-1] / b.sum(axis=0)[None] + jnp.pad(a, ((1, 0), (0, 0), (0, 0)))[:-1]
    ),
    "some_years": lambda a, b: jnp.concatenate([a[1:] * b[:-1], a[::2], b]),
    "flattened": lambda a, b: a.reshape(-1, 3).sum() * b.reshape(2, YEARS, 3),
    "outer": lambda a, b: a[:, 0, :1] * b[None, :, 0, 0] + jnp.einsum("ya,za->yz", a[:, 0], b[:, 1]),
    "products": lambda a, b: jnp.einsum("yca,yca->y", a, DENSE) + jnp.einsum("yca,ycb->ab", a, b).sum(),
    "picked": lambda a, b: (a * b)[PICKS] + a.T[0, PICKS[1], PICKS[0]][:, None],
    "picked_outside": lambda a, b: a.at[np.array([2, 40])].get(mode="fill", fill_value=9.0),
    "lean_loop": lambda a, b: looped(lean_scan, a, b),
    "loop": lambda a, b: looped(jax.lax.scan, a, b),
    "steady_matrix": lambda a, b: (grown(a, b, a), grown(a, b, DENSE)),
    "matrix_by_epoch": grown_by_epoch,
    "whole_numbers": counted,
    "marked_in_a_batch": lambda a, b: jax.vmap(in_three_epochs)(DENSE[:, 0] * a[:, 0]),
    "marked_in_a_loop": lambda a, b: jax.lax.map(lambda row: 2 * in_three_epochs(row.T), a),
    "loop_back": lambda a, b: looped(lambda *given: jax.lax.scan(*given, reverse=True), a, b),
    "choice": lambda a, b: jax.lax.cond(a.max() > 0, lambda: a * b, lambda: a),
}


def programs(function):
    def written(first, second):
        a = in_three_epochs(first)
        b = marked(jnp.repeat(second, np.array([2, 10]), axis=0), (0, 2))
        results = [jnp.exp(jnp.sin(result)) for result in jax.tree.leaves(function(a, b))]
        return sum(jnp.sum(one * np.linspace(1, 2, one.size).reshape(one.shape)) for one in results)

    traced = jax.make_jaxpr(written)(*VALUES)
    return written, lambda *values: once_an_epoch(traced.jaxpr, traced.consts, *values)[0]


def test_values_and_derivatives_are_those_of_the_program_as_written():
    pairs = {name: programs(function) for name, function in (FOLLOWED | WHOLE).items()}
    found = roughly(
        lambda: {
            name: [jax.value_and_grad(one, (0, 1))(*VALUES) for one in pair] for name, pair in pairs.items()
        }
    )
    for name, (written, shortened) in found.items():
        for expected, actual in zip(jax.tree.leaves(written), jax.tree.leaves(shortened), strict=True):
            np.testing.assert_allclose(actual, expected, rtol=1e-11, atol=1e-11, err_msg=name)


@pytest.mark.parametrize("name", FOLLOWED)
def test_the_work_is_done_once_an_epoch(name):
    traced = jax.make_jaxpr(programs(FOLLOWED[name])[1])(*VALUES)
    (shape,) = [one.outvars[0].aval.shape for one in traced.eqns if one.primitive.name == "sin"]
    assert YEARS not in shape


def test_a_loop_is_given_the_epochs_and_not_the_years():
    traced = jax.make_jaxpr(programs(WHOLE["lean_loop"])[1])(*VALUES)
    (loop,) = [one for one in traced.eqns if one.primitive.name == "scan"]
    shapes = [atom.aval.shape for atom in loop.invars]
    assert shapes.count(DENSE.shape) == 1
    assert (3, 2, 3) in shapes


def test_a_steady_matrix_has_forward_derivatives_and_can_be_batched():
    def slopes(function, first, second):
        along = jax.vmap(lambda at: jax.jvp(function, (at, second), VALUES)[1])
        return along(jnp.stack([first, first / 2]))

    written, shortened = programs(lambda a, b: grown(a, b, a))
    expected, actual = compile_function(lambda *at: [slopes(one, *at) for one in (written, shortened)])(
        *VALUES
    )
    np.testing.assert_allclose(actual, expected, rtol=1e-11)


def test_the_reverse_pass_does_not_carry_the_derivatives_of_each_epochs_matrix():
    gradient = jax.make_jaxpr(jax.grad(programs(grown_by_epoch)[1]))(*VALUES)
    live, _ = dce_jaxpr(gradient.jaxpr, [True])
    (loop,) = [one for one in live.eqns if one.primitive.name == "scan" and one.params["reverse"]]
    assert (3, *SQUARE.shape) not in [atom.aval.shape for atom in loop.outvars]
