"""Runs a traced program one operation at a time, for passes that change how some are done."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from jax.extend.core import Jaxpr, JaxprEqn, Literal

Apply = Callable[[JaxprEqn, list[Any]], list[Any]]

# The names of operations of two kinds.
BY_ELEMENT = {
    *("abs", "add", "add_any", "div", "mul", "neg", "rem", "sign", "sub"),
    *("ceil", "clamp", "floor", "max", "min", "round"),
    *("exp", "expm1", "integer_pow", "log", "log1p", "logistic", "pow", "rsqrt", "sqrt", "square", "tanh"),
    *("atan", "cos", "digamma", "erf", "erf_inv", "erfc", "igamma", "igammac", "lgamma", "sin"),
    *("and", "eq", "ge", "gt", "is_finite", "le", "lt", "ne", "not", "or", "select_n"),
    *("convert_element_type", "copy", "stop_gradient"),
}
REDUCTIONS = {f"reduce_{how}" for how in ("and", "max", "min", "or", "prod", "sum")}


def applied(equation: JaxprEqn, given: Iterable[Any], **changes: Any) -> list[Any]:
    """The results of a traced operation for these inputs, with any changes to its settings."""
    primitive = equation.primitive
    with equation.ctx.manager:
        results = primitive.bind(*given, **primitive.get_bind_params(equation.params | changes))
    return results if primitive.multiple_results else [results]


def evaluated(
    equations: Iterable[JaxprEqn],
    inputs: Mapping[Any, Any],
    results: Sequence[Any],
    apply: Apply = applied,
    literal: Callable[[Any], Any] = lambda value: value,
) -> list[Any]:
    """The values of `results`, given those of the variables that the equations read and do not make."""
    known = dict(inputs)

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [literal(atom.val) if isinstance(atom, Literal) else known[atom] for atom in atoms]

    for equation in equations:
        known.update(zip(equation.outvars, apply(equation, read(equation.invars)), strict=True))
    return read(results)


def inputs_of(program: Jaxpr, values: Iterable[Any]) -> dict[Any, Any]:
    """By variable, the values of its constants and then of its arguments."""
    return dict(zip([*program.constvars, *program.invars], values, strict=True))


def shape_of(atom: Any) -> tuple[int, ...]:
    return atom.aval.shape


def dtype_of(atom: Any) -> Any:
    return atom.aval.dtype


def variables(atoms: Iterable[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]


def needed(equations: Sequence[JaxprEqn], results: Iterable[Any]) -> list[JaxprEqn]:
    """Those that lead to these results, or have effects."""
    wanted, kept = set(variables(results)), []
    for equation in reversed(equations):
        if equation.effects or not wanted.isdisjoint(equation.outvars):
            wanted.update(variables(equation.invars))
            kept.append(equation)
    return kept[::-1]


def steady_parts(program: Jaxpr, steady: Iterable[Any]) -> tuple[list[JaxprEqn], list[JaxprEqn], set[Any]]:
    """The operations that follow from these variables alone; the others; and all that is then known."""
    known, following, others = set(steady), [], []
    for equation in program.eqns:
        if known.issuperset(variables(equation.invars)):
            known.update(equation.outvars)
            following.append(equation)
        else:
            others.append(equation)
    return following, others, known
