"""A loop whose steps multiply by a matrix that seldom changes, as growth does, with a cheaper reverse pass.

JAX would add to that matrix's derivative at every step. Here each step only records what it multiplied, and
one product after the loop serves a whole epoch. As with an equilibrium, only first derivatives are right.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Jaxpr, JaxprEqn

from koura.framework.compiling.equations import (
    applied,
    dtype_of,
    evaluated,
    inputs_of,
    needed,
    shape_of,
    steady_parts,
    variables,
)
from koura.framework.compiling.settings import lean_scan

_LEAST_SIDE = 8  # of a matrix that is worth it
_MOST_EPOCHS = 12  # each has a product of its own to compile

# The epoch of each step, by the steps at which those epochs start.
Epochs = dict[tuple[int, ...], np.ndarray]


class _Product(NamedTuple):
    equation: JaxprEqn
    side: int  # which input is the matrix
    making: list[JaxprEqn]  # the operations that make it
    starts: list[int]  # the steps at which it changes

    def by_step(self, matrices: Sequence[jax.Array], multiplied: jax.Array) -> jax.Array:
        """Its results at all steps, given each epoch's matrix and what each step multiplied."""

        def times(one: jax.Array, matrix: jax.Array) -> jax.Array:
            return applied(self.equation, [one, matrix] if self.side else [matrix, one])[0]

        parts = zip(jnp.split(multiplied, self.starts[1:]), matrices, strict=True)
        return jnp.concatenate([jax.vmap(times, (0, None))(*part) for part in parts])


def scan_with_steady_products(
    step: Callable[..., Any], start: Any, rows: Any, epochs: Epochs, length: int
) -> Any:
    """As `lean_scan` over `(rows, epochs)`."""
    rows = rows, epochs
    row = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape[1:], array.dtype), rows)
    traced, shapes = jax.make_jaxpr(step, return_shape=True)(start, row)
    program, layout = traced.jaxpr, jax.tree.structure(shapes)
    starts_of = dict(zip(program.invars[len(program.invars) - len(epochs) :], sorted(epochs), strict=True))
    products = _products(program, starts_of)

    def run(given: tuple[Any, ...], added: list[jax.Array]) -> tuple[Any, list[jax.Array]]:
        """With something added to each product, whose matrix is held. Also gives what each multiplied."""

        def recording(carry: Any, yearly: tuple[Any, list[jax.Array]]) -> tuple[Any, Any]:
            multiplied: list[jax.Array] = []

            def apply(equation: JaxprEqn, inputs: list[Any]) -> list[Any]:
                if id(equation) not in products:
                    return applied(equation, inputs)
                side = products[id(equation)].side
                inputs[side] = jax.lax.stop_gradient(inputs[side])
                multiplied.append(inputs[1 - side])
                return [applied(equation, inputs)[0] + yearly[1][len(multiplied) - 1]]

            inputs = inputs_of(program, [*given[0], *jax.tree.leaves((carry, yearly[0]))])
            carry, record = jax.tree.unflatten(
                layout, evaluated(program.eqns, inputs, program.outvars, apply)
            )
            return carry, (record, multiplied)

        last, (record, multiplied) = lean_scan(recording, given[1], (given[2], added), length)
        return (last, record), multiplied

    if not products:
        return run((traced.consts, start, rows), [])[0]

    def zeros() -> list[jax.Array]:
        """To add to each product at each step."""
        results = (one.equation.outvars[0] for one in products.values())
        return [jnp.zeros((length, *shape_of(result)), dtype_of(result)) for result in results]

    @jax.custom_jvp
    def scan(given: tuple[Any, ...], matrices: list[list[jax.Array]]) -> Any:
        return run(given, zeros())[0]

    @functools.partial(scan.defjvp, symbolic_zeros=True)
    def slopes(at: tuple[Any, Any], change: tuple[Any, Any]) -> tuple[Any, Any]:
        leaves, tree = jax.tree.flatten(at[0])
        moving = _moving(jax.tree.leaves(change[0]))
        changing = {n: each for n, each in enumerate(change[1]) if _moving(each)}

        def of_moving(values: dict[int, Any], added: dict[int, Any]) -> tuple[Any, list[jax.Array]]:
            given = jax.tree.unflatten(tree, [values.get(n, leaf) for n, leaf in enumerate(leaves)])
            return run(given, [added.get(n, zero) for n, zero in enumerate(zeros())])

        values, added = {n: leaves[n] for n in moving}, {n: zeros()[n] for n in changing}
        result, linear, multiplied = jax.linearize(of_moving, values, added, has_aux=True)
        each = list(products.values())
        return result, linear(moving, {n: each[n].by_step(changing[n], multiplied[n]) for n in changing})

    def matrix(product: _Product, at: int) -> jax.Array:
        inputs = dict(zip(program.constvars, traced.consts, strict=True))
        inputs |= {variable: epochs[starts][at] for variable, starts in starts_of.items()}
        return evaluated(product.making, inputs, [product.equation.invars[product.side]])[0]

    return scan(
        (traced.consts, start, rows), [[matrix(one, at) for at in one.starts] for one in products.values()]
    )


def _products(program: Jaxpr, starts_of: dict[Any, tuple[int, ...]]) -> dict[int, _Product]:
    """By `id`, each product with a matrix that follows from constants and these variables, the epochs."""
    steady, others, known = steady_parts(program, [*program.constvars, *starts_of])
    products = {}
    for equation in others:
        if equation.primitive.name != "dot_general":
            continue
        for side, matrix in enumerate(equation.invars):
            if known.intersection(variables([matrix])) and min((0, 0, *shape_of(matrix))[-2:]) >= _LEAST_SIDE:
                making = needed(steady, [matrix])
                read = variables(atom for one in making for atom in one.invars)
                starts = sorted({0}.union(*(starts_of.get(variable, ()) for variable in read)))
                if len(starts) <= _MOST_EPOCHS:
                    products[id(equation)] = _Product(equation, side, making, starts)
    return products


def _moving(changes: Sequence[Any]) -> dict[int, Any]:
    return {n: change for n, change in enumerate(changes) if not isinstance(change, SymbolicZero)}
