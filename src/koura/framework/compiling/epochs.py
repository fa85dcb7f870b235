"""Computes an array that changes only now and then once for each epoch, and not once for each year.

`marked` says where a key's rows repeat. `once_an_epoch` runs a traced program, and follows those repeats
through each operation that treats every year alike. Any other operation gets its inputs in full, so the
result is always that of the program as it was written.
"""

from collections.abc import Sequence
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from koura.framework.compiling.equations import applied, evaluated, inputs_of, shape_of
from koura.framework.compiling.kept_axes import kept_axis, resized
from koura.framework.compiling.steady_products import scan_with_steady_products

_MARK = "rows of an array of {axes} axes change at "
_CHECKPOINTS = ("remat2", "checkpoint")
_CALLS = ("jit", *_CHECKPOINTS)


@attrs.define(eq=False)
class _Repeats:
    """An array, as one row for each run of equal rows along an axis."""

    rows: jax.Array
    axis: int
    starts: tuple[int, ...]
    length: int
    _whole: jax.Array | None = None

    @property
    def row_of_each(self) -> np.ndarray:
        return np.searchsorted(self.starts, np.arange(self.length), side="right") - 1

    def at(self, starts: tuple[int, ...]) -> jax.Array:
        """The rows of runs that divide its own."""
        return (
            self.rows
            if starts == self.starts
            else _take(self.rows, self.row_of_each[list(starts)], self.axis)
        )

    def whole(self) -> jax.Array:
        if self._whole is None:
            self._whole = _take(self.rows, self.row_of_each, self.axis)
        return self._whole


def is_worth_following(starts: Sequence[int], length: int) -> bool:
    return 2 * len(starts) <= length


def marked(array: Any, starts: Sequence[int]) -> Any:
    """The same array, known to change along its first axis only at these rows, the first of which is 0."""
    if not isinstance(array, jax.core.Tracer) or not is_worth_following(starts, len(array)):
        return array
    return checkpoint_name(array, _MARK.format(axes=array.ndim) + " ".join(map(str, starts)))


def once_an_epoch(program: Jaxpr, constants: Sequence[Any], *arguments: Any) -> list[Any]:
    """As `jax.core.eval_jaxpr`."""
    lengths = {shape_of(equation.outvars[0])[0] for equation in program.eqns if _starts_in(equation)}
    return [_whole(result) for result in _run(program, [*constants, *arguments], lengths)]


def _run(program: Jaxpr, inputs: Sequence[Any], lengths: set[int]) -> list[Any]:
    def apply(equation: JaxprEqn, given: list[Any]) -> list[Any]:
        return _following(equation, given, lengths) or applied(equation, [_whole(one) for one in given])

    return evaluated(program.eqns, inputs_of(program, inputs), program.outvars, apply)


def _following(equation: JaxprEqn, given: list[Any], lengths: set[int]) -> list[Any] | None:
    """An operation's results, if it can begin repeats or make use of them."""
    name, params = equation.primitive.name, equation.params
    if starts := _starts_in(equation):
        whole = _whole(given[0])
        return [_Repeats(_take(whole, np.array(starts), 0), 0, starts, len(whole))]
    if name == "scan":
        return _scanned(equation, given)
    if not any(isinstance(one, _Repeats) for one in given):
        return _alike_in_all_years(equation, given, lengths) if name == "broadcast_in_dim" else None
    if name in _CALLS:
        return _called(params["jaxpr"], given, lengths)
    if name == "gather" and (picked := _picked(equation, *given)) is not None:
        return picked
    repeating = [one for one in given if isinstance(one, _Repeats)]
    axis = kept_axis(equation, [one.axis if isinstance(one, _Repeats) else None for one in given])
    starts, length = tuple(sorted({start for one in repeating for start in one.starts})), repeating[0].length
    if axis is None or not is_worth_following(starts, length):
        return None
    rows = [one.at(starts) if isinstance(one, _Repeats) else one for one in given]
    results = applied(equation, rows, **resized(equation, repeating[0].axis, axis, len(starts)))
    return [_Repeats(result, axis, starts, length) for result in results]


def _alike_in_all_years(equation: JaxprEqn, given: list[Any], lengths: set[int]) -> list[Any] | None:
    """A broadcast along the years, which may later be stacked with arrays that change."""
    shape, kept = equation.params["shape"], equation.params["broadcast_dimensions"]
    if (
        not shape
        or shape[0] not in lengths
        or (0 in kept and shape_of(equation.invars[0])[kept.index(0)] > 1)
    ):
        return None
    (row,) = applied(equation, given, **resized(equation, 0, 0, 1))
    return [_Repeats(row, 0, (0,), shape[0])]


def _called(inner: Any, given: Sequence[Any], lengths: set[int]) -> list[Any]:
    return _run(getattr(inner, "jaxpr", inner), [*getattr(inner, "consts", ()), *given], lengths)


def _scanned(equation: JaxprEqn, given: list[Any]) -> list[Any] | None:
    """Each step looks its rows up, so that the reverse pass adds up their derivatives as it goes."""
    body = equation.params["jaxpr"]
    steps = [at for at, atom in enumerate(equation.invars) if len(shape_of(atom)) > body.in_avals[at].ndim]
    tables = {at: given[at] for at in steps if isinstance(given[at], _Repeats) and given[at].axis == 0}
    if not steps or equation.params["reverse"] or not (tables or _multiplies(body.jaxpr)):
        return None
    carried = sum(
        len(shape_of(atom)) == aval.ndim for atom, aval in zip(equation.outvars, body.out_avals, strict=True)
    )
    fixed = [_whole(one) for one in given[: steps[0] - carried]]
    start = [_whole(one) for one in given[steps[0] - carried : steps[0]]]
    rows = {at: _whole(given[at]) for at in steps if at not in tables}
    epochs = {table.starts: table.row_of_each for table in tables.values()}

    def step(carry: list[Any], yearly: tuple[dict[int, Any], dict[Any, Any]]) -> tuple[list[Any], list[Any]]:
        found = yearly[0] | {
            at: jax.lax.dynamic_index_in_dim(
                table.rows, yearly[1][table.starts], keepdims=False, allow_negative_indices=False
            )
            for at, table in tables.items()
        }
        inputs = [*fixed, *carry, *(found[at] for at in steps)]
        results = [_whole(result) for result in _without_checkpoint(body, inputs)]
        return results[:carried], results[carried:]

    last, record = scan_with_steady_products(step, start, rows, epochs, equation.params["length"])
    return [*last, *record]


def _multiplies(program: Jaxpr) -> bool:
    """Whether it is a `lean_scan`'s step, with a matrix product."""
    inner = [one.params["jaxpr"] for one in program.eqns if one.primitive.name in _CHECKPOINTS]
    return any(one.primitive.name == "dot_general" for step in inner for one in step.eqns)


def _without_checkpoint(body: Any, given: list[Any]) -> list[Any]:
    """Or the rows that a step looked up would be stored for every year after all."""
    equations = body.jaxpr.eqns
    if len(equations) == 1 and equations[0].primitive.name in _CALLS and not body.consts:
        (call,), known = equations, dict(zip(body.jaxpr.invars, given, strict=True))
        if not any(isinstance(atom, Literal) for atom in (*call.invars, *body.jaxpr.outvars)):
            results = _called(call.params["jaxpr"], [known[atom] for atom in call.invars], set())
            known.update(zip(call.outvars, results, strict=True))
            return [known[atom] for atom in body.jaxpr.outvars]
    return _called(body, given, set())


def _picked(equation: JaxprEqn, table: Any, places: Any) -> list[Any] | None:
    """Picking by year becomes picking by epoch."""
    params = equation.params
    indexed = params["dimension_numbers"].start_index_map
    if not isinstance(table, _Repeats) or table.axis not in indexed or params["slice_sizes"][table.axis] > 1:
        return None
    if params["mode"] == jax.lax.GatherScatterMode.FILL_OR_DROP:
        return None
    places = jnp.asarray(_whole(places))
    epochs = jnp.take(table.row_of_each, places, mode="clip").astype(places.dtype)
    places = jnp.where(np.equal(indexed, table.axis), epochs, places)
    return applied(equation, [table.rows, places], unique_indices=False, indices_are_sorted=False)


def _take(array: jax.Array, rows: np.ndarray, axis: int) -> jax.Array:
    if array.shape[axis] == 1:
        return jnp.broadcast_to(array, (*array.shape[:axis], len(rows), *array.shape[axis + 1 :]))
    return jnp.take(array, rows, axis, mode="clip", indices_are_sorted=True)


def _starts_in(equation: JaxprEqn) -> tuple[int, ...]:
    """Those that it marks. A batch has one more axis, perhaps before the years, and so loses its mark."""
    if equation.primitive.name != "name":
        return ()
    name, mark = str(equation.params["name"]), _MARK.format(axes=len(shape_of(equation.outvars[0])))
    return tuple(map(int, name.removeprefix(mark).split())) if name.startswith(mark) else ()


def _whole(value: Any) -> Any:
    return value.whole() if isinstance(value, _Repeats) else value
