"""Arithmetic that writes a model file's formulas, and works out whatever is constant."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.special import expit, ndtr

from koura.importers.layout import number_text

_SUM, _PRODUCT, _ATOM = range(3)


@attrs.frozen
class Term:
    text: str
    names: tuple[str, ...] = ()  # of the [parameter] entries that it uses, once for each use
    binding: int = _ATOM
    # An estimate is written in its key only if its bounds lie within these.
    valid: tuple[float, float] = attrs.field(default=(0.0, math.inf), eq=False)

    def __add__(self, other: "Amount") -> "Amount":
        if not isinstance(other, Term) and other < 0:
            return self - (-other)
        return self if other == 0 else _joined(self, "+", other, _SUM)

    def __radd__(self, other: float) -> "Amount":
        return self if other == 0 else _joined(other, "+", self, _SUM)

    def __sub__(self, other: "Amount") -> "Amount":
        return self if other == 0 else _joined(self, "-", other, _SUM)

    def __rsub__(self, other: float) -> "Amount":
        return _joined(other, "-", self, _SUM)

    def __mul__(self, other: "Amount") -> "Amount":
        return 0.0 if other == 0 else self if other == 1 else _joined(self, "*", other, _PRODUCT)

    def __rmul__(self, other: float) -> "Amount":
        return 0.0 if other == 0 else self if other == 1 else _joined(other, "*", self, _PRODUCT)

    def __truediv__(self, other: "Amount") -> "Amount":
        return self if other == 1 else _joined(self, "/", other, _PRODUCT)

    def __rtruediv__(self, other: float) -> "Amount":
        return _joined(other, "/", self, _PRODUCT)

    def __neg__(self) -> "Term":
        return Term(f"-{_within(self, _PRODUCT)}", self.names, _SUM)


Amount = Any  # a float or a Term


def tidy(value: float) -> float:
    """Without the last digits that arithmetic leaves."""
    if not math.isfinite(value):
        raise ArithmeticError
    return float(f"{value:.13g}")


def signed(amount: Amount, lowest: float = -math.inf, highest: float = math.inf) -> Amount:
    """For a key whose range is not that of the positive numbers."""
    return attrs.evolve(amount, valid=(lowest, highest)) if isinstance(amount, Term) else amount


def _function(name: str, of_numbers: Callable[..., Any]) -> Callable[..., Amount]:
    def call(*amounts: Amount) -> Amount:
        if not any(isinstance(amount, Term) for amount in amounts):
            with np.errstate(all="ignore"):
                return tidy(float(of_numbers(*amounts)))
        return Term(f"{name}({', '.join(_within(amount, _SUM) for amount in amounts)})", _names(*amounts))

    return call


exp, log, largest = _function("exp", np.exp), _function("log", np.log), _function("max", max)
sqrt = _function("sqrt", np.sqrt)
logistic, normal_cdf = _function("logistic", expit), _function("normal_cdf", ndtr)


def _names(*amounts: Amount) -> tuple[str, ...]:
    return tuple(name for amount in amounts if isinstance(amount, Term) for name in amount.names)


def _within(amount: Amount, binding: int) -> str:
    if isinstance(amount, Term):
        return amount.text if amount.binding >= binding else f"({amount.text})"
    text = number_text(tidy(amount))
    return text if amount >= 0 or binding == _SUM else f"({text})"


def _joined(left: Amount, sign: str, right: Amount, binding: int) -> Term:
    text = f"{_within(left, binding)} {sign} {_within(right, binding + (sign in '-/'))}"
    return Term(text, _names(left, right), binding)
