"""A Casal2 command block, whose subcommands are read by type and ticked off as they are read."""

import math
import re
from collections.abc import Sequence
from typing import Any

import attrs

from koura.errors import InputError, Problem, nearest
from koura.importers.draft import Place
from koura.importers.numbers import Number

_MOST_VALUES = 100_000
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I)
_SWITCHES = {"true": True, "t": True, "false": False, "f": False}


@attrs.frozen
class Line:
    file: str
    number: int
    words: tuple[str, ...]

    def problem(self, what: str, cause: str) -> Problem:
        return Problem(self.file, f"line {self.number}, {what}" if what else f"line {self.number}", cause)


@attrs.frozen
class Series:
    """Where a vector stands in the Koura model, for the penalties that name it."""

    address: str
    along: str
    labels: dict[str, Any]  # Casal2's index, and its year or age


@attrs.define(eq=False)
class Block:
    """A subcommand may be asked for under several spellings, separated by |."""

    command: str
    label: str
    start: Line
    lines: dict[str, Line] = attrs.field(factory=dict)  # by subcommand; a table's is "table NAME"
    rows: dict[str, list[Line]] = attrs.field(factory=dict)  # of each table
    asked: set[str] = attrs.field(factory=set)
    refused: list[Problem] = attrs.field(factory=list)
    # What @estimate can name, by subcommand and then index; a single number has the index "".
    estimable: dict[str, dict[str, Number]] = attrs.field(factory=dict)
    computed: dict[str, dict[str, Number]] = attrs.field(factory=dict)  # likewise, but only to be read
    series: dict[str, Series] = attrs.field(factory=dict)

    def __str__(self) -> str:
        return self.label if self.command == "value" else f"@{self.command} {self.label}".strip()

    @property
    def kind(self) -> str:
        """Its type, which is not ticked off."""
        return self.lines["type"].words[1].lower() if "type" in self.lines else ""

    @property
    def place(self) -> Place:
        return Place(self.start.file, self.start.number, str(self))

    def problem(self, key: str | Line | None, cause: str) -> Problem:
        if isinstance(key, Line):
            return key.problem(str(self), cause)
        found = key and self.spelling(key)
        return (
            self.lines[found].problem(f"{self}, {found}", cause)
            if found
            else self.start.problem(str(self), cause)
        )

    def error(self, key: str | Line | None, cause: str) -> InputError:
        return InputError(self.problem(key, cause))

    def refuse(self, key: str | Line | None, cause: str) -> None:
        """Stops the import, but only once the rest of the block has been read."""
        self.refused.append(self.problem(key, cause))

    def spelling(self, key: str) -> str | None:
        """The spelling that the block has."""
        self.asked.update(spellings := key.split("|"))
        found = [name for name in spellings if name in self.lines]
        if len(found) > 1:
            raise self.error(self.lines[found[1]], f"has both {found[0]} and {found[1]}; keep one")
        return found[0] if found else None

    def has(self, key: str) -> bool:
        return self.spelling(key) is not None

    def unread(self) -> list[Problem]:
        asked = sorted(self.asked)
        return [
            line.problem(f"{self}, {key}", f"this subcommand is not supported here. {nearest(key, asked)}")
            for key, line in self.lines.items()
            if key not in asked
        ]

    def raw(self, key: str) -> tuple[str, ...]:
        return self.lines[self._required(key)].words[1:]

    def words(self, key: str) -> list[str]:
        """With ranges and repeats written out."""
        return self._expanded(key, self.raw(key))

    def word(self, key: str, default: str | None = None) -> str:
        if default is not None and not self.has(key):
            return default
        if len(words := self.raw(key)) != 1:
            raise self.error(key, f"takes one value, not {len(words)}")
        return words[0]

    def option(self, key: str, supported: Sequence[str], default: str | None = None) -> str:
        if (word := self.word(key, default).lower()) not in supported:
            raise self.error(key, f"{word} is not supported. Koura can import: {', '.join(supported)}.")
        return word

    def switch(self, key: str, default: bool) -> bool:
        return self.as_switch(key, self.word(key, str(default)))

    def number(self, key: str, default: float | None = None) -> float:
        return self.as_number(key, self.word(key, None if default is None else str(default)))

    def integer(self, key: str, default: int | None = None) -> int:
        return self.as_integer(key, self.number(key, default))

    def numbers(self, key: str, count: int | None = None) -> list[float]:
        """With `count`, there must be that many, or one that stands for all."""
        return [self.as_number(key, word) for word in self.one_each(key, count)]

    def integers(self, key: str) -> list[int]:
        return [self.as_integer(key, value) for value in self.numbers(key)]

    def one_each(self, key: str, count: int | None) -> list[str]:
        words = self.words(key)
        if count is not None and len(words) not in (1, count):
            raise self.error(key, f"has {len(words)} values where {count} are needed")
        return words * count if count is not None and len(words) == 1 else words

    def scalar(self, key: str, default: float | None = None) -> Number:
        """A number that can be estimated."""
        number = Number(self.number(key, default), f"{self.label}_{key}")
        self.estimable[key] = {"": number}
        return number

    def vector(self, key: str, indices: Sequence[object], values: Sequence[float]) -> list[Number]:
        """Numbers that can be estimated, under the indices that Casal2 gives them."""
        if len(values) != len(indices):
            raise self.error(key, f"has {len(values)} values where {len(indices)} are needed")
        self.estimable[key] = {
            str(index): Number(value, f"{self.label}_{key}_{index}")
            for index, value in zip(indices, values, strict=True)
        }
        return list(self.estimable[key].values())

    def table(self, key: str) -> list[Line]:
        found = self._required("|".join(f"table {name}" for name in key.split("|")))
        if not self.rows[found]:
            raise self.error(found, "is empty")
        return self.rows[found]

    def row_numbers(self, row: Line) -> list[float]:
        return [self.as_number(row, word) for word in self._expanded(row, row.words)]

    def as_number(self, key: str | Line, word: str) -> float:
        if not _NUMBER.fullmatch(word) or not math.isfinite(float(word)):
            raise self.error(key, f"{word!r} is not a number")
        return float(word)

    def as_integer(self, key: str | Line, value: float) -> int:
        if value != int(value) or not 0 <= value <= _MOST_VALUES:
            raise self.error(key, f"{value:g} must be a whole number from 0 to {_MOST_VALUES:,}")
        return int(value)

    def as_switch(self, key: str | Line, word: str) -> bool:
        if word.lower() not in _SWITCHES:
            raise self.error(key, f"must be true or false, not {word!r}")
        return _SWITCHES[word.lower()]

    def _required(self, key: str) -> str:
        if (found := self.spelling(key)) is None:
            raise self.error(None, f"needs {key.partition('|')[0]}")
        return found

    def _expanded(self, key: str | Line, words: Sequence[str]) -> list[str]:
        try:
            return expand(words)
        except ValueError as error:
            raise self.error(key, str(error)) from None


def expand(words: Sequence[str]) -> list[str]:
    """Writes out 1990:1992, 1,2,3 and 0.5*3. Raises ValueError if they come to too many."""
    text = re.sub(r" ?([,:]) ?", r"\1", re.sub(r"(?<=\S) ?\* ?(?=\d)", "*", " ".join(words)))
    expanded: list[str] = []
    for word in filter(None, re.split("[ ,]", text)):
        item, times = repeat.groups() if (repeat := re.fullmatch(r"(.+)\*(\d+)", word)) else (word, "1")
        first, last = map(int, ends.groups()) if (ends := re.fullmatch(r"(\d+):(\d+)", item)) else (0, 0)
        if len(expanded) + (abs(last - first) + 1) * int(times) > _MOST_VALUES:
            raise ValueError(f"{word} stands for more than {_MOST_VALUES:,} values")
        step = 1 if last >= first else -1
        expanded += ([str(at) for at in range(first, last + step, step)] if ends else [item]) * int(times)
    return expanded
