"""Searches that carry no derivatives, and results that are given theirs afterwards."""

from collections.abc import Callable
from typing import Any

import jax


def traced_twins(
    function: Callable[..., Any], *examples: Any
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The function, traced once: as it is, and with all that it closes over held constant."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)

    def with_constants(constants: Any) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            found = jax.core.eval_jaxpr(traced.jaxpr, constants, *jax.tree.leaves(arguments))
            return jax.tree.unflatten(jax.tree.structure(shapes), found)

        return call

    return with_constants(traced.consts), with_constants(jax.lax.stop_gradient(traced.consts))


@jax.custom_jvp
def moving_as(known: Any, twin: Any) -> Any:
    """`known`, with the derivatives of `twin`. Where none is asked for, the twin is never compiled."""
    return known


@moving_as.defjvp
def _slope_of_twin(at: tuple[Any, Any], change: tuple[Any, Any]) -> tuple[Any, Any]:
    return at[0], change[1]
