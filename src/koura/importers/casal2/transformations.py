"""@parameter_transformation: new numbers to estimate, of which the model's become formulas."""

import math

import attrs
import numpy as np

from koura.framework.components.formula import parse_formula
from koura.importers.casal2.addresses import Address, numbers_at, read_addresses
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.layout import number_text
from koura.importers.numbers import Formula, Number, formula

_MOST_TERMS = 30  # in one formula


@attrs.frozen
class Form:
    """In the formulas, x and y are the model's numbers, and {0} and {1} the new ones."""

    forward: dict[str, str]  # by Casal2's name for each new number
    back: tuple[str, ...]
    jacobian: str | None = None  # what Casal2 adds where the prior is on the restored values


_ROOT = Form({"sqrt_parameter": "sqrt(x)"}, ("{0}^2",), "-log(2 * {0})")
_FORMS = {
    "log": Form({"log_parameter": "log(x)"}, ("exp({0})",), "-{0}"),
    "inverse": Form({"inverse_parameter": "1 / x"}, ("1 / {0}",), "2 * log({0})"),
    "sqrt": _ROOT,
    "square_root": _ROOT,
    "difference": Form({"first_parameter": "x", "difference_parameter": "x - y"}, ("{0}", "{0} - {1}")),
    "average_difference": Form(
        {"average_parameter": "(x + y) / 2", "difference_parameter": "x - y"},
        ("{0} + {1} / 2", "{0} - {1} / 2"),
    ),
    "log_sum": Form(
        {"log_total_parameter": "log(x + y)", "total_proportion_parameter": "x / (x + y)"},
        ("exp({0}) * {1}", "exp({0}) * (1 - {1})"),
        "2 * {0} - log(2)",
    ),
    "orthogonal": Form(
        {"product_parameter": "x * y", "quotient_parameter": "x / y"}, ("sqrt({0} * {1})", "sqrt({0} / {1})")
    ),
    "sum_to_one": Form({"proportion_parameter": "x"}, ("{0}", "1 - {0}")),
}


def read_transformation(draft: Draft, block: Block) -> None:
    kind = block.option("type", (*_FORMS, "logistic", "simplex"))
    on_restored = block.switch("prior_applies_to_restored_parameters", False)
    addresses = read_addresses(draft, block, "parameters")
    targets = [number for address in addresses for number in numbers_at(draft, address)]
    if len(set(targets)) < len(targets) or any(number.definition for number in targets):
        raise block.error("parameters", "names a value that is already transformed or varies by year")
    if kind == "simplex":
        return _simplex(draft, block, addresses, targets, on_restored)
    form = _logistic(draft, block, on_restored) if kind == "logistic" else _FORMS[kind]
    if len(targets) != len(form.back):
        raise block.error("parameters", f"{kind} takes {len(form.back)}, and this names {len(targets)}")
    if on_restored and kind in ("orthogonal", "sum_to_one"):
        block.refuse("prior_applies_to_restored_parameters", f"Casal2 does not allow this for {kind}")
    given = dict(zip("xy", (number.value for number in targets), strict=False))
    if kind == "sum_to_one" and not math.isclose(total := sum(given.values()), 1, abs_tol=1e-5):
        block.refuse("parameters", f"their values add up to {total:g}, not 1")
    if kind == "difference" and block.has(key := "difference_parameter"):  # it replaces the second value
        given["y"] = given["x"] - block.number(key)
    new = []
    for key, text in form.forward.items():
        name = block.label if len(form.forward) == 1 else f"{block.label}_{key.removesuffix('_parameter')}"
        new.append(Number(_start(block, text, given), name))
        block.estimable[key] = {"": new[-1]}
    if kind == "difference":
        block.estimable["parameter"] = block.estimable["first_parameter"]
    for number, text in zip(targets, form.back, strict=True):
        number.definition = Formula(text, tuple(new))
    if on_restored and len(targets) == 1:
        draft.restored[new[0]] = targets[0]
    if on_restored and form.jacobian:
        _add_jacobian(draft, block, formula(form.jacobian, *new))
    return None


def _logistic(draft: Draft, block: Block, on_restored: bool) -> Form:
    low, high = (f"({number_text(block.number(key))})" for key in ("lower_bound", "upper_bound"))
    if on_restored:
        draft.note(
            f"For {block}, Casal2 adds the Jacobian itself and not its negative log. Koura does the same."
        )
    return Form(
        {"logistic_parameter": f"log((x - {low}) / ({high} - x))"},
        (f"{low} + ({high} - {low}) / (1 + exp(-{{0}}))",),
        f"({high} - {low}) / (2 + exp({{0}}) + exp(-{{0}}))",
    )


def _simplex(
    draft: Draft, block: Block, addresses: list[Address], targets: list[Number], on_restored: bool
) -> None:
    """Stick-breaking: each value in turn takes a share of what is left, and the last takes the rest."""
    count, values = len(targets), [number.value for number in targets]
    if count < 2 or min(values) <= 0:
        raise block.error("parameters", "a simplex needs at least two values, all above zero")
    total = 1 if block.switch("sum_to_one", True) else count
    if total == 1 and not math.isclose(sum(values), 1, abs_tol=1e-5):
        block.refuse("sum_to_one", f"is true, but the values add up to {sum(values):g}")
    left, new = Number(total), {}
    for at, number in enumerate(targets[:-1]):
        later = count - 1 - at
        free = new[str(at + 1)] = Number(
            math.log(later * values[at] / sum(values[at + 1 :])), f"{block.label}_{at + 1}"
        )
        number.definition = Formula(f"{{0}} / (1 + {later} * exp(-{{1}}))", (left, free))
        left = formula(f"{{0}} / (1 + exp({{1}}) / {later})", left, free, name=f"{block.label}_left_{at + 1}")
    targets[-1].definition = left.definition
    if on_restored:
        new[str(count)] = Number(0)  # it only carries the last value's prior
        draft.restored |= zip(new.values(), targets, strict=True)
        draft.dummies.add(new[str(count)])
        draft.made[block] = addresses[0] if len(addresses) == 1 else None
        for first in range(0, count, _MOST_TERMS):
            some = targets[first : first + _MOST_TERMS]
            logs = " + ".join(f"log({{{at}}})" for at in range(len(some)))
            _add_jacobian(draft, block, formula(f"{len(some)} * log({total}) - ({logs})", *some))
    block.estimable["simplex"] = new


def _add_jacobian(draft: Draft, block: Block, term: Number) -> None:
    draft.add(
        "penalty",
        draft.name("penalty", f"{block.label}_jacobian"),
        block.place,
        {"type": "formula", "formula": term},
    )


def _start(block: Block, text: str, given: dict[str, float]) -> float:
    if not math.isfinite(value := float(parse_formula(text).evaluate(given.__getitem__, np))):
        raise block.error("parameters", "the values given to these lie outside what this type can transform")
    return value
