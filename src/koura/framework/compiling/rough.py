"""Small calculations that are made once, as in checks."""

from collections.abc import Callable
from typing import Any

import jax

from koura.framework.compiling.settings import compile_function

UNOPTIMISED = {"xla_backend_optimization_level": 0}  # compiles several times sooner


def roughly(function: Callable[[], Any]) -> Any:
    """Its result in numpy, from one unoptimised program. JAX would otherwise compile each operation alone."""
    return jax.device_get(compile_function(function, compiler_options=UNOPTIMISED)())
