"""Arithmetic on named values. A formula is parsed and walked, never executed."""

import ast
import functools
import importlib
import re
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from koura.errors import nearest
from koura.limits import MAX_FORMULA_LENGTH

_NAME = re.compile(r"(?<![\w.])(?!(?:and|or)\b)[^\W\d]\w*(?:\.\w+)*(?![\w.]|\s*\()")
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.And: "logical_and",
    ast.Or: "logical_or",
}
# name: (array function, number of arguments)
_FUNCTIONS = {
    "exp": ("exp", 1),
    "log": ("log", 1),
    "sqrt": ("sqrt", 1),
    "abs": ("abs", 1),
    "min": ("minimum", 2),
    "max": ("maximum", 2),
    "logistic": ("expit", 1),
    "normal_cdf": ("ndtr", 1),
}
_SPECIAL = ("expit", "ndtr")  # SciPy's, and not NumPy's
_ALLOWED = "Use numbers, names, + - * / ^, comparisons, and, or, and " + ", ".join(_FUNCTIONS) + "."

# A number, a name, or (array function, *operands).
Node = float | str | tuple[Any, ...]


@attrs.frozen
class Formula:
    text: str
    names: tuple[str, ...]
    tree: Node

    @property
    def is_condition(self) -> bool:
        """True where the result is 1 or 0, so that its posterior mean is a probability."""
        return isinstance(self.tree, tuple) and self.tree[0].startswith(("less", "greater", "logical"))

    def evaluate(self, lookup: Callable[[str], Any], xp: Any) -> Any:
        """The value, with `xp` as the array library (numpy or jax.numpy)."""

        def walk(node: Node) -> Any:
            if isinstance(node, str):
                return lookup(node)
            if isinstance(node, tuple):
                library = _special(xp) if node[0] in _SPECIAL else xp
                return getattr(library, node[0])(*map(walk, node[1:])) * 1.0
            return node

        with np.errstate(all="ignore"):
            return walk(self.tree)


def _special(xp: Any) -> Any:
    return importlib.import_module("scipy.special" if xp is np else "jax.scipy.special")


def parse_formula(text: str) -> Formula:
    """Raises ValueError, with a cause that a user can act on."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise ValueError(f"a formula may have at most {MAX_FORMULA_LENGTH} characters")
    names: list[str] = []

    def stand_in(match: re.Match[str]) -> str:
        names.append(match.group())
        return f"_{len(names) - 1}"

    try:
        source = _NAME.sub(stand_in, " ".join(text.split())).replace("^", "**")
        tree = _translate(ast.parse(source, mode="eval").body, names)
    except (RecursionError, MemoryError):
        raise ValueError(
            "the formula has too many terms; name some of them as a formula of their own"
        ) from None
    except (SyntaxError, OverflowError):
        raise ValueError(f"{text!r} is neither a number nor a formula. {_ALLOWED}") from None
    return Formula(text, tuple(dict.fromkeys(names)), tree)


def _translate(node: ast.expr, names: list[str]) -> Node:
    def call(function: str, *operands: ast.expr) -> Node:
        return (function, *(_translate(operand, names) for operand in operands))

    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name(id=name) if re.fullmatch(r"_\d+", name) and int(name[1:]) < len(names):
            return names[int(name[1:])]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return call(_OPERATORS[type(op)], operand)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return call(_OPERATORS[type(op)], left, right)
        case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
            return call(_OPERATORS[type(op)], left, right)
        case ast.BoolOp(op=op, values=values):
            parts = [_translate(value, names) for value in values]
            return functools.reduce(lambda left, right: (_OPERATORS[type(op)], left, right), parts)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in _FUNCTIONS:
                raise ValueError(f"there is no function {name!r}. {nearest(name, _FUNCTIONS)}")
            function, count = _FUNCTIONS[name]
            if len(arguments) != count:
                raise ValueError(f"{name}() takes {count} argument(s)")
            return call(function, *arguments)
    raise SyntaxError
