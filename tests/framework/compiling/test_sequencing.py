import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from koura.framework.compiling.sequencing import in_order
from koura.framework.compiling.settings import compile_function

pytestmark = pytest.mark.quick


def many_kernels(x):
    """With a loop that is not one kernel, since it calls LAPACK, and with updates in place."""

    def step(_, x):
        for power in range(12):
            x = x.at[power].add(jnp.sin(x * power).sum()) / jnp.abs(x).max()
        return jnp.linalg.solve(np.eye(len(x)) + 0.01 * jnp.outer(x, x), x)

    sums = [jnp.cos(x * power + np.linspace(0, 1 / 3, len(x))).sum() for power in range(70)]
    return jax.lax.fori_loop(0, 3, step, x), jax.lax.cond(sums[1] > 0, lambda: sums[2], lambda: sums[3]), sums


@pytest.mark.skipif(jax.__version_info__ >= (0, 13), reason="the pass is off")
def test_nested_programs_give_the_same_bits_with_at_most_eight_kernels_at_the_top():
    x = np.random.default_rng(0).normal(size=40)
    plain, nested = (compile_function(f).lower(x).compile() for f in (many_kernels, in_order(many_kernels)))
    for ours, usual in zip(*(jax.tree.leaves(program(x)) for program in (nested, plain)), strict=True):
        np.testing.assert_array_equal(ours, usual)

    def kernels(program):
        return len(re.findall(r" (?:fusion|call|while|copy)\(", program.as_text().partition("\nENTRY")[2]))

    assert kernels(nested) <= 8 < 64 < kernels(plain)


def test_awkward_constants_survive_being_written_as_text():
    limits = np.finfo(float)
    reals = np.array([np.inf, -np.inf, np.nan, -0.0, 1e-300, limits.tiny, limits.max, 0.1 + 0.2] * 8)
    tables = reals.reshape(2, 4, 8), np.array([-(2**63), 2**63 - 1]), np.array([[True, False], [False, True]])
    program = compile_function(in_order(lambda at: [jnp.asarray(table)[at] for table in tables]))
    for found, table in zip(program(np.arange(2)), tables, strict=True):
        assert np.asarray(found).tobytes() == table.tobytes()
