import re
import uuid

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from koura.framework.compiling import programs, sequencing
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


def sines(x):
    return [jnp.sin(x * power).sum() for power in range(20)]


def assert_compiles(key):
    x = np.arange(3.0)
    found = programs.program(key, sines, x).result()(x)
    np.testing.assert_allclose(found, [np.sin(x * power).sum() for power in range(20)], atol=1e-12)


@pytest.mark.parametrize(
    ("step", "broken"),
    [
        ("_nest_module", lambda text: 1 / 0),
        ("_nest_module", lambda text: "not HLO"),
        ("_rewrite", lambda module: b"?" if b"koura_in_order" in module else None),
    ],
)
def test_a_program_compiles_without_a_pass_that_fails(monkeypatch, step, broken):
    calls = []
    monkeypatch.setattr(sequencing, step, lambda given: calls.append(step) or broken(given))
    monkeypatch.setattr(sequencing, "_MARK", f"{sequencing._MARK}_{uuid.uuid4().hex}")  # in no cache
    assert_compiles(broken)
    assert calls or jax.__version_info__ >= (0, 13)


@pytest.mark.parametrize("version", [(0, 9, 0), (0, 13, 0), (1, 0, 0)])
def test_an_untested_jax_does_without_the_pass(monkeypatch, version):
    monkeypatch.setattr(jax, "__version_info__", version)
    assert in_order(sines) is sines


def test_a_jax_that_cannot_take_the_pass_does_without(monkeypatch):
    monkeypatch.delattr("jax.extend.xla.register_hlo_module_transformation")
    monkeypatch.setattr(sequencing, "_register", sequencing._register.__wrapped__)
    assert in_order(sines) is sines
