"""The numbers of a model that is being translated, which may yet be estimated or tied to one another."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from koura.framework.components.formula import parse_formula
from koura.importers.layout import number_text

_MOST_ENTRIES = 16  # a fixed vector with more different stretches is written as a list
_UNSET = {"prior": {"type": "uniform"}, "phase": 1}


@attrs.define(eq=False)
class Number:
    value: float
    name: str = ""  # what to call it if several keys share it
    estimate: dict[str, Any] | None = None  # its bounds, prior and phase, as a model file has them
    same_as: "Number | None" = None
    definition: "Formula | Vector | None" = None  # what it stands for, in place of its value

    @property
    def leader(self) -> "Number":
        return self.same_as or self


@attrs.frozen(eq=False)
class Formula:
    text: str  # with {0}, {1} and so on for its numbers
    numbers: tuple[Number, ...]


def formula(text: str, *numbers: Number, name: str = "") -> Number:
    return Number(0, name, definition=Formula(text, numbers))


@attrs.frozen(eq=False)
class Vector:
    by: str
    cells: "dict[str, Number | Vector]"  # for every level, in order
    keep_axis: bool = False  # even where all are equal


def settle(tree: dict[str, Any], name_for: Callable[[str], str]) -> tuple[dict[str, Any], set[Number]]:
    """The tree in plain values, and the numbers that it holds.

    An estimate or formula that several keys use moves to [parameter], under a name from `name_for`. So does
    an estimate that a formula uses, and a number that stands for a vector.
    """
    _work_out(tree, set())
    uses: Counter[Number] = Counter()
    _count(tree, uses)
    shared = {
        number: name_for(number.name)
        for number, count in uses.items()
        if isinstance(number.definition, Vector) or (count > 1 and _is_live(number))
    }
    plain = _plain(tree, shared)
    named = {name: _written_out(number, shared) for number, name in shared.items()}
    plain["parameter"] = plain.get("parameter", {}) | named
    return plain, set(uses)


def _is_live(number: Number) -> bool:
    return bool(number.estimate or number.definition)


def _work_out(node: Any, done: set[Number]) -> None:
    """Replaces each definition that depends on nothing estimated, and does not vary, with its value."""
    if isinstance(node, Vector | dict):
        for inner in (node.cells if isinstance(node, Vector) else node).values():
            _work_out(inner, done)
    elif isinstance(node, Number) and (number := node.leader) not in done:
        done.add(number)
        if isinstance(definition := number.definition, Vector):
            _work_out(definition, done)
            if isinstance(only := _entries(definition).get(""), Number):
                number.definition = definition = Formula("{0}", (only,))
        if isinstance(definition, Formula):
            _work_out(dict(enumerate(definition.numbers)), done)
            if not any(_is_live(one.leader) for one in definition.numbers):
                value = parse_formula(_text(definition, {})).evaluate(float, np)
                number.value, number.definition = float(value), None


def _count(node: Any, uses: Counter[Number], times: int = 1) -> None:
    for number in _numbers(node):
        uses[number] += times
        if uses[number] > times:
            continue
        if isinstance(number.definition, Formula):  # whose numbers need names
            _count(dict(enumerate(number.definition.numbers)), uses, 2)
        else:
            _count(number.definition, uses)


def _text(definition: Formula, shared: dict[Number, str]) -> str:
    def term(number: Number) -> str:
        if number in shared:
            return f"parameter.{shared[number]}"
        return f"({number_text(number.value)})" if number.value < 0 else number_text(number.value)

    return definition.text.format(*(term(one.leader) for one in definition.numbers))


def _written_out(number: Number, shared: dict[Number, str]) -> Any:
    if isinstance(number.definition, Formula):
        return _text(number.definition, shared)
    if number.definition:
        return _vector(number.definition, shared)
    return {"start": number.value, **number.estimate} if number.estimate else number.value


def _identity(cell: Number | Vector) -> Any:
    """Equal for cells that can be written as one."""
    if isinstance(cell, Vector):
        return cell.by, tuple(map(_identity, cell.cells.values()))
    return cell.leader if _is_live(cell.leader) else cell.leader.value


def _entries(vector: Vector) -> dict[str, Number | Vector]:
    """Its cells, with stretches of equal years or bins as ranges. The key "" stands for all of it."""
    runs = [list(run) for _, run in itertools.groupby(vector.cells.items(), lambda item: _identity(item[1]))]
    if len(runs) == 1 and not vector.keep_axis:
        return {"": runs[0][0][1]}
    if vector.by not in ("year", "bin"):
        return vector.cells
    return {run[0][0] if len(run) == 1 else f"{run[0][0]}-{run[-1][0]}": run[0][1] for run in runs}


def _numbers(node: Any) -> Iterator[Number]:
    if isinstance(node, Number):
        yield node.leader
    elif isinstance(node, Vector | dict):
        for inner in (_entries(node) if isinstance(node, Vector) else node).values():
            yield from _numbers(inner)


def _plain(node: Any, shared: dict[Number, str]) -> Any:
    if isinstance(node, dict):
        return {key: _plain(inner, shared) for key, inner in node.items() if inner is not None}
    if isinstance(node, Vector):
        return _vector(node, shared)
    if not isinstance(node, Number):
        return node
    number = node.leader
    return f"parameter.{shared[number]}" if number in shared else _written_out(number, shared)


def _vector(vector: Vector, shared: dict[Number, str]) -> Any:
    cells = _entries(vector)
    if "" in cells:
        return _plain(cells[""], shared)
    inner = next(iter(cells.values()))
    if isinstance(inner, Vector):  # two axes, of fixed numbers
        rows = {level: _plain(row.cells, shared) for level, row in cells.items() if isinstance(row, Vector)}
        return {"by": [vector.by, inner.by], **rows}
    entries = _plain(cells, shared)
    values = [cell.leader.value for cell in vector.cells.values() if isinstance(cell, Number)]
    if len(entries) > _MOST_ENTRIES and not any(isinstance(entry, dict | str) for entry in entries.values()):
        return {"by": vector.by, "value": values}
    single = {
        level: entry for level, entry in entries.items() if isinstance(entry, dict) and level in vector.cells
    }
    if len(single) < 3:
        return {"by": vector.by, **entries}
    # What most of the estimates have in common is written once, and only the others are listed.
    rules = [{key: value for key, value in entry.items() if key != "start"} for entry in single.values()]
    usual, starts = max(rules, key=rules.count), {entry["start"] for entry in single.values()}
    written = {"by": vector.by, "start": starts.pop() if len(starts) == 1 else values, **usual}
    for level, entry in entries.items():
        if isinstance(entry, dict):
            whole = {key: unset for key, unset in _UNSET.items() if key in usual} | entry
            entry = {key: value for key, value in whole.items() if usual.get(key) != value}
        if level not in single or len(entry) > 1:
            written[level] = entry
    return written
