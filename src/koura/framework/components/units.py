"""Units as words, and the unit of a formula."""

from collections import Counter
from collections.abc import Callable

from koura.framework.components.formula import Node

# By word, its power. A word that begins with UNKNOWN stands for a unit that nobody has named.
Powers = dict[str, float]
UNKNOWN = "?"
_SINGULAR = {"numbers": "animal", "thousands": "thousand", "millions": "million", "years": "year"}
_PLURAL = {one: many for many, one in _SINGULAR.items()}
_SHARES = 0.02, 50  # a factor beyond these is taken for a change of unit, as from kg to t


def powers_of(unit: str, otherwise: str = "") -> Powers:
    """Of "t per year", say. With no unit, `otherwise` names an unknown one, which cancels only itself."""
    if not unit:
        return {UNKNOWN + otherwise: 1} if otherwise else {}
    top, *below = (word.strip() for word in f" {unit}".split(" per "))
    return product({top: 1} if top else {}, Counter(_PLURAL.get(word, word) for word in below), -1)


def product(first: Powers, second: Powers | Counter[str], power: float = 1) -> Powers:
    """The first times a power of the second."""
    summed = {word: first.get(word, 0) + power * second.get(word, 0) for word in (*first, *second)}
    return {word: own for word, own in summed.items() if own}


def in_words(powers: Powers) -> str:
    """Empty if it has no unit, or an unknown one."""
    if not _is_known(powers):
        return ""

    def raised(word: str, power: float) -> str:
        return word if power == 1 else f"{word}^{power:g}"

    above = [raised(word, power) for word, power in powers.items() if power > 0]
    below = [
        f"per {raised(_SINGULAR.get(word, word), -power)}" for word, power in powers.items() if power < 0
    ]
    return " ".join([*above, *below])


def of_formula(node: Node, of_name: Callable[[str], Powers]) -> Powers:
    if not isinstance(node, tuple):
        return of_name(node) if isinstance(node, str) else {}
    operator, *operands = node
    parts = [of_formula(operand, of_name) for operand in operands]
    numbers = [operand for operand in operands if isinstance(operand, float)]
    unknown: Powers = {f"{UNKNOWN}{node}": 1}
    match operator:
        case "multiply" | "divide" if all(_SHARES[0] <= number <= _SHARES[1] for number in numbers):
            return product(parts[0], parts[1], 1 if operator == "multiply" else -1)
        case "power" if isinstance(operands[1], float):
            return product({}, parts[0], operands[1])
        case "sqrt":
            return product({}, parts[0], 0.5)
        case "negative" | "positive" | "abs":
            return parts[0]
        case "add" | "subtract" | "minimum" | "maximum":
            named = [part for part, one in zip(parts, operands, strict=True) if not isinstance(one, float)]
            known = [part for part in named if _is_known(part)] or named[:1] or [{}]
            return known[0] if known[0] == known[-1] else unknown
        case "exp" | "log" if not _is_known(parts[0]) or (operator == "log" and parts[0]):
            return unknown  # as of ln R0, whose exponential is no pure number
        case "multiply" | "divide" | "power":
            return unknown
    return {}  # comparisons, and functions of pure numbers


def _is_known(powers: Powers) -> bool:
    return not any(word.startswith(UNKNOWN) for word in powers)
