"""Linear systems of many like blocks, such as linked areas, solved in time linear in their number."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.scipy.sparse.linalg import gmres

from koura.framework.compiling.linear import Factors, Map, images, inverses

_SMALLEST = 300  # unknowns; with fewer, one dense solve is as quick
_AIM, _ACCEPTED = 1e-13, 1e-11  # residuals, as shares of what is given
_STEPS, _ROUNDS = 30, 6


class Linked(NamedTuple):
    """A linear map, which carries no derivatives, and a rough inverse [block, from, to] of each block."""

    times: Map
    guide: Array

    @staticmethod
    def prepare(times: Map, like: Array) -> Factors:
        """Inverts each block as if all that left it had stayed, so it loses animals as the whole does."""
        return (inverses(images(_transposed(times, like), like).transpose(1, 2, 0)),)

    @classmethod
    def of(cls, factors: Factors, times: Callable[[], Map]) -> "Linked":
        return cls(times(), *factors)

    def solve(self, rows: Array) -> Array:
        """The rows [block, n] that the map takes to these."""
        return jax.lax.custom_linear_solve(
            self.times,
            rows,
            solve=lambda _, given: sequential_vmap(functools.partial(_solve, False))(self, given),
            transpose_solve=lambda _, given: sequential_vmap(functools.partial(_solve, True))(self, given),
        )


def is_worth_iterating(blocks: int, size: int) -> bool:
    return blocks > 2 and blocks * size >= _SMALLEST


def _solve(transposed: bool, system: Linked, given: Array) -> Array:
    """By GMRES; or, should its answer fail the check, by one dense solve."""
    times = _transposed(system.times, given) if transposed else system.times
    rough = system.guide.transpose(0, 2, 1) if transposed else system.guide

    def guided(rows: Array) -> Array:
        return jnp.einsum("bf,bft->bt", rows, rough)

    def exactly() -> Array:
        matrix = jax.vmap(times)(jnp.eye(given.size).reshape(-1, *given.shape)).reshape(given.size, -1)
        return jnp.linalg.solve(matrix.T, given.ravel()).reshape(given.shape)

    size = jnp.abs(given).max()
    scaled = given / jnp.where(size > 0, size, 1.0)  # GMRES takes anything tiny for zero
    options = {"tol": _AIM, "restart": _STEPS, "maxiter": _ROUNDS, "solve_method": "incremental"}
    found = guided(gmres(lambda rows: times(guided(rows)), scaled, **options)[0])
    good = jnp.linalg.norm(times(found) - scaled) <= _ACCEPTED * jnp.linalg.norm(scaled)
    return jax.lax.cond(good | jnp.isnan(size), lambda: found * size, exactly)


def _transposed(times: Map, like: Array) -> Map:
    backward = jax.linear_transpose(times, like)
    return lambda rows: backward(rows)[0]
