"""Model formulas that cannot run code.

Formulaic splits a formula into terms, which evaluates nothing. Each factor is then read here, against a
fixed list of transforms. The formulas that formulaic goes on to evaluate are written by this module from
made-up column names and whole numbers, so they hold none of the user's text.
"""

import ast
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import formulaic
import numpy as np
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from koura.errors import InputError, Problem

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.positive,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "exp": np.exp,
}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
}
# A basis's name: the keyword for its number of columns, the fewest it can have, and formulaic's call.
BASES = {
    "poly": ("degree", 1, "poly({}, degree={})"),
    "bs": ("df", 3, "bs({}, df={})"),
    "cr": ("df", 2, "cr({}, df={}, constraints='center')"),
}
WIDEST_BASIS = 20
LONGEST_FORMULA = 1000
MOST_TERMS = 500
_HIGHEST_POWER = 5
_MOST_PRODUCTS = 20_000  # that a power may be multiplied out to, before like terms are merged
ALLOWED = (
    "A formula may hold only column names (in `backticks` if they have spaces, dots or signs), C(column), "
    f"poly(x, 2), bs(x, df=4), cr(x, df=4), and arithmetic inside {', '.join(f'{f}()' for f in FUNCTIONS)}."
)

Columns = Mapping[str, np.ndarray]
Arithmetic = Callable[[Columns], Any]


@attrs.frozen
class Factor:
    """One variable of a formula, such as `C(vessel)`, `depth` or `poly(log(depth), 2)`."""

    name: str
    kind: str = attrs.field(eq=False)  # "levels", "column" (levels if it is text), "number" or a basis
    columns: tuple[str, ...] = attrs.field(eq=False)
    compute: Arithmetic = attrs.field(eq=False)
    width: int = attrs.field(eq=False, default=1)

    def code(self, key: str) -> str:
        """What formulaic evaluates, given the made-up name of the column that holds the values."""
        return BASES[self.kind][2].format(key, self.width) if self.kind in BASES else key


Term = tuple[Factor, ...]


def term_name(term: Term) -> str:
    return ":".join(factor.name for factor in term)


def parse_formula(text: str) -> tuple[Factor, tuple[Term, ...]]:
    """The response and the terms of `response ~ terms`. The intercept is always there, so is not listed."""
    left, tilde, right = text.partition("~")
    if not (tilde and left.strip()):
        raise _fault(text, 'write it as response ~ terms, such as "cpue ~ C(year) + C(vessel)"')
    if len(text) > LONGEST_FORMULA:
        raise _fault(text[:40] + "...", f"it is longer than {LONGEST_FORMULA} characters")
    response = _read_factor(left.strip(), lookup=re.fullmatch(r"[\w.]+", left.strip()) is not None)
    if re.match(r"log(10)?\s*\(", response.name):
        raise _fault(response.name, "give the catch rate itself, because the family takes its logarithm")
    if response.kind not in ("column", "number"):
        raise _fault(response.name, "the response must be a column or arithmetic, such as catch / effort")
    return response, parse_terms(right)


def parse_terms(text: str) -> tuple[Term, ...]:
    """The terms of a formula's right-hand side."""
    if "|" in re.sub(r"`[^`]*`", "", text):
        raise _fault(text, "random effects are not supported; use a fixed effect such as C(vessel)")
    # Formulaic would spend for ever multiplying out (a + b)**99.
    powers = re.findall(r"(?:\*\*|\^)[\s(+]*(\d+)", text)
    if any(int(power) > _HIGHEST_POWER for power in powers):
        raise _fault(text, f"a power may be at most {_HIGHEST_POWER}")
    right = text.strip().removeprefix("~")
    try:
        _count_terms(DefaultFormulaParser().get_ast(right), text)
        parsed = formulaic.Formula(right, _ordering="none")
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise _fault(text, f"it cannot be read ({reason}). {ALLOWED}") from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise _fault(text, "it must have only one ~")
    terms = []
    for term in parsed:
        if str(term) == "1":
            continue
        lookups = [factor.eval_method.value == "lookup" for factor in term.factors]
        terms.append(tuple(map(_read_factor, (factor.expr for factor in term.factors), lookups)))
    return tuple(terms)


def _count_terms(node: object, text: str) -> int:
    """The most terms that a node can multiply out to. Each `*` may double them, so this is asked first."""
    if not isinstance(node, ASTNode):
        return 1
    counts, products = [_count_terms(argument, text) for argument in node.args], 0
    match node.operator.symbol, counts:
        case "*", [left, right]:
            count = left + right + left * right
        case ":", [left, right]:
            count = left * right
        case "-", [left, _]:
            count = left
        case "**" | "^", [left, _]:
            power = int(exponent) if (exponent := str(node.args[1])).isdigit() else _HIGHEST_POWER
            count, products = sum(math.comb(left, size + 1) for size in range(power)), left**power
        case _:
            count = sum(counts)
    if count > MOST_TERMS or products > _MOST_PRODUCTS:
        cause = (
            f"it multiplies out past the limit of {MOST_TERMS} terms; list those wanted, as in a + b + a:b"
        )
        raise _fault(text, cause)
    return count


def _read_factor(text: str, lookup: bool) -> Factor:
    if lookup:
        return Factor(text, "column", (text,), lambda columns: columns[text])
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        quoted[key := f"_quoted_{len(quoted)}"] = match[1]
        return key

    try:
        tree = ast.parse(re.sub(r"`([^`]*)`", stand_in, text), mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        raise _fault(text, f"it cannot be read. {ALLOWED}") from None
    used: list[str] = []

    def arithmetic(node: ast.expr) -> Arithmetic:
        match node:
            case ast.Name(id=name):
                used.append(column := quoted.get(name, name))
                return lambda columns: columns[column]
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return lambda _: float(number)
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in OPERATORS:
                function, arguments = OPERATORS[type(operator)], [operand]
            case ast.BinOp(left=first, op=operator, right=second) if type(operator) in OPERATORS:
                function, arguments = OPERATORS[type(operator)], [first, second]
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
                function, arguments = FUNCTIONS[name], [argument]
            case ast.Call(func=ast.Name(id="offset")):
                raise _fault(text, "offsets are not supported; write the response as catch / effort")
            case _:
                raise _fault(text, f"this is not allowed. {ALLOWED}")
        parts = [arithmetic(argument) for argument in arguments]
        return lambda columns: function(*(part(columns) for part in parts))

    kind, width = "column" if isinstance(tree, ast.Name) else "number", 1
    match tree:
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name() as inner], keywords=[]):
            kind, tree = "levels", inner
        case ast.Call(func=ast.Name(id=name), args=[first, *_]) if name in BASES:
            kind, width, tree = name, _basis_width(text, name, tree), first
    compute = arithmetic(tree)
    if not used:
        raise _fault(text, "it names no column")
    return Factor(text, kind, tuple(dict.fromkeys(used)), compute, width)


def _basis_width(text: str, name: str, call: ast.Call) -> int:
    keyword, fewest, _ = BASES[name]
    given = [*call.args[1:], *(item.value if item.arg == keyword else None for item in call.keywords)]
    match given:
        case [ast.Constant(value=int() as width)] if fewest <= width <= WIDEST_BASIS:
            return int(width)
    raise _fault(text, f"write {name}(x, {keyword}=N), with N a whole number from {fewest} to {WIDEST_BASIS}")


def _fault(place: str, cause: str) -> InputError:
    return InputError(Problem("formula", repr(place.strip()), cause))
