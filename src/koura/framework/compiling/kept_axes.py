"""Which of JAX's operations treat every row along an axis alike and apart, and where that axis ends up."""

import math
from collections.abc import Sequence
from typing import Any

from jax.extend.core import JaxprEqn

from koura.framework.compiling.equations import BY_ELEMENT, REDUCTIONS

_REDUCING = {"argmax", "argmin", *REDUCTIONS}
_ALONG_ONE_AXIS = {"cummax", "cummin", "cumprod", "cumsum", "split"}


def kept_axis(equation: JaxprEqn, axes: Sequence[int | None]) -> int | None:
    """The axis of the results whose nth row needs only the inputs' nth rows; None if there is none.

    `axes` has each input's own axis, or None for one that must then be the same for all rows.
    """
    name, params = equation.primitive.name, equation.params
    shapes: list[tuple[int, ...]] = [getattr(atom.aval, "shape", ()) for atom in equation.invars]
    if name == "dot_general":
        return _of_product(shapes, axes, *params["dimension_numbers"])
    axis, *others = {axis for axis in axes if axis is not None}
    plain = [shape for shape, own in zip(shapes, axes, strict=True) if own is None]
    if others:
        return None
    if name in BY_ELEMENT:
        return axis if all(not shape or shape[axis] == 1 for shape in plain) else None
    if name == "pad":
        return axis if not any(params["padding_config"][axis]) else None
    if name == "gather":
        return None if axes[1] is not None else _of_gather(equation, shapes[0], axis)
    return None if plain else _of_rearrangement(name, params, shapes[0], axis)


def resized(equation: JaxprEqn, axis: int, kept: int, rows: int) -> dict[str, Any]:
    """The operation's settings for another number of rows, on its first input's axis and its results'."""
    params = dict(equation.params)
    for key, at in (("shape", kept), ("new_sizes", kept), ("limit_indices", axis), ("slice_sizes", axis)):
        if key in params:
            params[key] = (*params[key][:at], rows, *params[key][at + 1 :])
    return params


def _of_rearrangement(name: str, params: dict[str, Any], shape: tuple[int, ...], axis: int) -> int | None:
    if name in _REDUCING:
        return _without(params["axes"], axis)
    if name in _ALONG_ONE_AXIS:
        return None if params["axis"] == axis else axis
    match name:
        case "broadcast_in_dim":
            return params["broadcast_dimensions"][axis]
        case "transpose":
            return params["permutation"].index(axis)
        case "squeeze":
            return _without(params["dimensions"], axis)
        case "unstack":
            return _without([params["axis"]], axis)
        case "stack":
            return axis + (axis >= params["axis"])
        case "concatenate" if params["dimension"] != axis:
            return axis
        case "rev" if axis not in params["dimensions"]:
            return axis
        case "slice" if (params["start_indices"][axis], params["limit_indices"][axis]) == (0, shape[axis]):
            return axis if not params["strides"] or params["strides"][axis] == 1 else None
        case "reshape" if params["dimensions"] is None:
            sizes, outer = params["new_sizes"], math.prod(shape[:axis])
            found = (
                at for at, size in enumerate(sizes) if (math.prod(sizes[:at]), size) == (outer, shape[axis])
            )
            return next(found, None)
    return None


def _of_product(
    shapes: Sequence[tuple[int, ...]], axes: Sequence[int | None], summed: Any, batched: Any
) -> int | None:
    """A product has the batched axes, then the left's own, then the right's."""
    left, right = axes
    if left is not None and right is not None:
        pairs = list(zip(*batched, strict=True))
        return pairs.index((left, right)) if (left, right) in pairs else None
    side, axis = next((side, axis) for side, axis in enumerate(axes) if axis is not None)
    own = _without([*summed[side], *batched[side]], axis)
    return None if own is None else own + (len(shapes[0]) - len(summed[0]) if side else len(batched[0]))


def _of_gather(equation: JaxprEqn, shape: tuple[int, ...], axis: int) -> int | None:
    numbers = equation.params["dimension_numbers"]
    if axis in numbers.start_index_map or equation.params["slice_sizes"][axis] != shape[axis]:
        return None
    own = _without([*numbers.collapsed_slice_dims, *numbers.operand_batching_dims], axis)
    return None if own is None else numbers.offset_dims[own]


def _without(removed: Sequence[int], axis: int) -> int | None:
    return None if axis in removed else axis - sum(other < axis for other in removed)
