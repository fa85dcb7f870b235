"""JAX's settings and the one way in which Koura compiles a function."""

import functools
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import jax

from koura.framework.compiling.cache import cache_folder, keep_compiled_programs

jax.config.update("jax_enable_x64", True)

_COMPILER_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 1,  # that of higher levels takes longer to make, and runs no faster
    "xla_cpu_parallel_codegen_split_count": 2,
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
    "xla_cpu_multi_thread_eigen": False,
    # Its kernel library is quick at matrix products, but slower than fused code at sums of this size.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}
if jax.__version_info__ < (0, 11):  # an older loop emitter, which compiles these models in half the time
    _COMPILER_OPTIONS["xla_cpu_use_fusion_emitters"] = False


@functools.cache
def _accepted_options() -> dict[str, Any]:
    """The options change only speed, so a release of XLA that does not know them does without."""
    try:
        jax.jit(lambda: None, compiler_options=_COMPILER_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _COMPILER_OPTIONS


def _run_small_programs_directly() -> None:
    """Models are many tiny operations, so handing each to a thread pool costs more than doing it.

    These settings hold for the process, and take effect only if JAX has not yet started.
    """
    with suppress(AttributeError):  # a JAX that no longer has it
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:  # compile each loop as one kernel
        whole_loops = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"
        os.environ["XLA_FLAGS"] = f"{flags} {whole_loops}".strip()


_run_small_programs_directly()
if CACHE := cache_folder():
    keep_compiled_programs(CACHE)


def compile_function(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` with Koura's compiler settings. Call the result from Python, not from traced code."""
    usual, more = _accepted_options(), options.pop("compiler_options", {})
    settings = usual | more if usual else {}
    return jax.jit(function, compiler_options=settings, **options)


def lean_scan(step: Callable[..., Any], start: Any, rows: Any, length: int | None = None) -> Any:
    """`jax.lax.scan`, whose reverse pass repeats cheap operations. To store them all compiles more slowly."""
    costly = ("dot_general", "scan", "while", "exp", "expm1", "log", "pow", "tanh")
    kept = jax.checkpoint(
        lambda carry, row: step(carry, row),  # a new function, since JAX remembers the traces of old ones
        prevent_cse=False,
        policy=lambda primitive, *_, **__: primitive.name in costly,
    )
    return jax.lax.scan(kept, start, rows, length)
