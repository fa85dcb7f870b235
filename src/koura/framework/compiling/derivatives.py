"""Searches that carry no derivatives, and results that are given theirs afterwards."""

from collections.abc import Callable
from typing import Any

import jax

from koura.framework.compiling.equations import evaluated, steady_parts, variables


def traced_twins(
    function: Callable[..., Any], *examples: Any
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The function, traced once: as it is, and with all that it closes over held constant.

    What does not follow from its arguments is computed now, and so outside any loop that calls it.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    program = traced.jaxpr
    steady, moving, known = steady_parts(program, program.constvars)
    read = variables([*(atom for equation in moving for atom in equation.invars), *program.outvars])
    used = [atom for atom in dict.fromkeys(read) if atom in known]

    def with_constants(constants: list[Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            own = dict(zip([*used, *program.invars], [*constants, *jax.tree.leaves(arguments)], strict=True))
            return jax.tree.unflatten(jax.tree.structure(shapes), evaluated(moving, own, program.outvars))

        return call

    constants = evaluated(steady, dict(zip(program.constvars, traced.consts, strict=True)), used)
    return with_constants(constants), with_constants(jax.lax.stop_gradient(constants))


@jax.custom_jvp
def moving_as(known: Any, twin: Any) -> Any:
    """`known`, with the derivatives of `twin`. Where none is asked for, the twin is never compiled."""
    return known


@moving_as.defjvp
def _slope_of_twin(at: tuple[Any, Any], change: tuple[Any, Any]) -> tuple[Any, Any]:
    return at[0], change[1]
