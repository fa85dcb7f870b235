"""Runs a traced program with no axis of length 1, and with each repeated operation done once.

A model's arrays have five axes or more, most of length 1. XLA writes a loop for each, and takes about as long
to remove those loops as to compile the rest. An operation that has no rule here is given its usual shapes.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from koura.framework.compiling.equations import (
    BY_ELEMENT,
    REDUCTIONS,
    applied,
    dtype_of,
    evaluated,
    inputs_of,
    needed,
    shape_of,
)

Shape = tuple[int, ...]

_CALLS = {
    **dict.fromkeys(("jit", "remat2"), "jaxpr"),
    **dict.fromkeys(("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"),
    "custom_vmap_call": "call",
}
_LARGEST_SUMMED = 10_000  # cells of a matrix
_UNCHANGED = {"squeeze", "stop_gradient", "name", "copy"}


def without_unit_axes(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, to be compiled as it is: its own rules for derivatives and batches are dropped."""

    def squeezed(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = _Run().program(traced, [_squeeze(leaf) for leaf in jax.tree.leaves(arguments)])
        leaves, structure = jax.tree.flatten(shapes)
        return jax.tree.unflatten(structure, map(_reshape, results, (leaf.shape for leaf in leaves)))

    return squeezed


class _Run:
    """The operations of one program or loop body. Each value is held without its axes of length 1."""

    def __init__(self, *, in_loop: bool = False) -> None:
        self.in_loop = in_loop
        self._done: dict[Any, tuple[Any, Any]] = {}

    def once(self, what: Any, given: Sequence[Any], compute: Callable[[], Any]) -> Any:
        key = what, *map(id, given)
        if key not in self._done:
            self._done[key] = given, compute()  # holding the values keeps their ids taken
        return self._done[key][1]

    def program(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        program = getattr(closed, "jaxpr", closed)
        constants = [self._constant(value) for value in getattr(closed, "consts", ())]
        inputs, results = inputs_of(program, [*constants, *arguments]), program.outvars
        return evaluated(needed(program.eqns, results), inputs, results, self._equation, self._constant)

    def spread(self, value: Any, shape: Shape, axes: Sequence[int]) -> Any:
        """Broadcasts a value whose own axes are these of the shape."""
        kept = _long(shape)
        to, at = _take(shape, kept), _among(kept, axes)
        if len(at) == len(kept):  # JAX would take a broadcast that adds no axis to change nothing
            return lax.transpose(value, sorted(range(len(at)), key=at.__getitem__))
        return self.once(("spread", to, at), [value], lambda: lax.broadcast_in_dim(value, to, at))

    def _constant(self, value: Any) -> Any:
        if not isinstance(value, np.ndarray | np.number | np.bool_ | float | int):
            return _squeeze(value)
        content = jax.typeof(value), np.asarray(value).tobytes()
        return self.once(content, [], lambda: _squeeze(value))

    def _equation(self, equation: JaxprEqn, given: list[Any]) -> list[Any]:
        name = equation.primitive.name
        if name in _UNCHANGED:
            return given
        if _CALLS.get(name) in equation.params:
            return self.program(equation.params[_CALLS[name]], given)

        def compute() -> list[Any]:
            return [_squeeze(result) for result in _RULES.get(name, _as_written)(self, equation, *given)]

        if equation.effects:
            return compute()
        shapes = tuple(shape_of(atom) for atom in equation.invars)
        return self.once((equation.primitive, shapes, tuple(equation.params.items())), given, compute)


def _as_written(run: _Run, equation: JaxprEqn, *given: Any) -> list[Any]:
    return applied(equation, map(_reshape, given, map(shape_of, equation.invars)))


def _elementwise(run: _Run, equation: JaxprEqn, *given: Any) -> list[Any]:
    shape, scalars_fit = shape_of(equation.outvars[0]), equation.primitive.name not in ("select_n", "clamp")
    return applied(
        equation,
        (
            value if scalars_fit and not np.ndim(value) else run.spread(value, shape, _long(shape_of(atom)))
            for value, atom in zip(given, equation.invars, strict=True)
        ),
    )


def _broadcast(run: _Run, equation: JaxprEqn, value: Any) -> list[Any]:
    axes = _take(equation.params["broadcast_dimensions"], _long(shape_of(equation.invars[0])))
    return [run.spread(value, shape_of(equation.outvars[0]), axes)]


def _reshaped(run: _Run, equation: JaxprEqn, value: Any) -> list[Any]:
    if equation.params["dimensions"] is not None:
        return _as_written(run, equation, value)
    return [_reshape(value, _squeezed(shape_of(equation.outvars[0])))]


def _transposed(run: _Run, equation: JaxprEqn, value: Any) -> list[Any]:
    return [lax.transpose(value, _among(_long(shape_of(equation.invars[0])), equation.params["permutation"]))]


def _reduced(run: _Run, equation: JaxprEqn, value: Any) -> list[Any]:
    axes = _among(_long(shape_of(equation.invars[0])), equation.params["axes"])
    return applied(equation, [value], axes=axes) if axes else [value]


def _product(run: _Run, equation: JaxprEqn, left: Any, right: Any) -> list[Any]:
    kept = [_long(shape_of(atom)) for atom in equation.invars]
    numbers = tuple(tuple(map(_among, kept, pair)) for pair in equation.params["dimension_numbers"])
    (summed, other_summed), (batch, other_batch) = numbers
    of_matrices = min(np.ndim(left), np.ndim(right)) > len(summed + batch)
    if of_matrices or run.in_loop or max(np.size(left), np.size(right)) > _LARGEST_SUMMED:
        return applied(equation, [left, right], dimension_numbers=numbers)
    # XLA's own product of a matrix and a vector runs faster than this sum, but compiles five times slower.
    sides = (left, summed, batch), (right, other_summed, other_batch)
    (matrix, summed, batch), (vector, *theirs) = sorted(sides, key=lambda side: -np.ndim(side[0]))
    places = sorted(zip(summed + batch, theirs[0] + theirs[1], strict=True))
    vector = lax.transpose(vector, [own for _, own in places])
    terms = matrix * lax.broadcast_in_dim(vector, np.shape(matrix), [place for place, _ in places])
    left_over = [axis for axis in range(terms.ndim) if axis not in summed]
    order = _among(left_over, [*batch, *(axis for axis in left_over if axis not in batch)])
    return [lax.transpose(terms.sum(summed), order).astype(dtype_of(equation.outvars[0]))]


def _sliced(run: _Run, equation: JaxprEqn, value: Any) -> list[Any]:
    if shape_of(equation.invars[0]) == shape_of(equation.outvars[0]):
        return [value]
    if 0 in (shape := shape_of(equation.outvars[0])):
        return [jnp.zeros(shape, dtype_of(equation.outvars[0]))]
    kept, params = _long(shape_of(equation.invars[0])), equation.params
    keys = ("start_indices", "limit_indices", "strides")
    return applied(equation, [value], **{key: params[key] and _take(params[key], kept) for key in keys})


def _padded(run: _Run, equation: JaxprEqn, value: Any, filler: Any) -> list[Any]:
    shape, padding = shape_of(equation.invars[0]), equation.params["padding_config"]
    kept = [axis for axis, size in enumerate(shape) if size != 1 or any(padding[axis])]
    if not kept:
        return [value]
    return applied(
        equation, [_reshape(value, _take(shape, kept)), filler], padding_config=_take(padding, kept)
    )


def _along(key: str) -> Callable[..., list[Any]]:
    """For an operation on arrays that differ only along the axis which this key names."""

    def rule(run: _Run, equation: JaxprEqn, *given: Any) -> list[Any]:
        axis, shapes = equation.params[key], [shape_of(atom) for atom in equation.invars]
        kept = sorted({axis, *_long(shapes[0])})
        arrays = (_reshape(value, _take(shape, kept)) for value, shape in zip(given, shapes, strict=True))
        return applied(equation, arrays, **{key: kept.index(axis)})

    return rule


def _stacked(run: _Run, equation: JaxprEqn, *given: Any) -> list[Any]:
    before = shape_of(equation.invars[0])[: equation.params["axis"]]
    return applied(equation, given, axis=len(_long(before)))


def _window(run: _Run, equation: JaxprEqn, value: Any, *starts: Any) -> list[Any]:
    if not (kept := _long(shape_of(equation.invars[0]))):
        return _as_written(run, equation, value, *starts)
    sizes = _take(equation.params["slice_sizes"], kept)
    return applied(equation, [value, *_take(starts, kept)], slice_sizes=sizes)


def _updated(run: _Run, equation: JaxprEqn, value: Any, update: Any, *starts: Any) -> list[Any]:
    if not (kept := _long(shape_of(equation.invars[0]))) or 0 in np.shape(update):
        return _as_written(run, equation, value, update, *starts)
    update = _reshape(update, _take(shape_of(equation.invars[1]), kept))
    return applied(equation, [value, update, *_take(starts, kept)])


def _loop(run: _Run, equation: JaxprEqn, *given: Any) -> list[Any]:
    bodies = {key: _body(equation.params[key]) for key in ("cond_jaxpr", "body_jaxpr")}
    return applied(equation, given, **bodies)


def _branched(run: _Run, equation: JaxprEqn, *given: Any) -> list[Any]:
    return applied(equation, given, branches=tuple(map(_body, equation.params["branches"])))


def _scanned(run: _Run, equation: JaxprEqn, *given: Any) -> list[Any]:
    """What is scanned over keeps its first axis."""
    body, shapes = equation.params["jaxpr"], map(shape_of, equation.invars)
    arrays = (
        _reshape(value, (shape[0], *_squeezed(each.shape))) if len(shape) > each.ndim else value
        for value, shape, each in zip(given, shapes, body.in_avals, strict=True)
    )
    return applied(equation, arrays, jaxpr=_body(body))


def _body(closed: Any) -> Any:
    examples = [
        jax.ShapeDtypeStruct(_squeezed(one.shape), one.dtype, weak_type=one.weak_type)
        for one in closed.in_avals
    ]
    return jax.make_jaxpr(lambda *given: _Run(in_loop=True).program(closed, given))(*examples)


_RULES: dict[str, Callable[..., list[Any]]] = {
    **dict.fromkeys(BY_ELEMENT, _elementwise),
    **dict.fromkeys(REDUCTIONS, _reduced),
    "broadcast_in_dim": _broadcast,
    "reshape": _reshaped,
    "transpose": _transposed,
    "dot_general": _product,
    "slice": _sliced,
    "pad": _padded,
    "concatenate": _along("dimension"),
    "split": _along("axis"),
    "unstack": _along("axis"),
    "cumsum": _along("axis"),
    "stack": _stacked,
    "dynamic_slice": _window,
    "dynamic_update_slice": _updated,
    "while": _loop,
    "cond": _branched,
    "scan": _scanned,
}


def _long(shape: Shape) -> list[int]:
    """The axes whose length is not 1."""
    return [axis for axis, size in enumerate(shape) if size != 1]


def _among(kept: Sequence[int], axes: Iterable[int]) -> tuple[int, ...]:
    """Where those of the axes that are kept then lie."""
    return tuple(kept.index(axis) for axis in axes if axis in kept)


def _take(items: Sequence[Any], positions: Iterable[int]) -> tuple[Any, ...]:
    return tuple(items[at] for at in positions)


def _squeezed(shape: Shape) -> Shape:
    return tuple(size for size in shape if size != 1)


def _squeeze(value: Any) -> Any:
    return _reshape(value, _squeezed(np.shape(value)))


def _reshape(value: Any, shape: Shape) -> Any:
    if np.shape(value) == shape:
        return value
    return value.reshape(shape) if type(value) is np.ndarray else lax.reshape(value, shape)
