"""A file as Stock Synthesis reads it: a stream of words, in which line ends mean nothing."""

import math
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

import attrs

from koura.errors import InputError
from koura.importers.draft import Place

_MOST_BYTES = 200_000_000
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
T = TypeVar("T")
LAST_ROW = -9999
MOST = 100_000  # of anything that a file counts


@attrs.frozen
class Row:
    values: tuple[float, ...]
    place: Place

    def __getitem__(self, at: int) -> float:
        return self.values[at]

    def whole(self, at: int, what: str, lowest: float = -math.inf, highest: float = math.inf) -> int:
        return whole(self.values[at], self.place, what, lowest, highest)

    def option(self, at: int, what: str, options: Collection[int]) -> int:
        return option(self.values[at], self.place, what, options)


def whole(value: float, place: Place, what: str, lowest: float, highest: float) -> int:
    if value != int(value) or not lowest <= value <= highest:
        limits = "" if lowest == -math.inf else f" from {lowest:g}"
        limits += "" if highest == math.inf else f" up to {highest:g}"
        raise place.error(f"{what} must be a whole number{limits}, not {value:g}")
    return int(value)


def option(value: float, place: Place, what: str, options: Collection[int]) -> int:
    if value not in options:
        raise place.error(f"{what} must be one of {', '.join(map(str, options))}, not {value:g}")
    return int(value)


def find(folder: Path, name: str) -> Path | None:
    """In any case of letters, since many models are made on Windows."""
    try:
        if (exact := folder / name.replace("\\", "/")).is_file():
            return exact
        return next(
            (p for p in sorted(folder.iterdir()) if p.name.lower() == name.lower() and p.is_file()), None
        )
    except (OSError, ValueError):
        return None


def text_of(path: Path) -> str:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise Place(str(path)).error("is too large to be a Stock Synthesis file")
        content = path.read_bytes()
    except OSError as error:
        raise Place(str(path)).error(f"cannot be read: {error.strerror}") from None
    wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    return content.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def lines_of(text: str) -> list[str]:
    return re.split(r"\r\n|\r|\n", text)


def number_in(word: str) -> float | None:
    value = float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else math.inf
    return value if abs(value) < 1e100 else None


class Stream:
    """Set `section` before reading each part of the file, so that a fault names it."""

    def __init__(self, path: Path) -> None:
        self.file, self.section = str(path), ""
        lines = lines_of(text_of(path))
        self._words = [
            (word, number)
            for number, line in enumerate(lines, start=1)
            for word in line.partition("#")[0].split()
        ]
        self._at = 0
        self.closing: Row  # the row that ended the last list
        self._astray: Place | None = None  # the first row that does not fill its line

    @property
    def place(self) -> Place:
        """Of the word that was read last."""
        return Place(self.file, self._words[self._at - 1][1] if self._at else None, self.section)

    @property
    def at_end(self) -> bool:
        return self._at == len(self._words)

    def explained(self, error: InputError) -> InputError:
        """A fault often shows only some way after a line that has a number too many or too few."""
        if self._astray is None:
            return error
        hint = (
            f". The fault may lie earlier: the row of {self._astray.what} at line {self._astray.line} "
            "does not end where its line does"
        )
        return InputError(*(attrs.evolve(problem, cause=problem.cause + hint) for problem in error.problems))

    def word(self, what: str) -> str:
        if self.at_end:
            raise self.place.error(f"the file ends before {what}")
        self._at += 1
        return self._words[self._at - 1][0]

    def number(self, what: str) -> float:
        word = self.word(what)
        if (value := number_in(word)) is None:
            raise self.place.error(f"{what} must be a number, not {word[:40]!r}; a comment starts with #")
        return value

    def whole(self, what: str, lowest: float = -math.inf, highest: float = math.inf) -> int:
        return whole(self.number(what), self.place, what, lowest, highest)

    def count(self, what: str, least: int = 0) -> int:
        return self.whole(what, least, MOST)

    def option(self, what: str, *options: int) -> int:
        return option(self.number(what), self.place, what, options)

    def numbers(self, count: int, what: str) -> tuple[float, ...]:
        return tuple(self.number(what) for _ in range(count))

    def row(self, width: int, what: str) -> Row:
        first = self.number(what)
        place = self.place
        row = Row((first, *self.numbers(width - 1, f"the rest of {what}")), place)
        ends_line = self.at_end or self._words[self._at][1] != self.place.line
        if not ends_line and self._astray is None:
            self._astray = place
        return row

    def rows(
        self, width: int, what: str, ends: Callable[[float], bool] = lambda first: first == LAST_ROW
    ) -> list[Row]:
        """A list, without the row that closes it."""
        found = []
        while not ends((row := self.row(width, f"a row of {what}, or the -9999 that ends them"))[0]):
            found.append(row)
        self.closing = row
        return found

    def finish(self) -> None:
        self.section = "end of file"
        if (value := self.number("the closing 999")) != 999:
            raise self.place.error(
                f"the closing 999 should be here, not {value:g}: a section is too long or short"
            )


def read_with(path: Path, read: Callable[[Stream], T]) -> T:
    stream = Stream(path)
    try:
        return read(stream)
    except InputError as error:
        raise stream.explained(error) from None
