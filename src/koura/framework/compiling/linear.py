"""Linear systems inside compiled code, for equilibria and catch equations. Matrices carry no derivatives."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import sequential_vmap

# Smaller ones avoid LAPACK, a call to which stops the compiler from making a sampler's loop one kernel.
LARGEST_IN_PLACE = 32

# The inverses of small matrices; or large ones with their LU factors and the order of their pivots.
Factors = tuple[Array, ...]
# Linear in an array [block, n]. It is a tree of its own arrays, as from `jax.linearize`.
Map = Callable[[Array], Array]


class Dense(NamedTuple):
    """A linear map under which no block affects another, ready to be solved. `Linked` is its like."""

    factors: Factors

    @staticmethod
    def prepare(times: Map, like: Array) -> Factors:
        return factorise(images(times, like).transpose(1, 0, 2))

    @classmethod
    def of(cls, factors: Factors, times: Callable[[], Map]) -> "Dense":
        return cls(factors)

    def solve(self, rows: Array) -> Array:
        return solve(self.factors, rows)


def images(times: Map, like: Array) -> Array:
    """[unit, block, n]: what a map makes of each unit vector, given to all blocks at once."""
    return jax.vmap(lambda unit: times(jnp.broadcast_to(unit, like.shape)))(jnp.eye(like.shape[1]))


def factorise(matrices: Array) -> Factors:
    """Prepares matrices [block, n, n] for `solve`."""
    matrices = jax.lax.stop_gradient(matrices)
    if matrices.shape[-1] <= LARGEST_IN_PLACE:
        return (_in_place(matrices),)
    triangles, _, order = _one_at_a_time(jax.lax.linalg.lu, matrices)
    return matrices, triangles, order


def solve(factors: Factors, rows: Array) -> Array:
    """The rows [block, n] that give these when multiplied by the matrices."""
    if len(factors) == 1:
        return _times(factors[0], rows)
    matrices, *lu = factors
    return jax.lax.custom_linear_solve(
        functools.partial(_times, matrices),
        rows,
        solve=lambda _, given: _one_at_a_time(_substitute_transposed, *lu, given),
        transpose_solve=lambda _, given: _one_at_a_time(_substitute, *lu, given),
    )


def inverses(matrices: Array) -> Array:
    """Of matrices [block, n, n], for where each serves many times."""
    matrices = jax.lax.stop_gradient(matrices)
    small = matrices.shape[-1] <= LARGEST_IN_PLACE
    return _in_place(matrices) if small else _one_at_a_time(jnp.linalg.inv, matrices)


def _times(matrices: Array, rows: Array) -> Array:
    return jnp.sum(rows[:, :, None] * matrices, axis=1)


def _one_at_a_time(function: Callable[..., Any], *blocks: Array) -> Any:
    """JAX shares a batch of LAPACK calls among its threads and waits, so two batches at once can deadlock."""
    one = sequential_vmap(lambda *arrays: function(*arrays))
    if len(blocks[0]) > 1:
        return jax.lax.map(lambda arrays: one(*arrays), blocks)
    return jax.tree.map(lambda array: array[None], one(*(block[0] for block in blocks)))


def _substitute(triangles: Array, order: Array, given: Array) -> Array:
    through = functools.partial(jax.lax.linalg.triangular_solve, triangles, left_side=True)
    return through(through(given[order, None], lower=True, unit_diagonal=True))[:, 0]


def _substitute_transposed(triangles: Array, order: Array, given: Array) -> Array:
    through = functools.partial(jax.lax.linalg.triangular_solve, triangles, left_side=True, transpose_a=True)
    return given.at[order].set(through(through(given[:, None]), lower=True, unit_diagonal=True)[:, 0])


def _in_place(matrices: Array) -> Array:
    """Gauss-Jordan. Both kinds of matrix lie near the identity, so the diagonal serves as the pivots."""
    size = matrices.shape[-1]

    def eliminate(at: Array, work: Array) -> Array:
        here = jnp.arange(size) == at
        row, column = (jax.lax.dynamic_index_in_dim(work, at, axis) for axis in (1, 2))
        row = jnp.where(here[None, None], 1.0, row) / jax.lax.dynamic_index_in_dim(row, at, 2)
        rest = jnp.where(here[None, None], 0.0, work) - column * row
        return jnp.where(here[None, :, None], row, rest)

    return 1 / matrices if size == 1 else jax.lax.fori_loop(0, size, eliminate, matrices)
