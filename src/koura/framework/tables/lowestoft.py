"""ICES (Lowestoft) files as wide tables. The formats are those of Darby & Flatman (1994)."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import attrs
import numpy as np

from koura.errors import InputError, Problem
from koura.framework.tables.cells import Cell, Markers
from koura.framework.tables.column import ColumnBuilder
from koura.framework.tables.layout import MAX_CELLS, MAX_COLUMNS, Layout, Skipped

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
# The numbers that begin the lines after the title.
_WHOLE, _YEARS, _AGES, _REAL = r"\d+", r"[12]\d{3} [12]\d{3}", r"-?\d\d? -?\d{1,3}", r"[\d.]+"
_OF_STOCK = r"\d \d\d?", _YEARS, _AGES, r"\d"
_OF_SURVEYS = _WHOLE, ".*", _YEARS, rf"\d \d+ {_REAL} {_REAL}", _AGES
_FORMATS = "1 (by year and age), 2 (by age), 3 (one value) or 5 (by year)"

Record = tuple[int, dict[str, Cell]]  # a line, and its cells by column


class _Line(NamedTuple):
    number: int
    text: str
    cells: list[str]  # before any remark


def holds(text: str) -> bool:
    """Whether a text begins as one of these files does. One damaged line does not disguise it."""
    lines = list(islice(_lines(text), 12))
    return _resembles(lines, _OF_STOCK) or _resembles(lines, _OF_SURVEYS)


def lay_out(text: str, file: str) -> Layout:
    lines = list(_lines(text))
    reader = _Reader(file, lines)
    records = reader.stock() if _resembles(lines, _OF_STOCK) else reader.surveys()
    names = list(dict.fromkeys(name for _, cells in records for name in cells))
    if len(names) > MAX_COLUMNS or len(names) * len(records) > MAX_CELLS:
        raise InputError(Problem(file, "", f"more than the limit of {MAX_CELLS:,} cells."))
    columns = []
    for name in sorted(names, key=lambda name: int(name) if name.isdigit() else -1):
        builder = ColumnBuilder()
        builder.extend(cells.get(name, "") for _, cells in records)
        columns.append(builder.build(name))
    rows = np.array([number for number, _ in records])
    return Layout(reader.ages_line, rows, tuple(columns), Skipped(tuple(reader.headings)))


def _lines(text: str) -> Iterator[_Line]:
    """The first line, which is a title even if it is empty, and the others that are not empty or comments."""
    for number, match in enumerate(_LINE.finditer(text), start=1):
        line = match.group().strip(" \t\n\xa0,;")
        if number == 1 or (line and not line.startswith("#")):
            yield _Line(number, line, _cells(line))


def _cells(line: str) -> list[str]:
    line = line.partition("#")[0]
    # Commas that separate cells have no other separator beside them, or have a space after them.
    if re.search(r"\d[\s;]+[-\d]", line) and "." not in line:
        line = _DECIMAL_COMMA.sub(".", line)
    return [cell.strip('"') for cell in re.findall(r"[^\s,;]+", line)]


def _leading_numbers(line: _Line) -> list[str]:
    count = next((at for at, cell in enumerate(line.cells) if not _NUMBER.fullmatch(cell)), len(line.cells))
    return line.cells[:count]


def _resembles(lines: list[_Line], patterns: tuple[str, ...]) -> bool:
    numbers = [" ".join(_leading_numbers(line)) for line in lines[1:12]]
    if not numbers:
        return False
    matched = [bool(re.fullmatch(pattern, found)) for pattern, found in zip(patterns, numbers, strict=False)]
    if len(matched) >= 3 and all(matched):
        return True
    # A table of two columns could come this near, but has no longer rows.
    longer = any(found.count(" ") > 1 for found in numbers[len(patterns) - 1 :])
    return longer and (sum(matched) == len(patterns) - 1 or _lacks_a_line(numbers, patterns))


def _lacks_a_line(numbers: list[str], patterns: tuple[str, ...]) -> bool:
    return len(numbers) >= len(patterns) and any(
        all(map(re.fullmatch, patterns[:at] + patterns[at + 1 :], numbers)) for at in range(len(patterns))
    )


@attrs.define
class _Reader:
    file: str
    lines: list[_Line]
    position: int = 1
    headings: list[int] = attrs.field(factory=lambda: [1])
    ages_line: int = 1

    def stock(self) -> list[Record]:
        self._heading("the codes for sex and for the kind of data, such as 1 2", 2)
        years, ages = self._years(), self._ages()
        (form,) = self._heading(f"the data format: {_FORMATS}", 1)
        if form not in (1, 2, 3, 5):
            raise self._fault(self.headings[-1], f"the data format is {form:g}, but must be {_FORMATS}.")
        if form in (1, 5):
            names = ages if form == 1 else ["value"]
            records = [self._record(names, f"{year}", {"year": str(year)}) for year in years]
        else:
            records = [self._record(ages if form == 2 else ["value"], "every year", {})]
        if self.position < len(self.lines) and _leading_numbers(line := self.lines[self.position]):
            said = f"its years end in {years[-1]}" if form in (1, 5) else f"format {form:g} has one row"
            raise self._fault(line.number, f"has more rows than its header says: {said}. Correct either.")
        self._notes()
        return records

    def surveys(self) -> list[Record]:
        self._heading("100 plus the number of fleets", 1)
        records: list[Record] = []
        named: dict[str, int] = {}
        while any(map(_leading_numbers, islice(self.lines, self.position, None))):
            line = self.lines[self.position]
            name = " ".join(line.text.strip('"').split())
            if len(_leading_numbers(line)) == len(line.cells) > 1:
                cause = "holds numbers where a fleet's name should be"
                more = ": the fleet above has more rows than years" if named else ""
                raise self._fault(line.number, f"{cause}{more}.")
            if named.setdefault(name, line.number) != line.number:
                raise self._fault(line.number, f"line {named[name]} names {name!r} too. Rename one.")
            self.headings.append(line.number)
            self.position += 1
            records += self._survey(name)
        if not records:
            raise self._fault(self.lines[-1].number, "ends before its first fleet.")
        self._notes()
        return records

    def _survey(self, name: str) -> list[Record]:
        years = self._years()
        *_, start, end = self._heading("codes for sex and effort, and when in the year it starts and ends", 4)
        if not 0 <= start <= end <= 1:
            cause = f"{name} runs from {start:g} to {end:g}, but these must be rising shares of the year."
            raise self._fault(self.headings[-1], cause)
        names = ["effort", *self._ages()]
        keys: dict[str, Cell] = {"fleet": name, "start": start, "end": end}
        records = [self._record(names, f"{name} in {year}", keys | {"year": str(year)}) for year in years]
        for _, cells in records if names[1] == "value" else ():  # an index of all ages together
            effort, value = cells["effort"], cells.pop("value")
            known = isinstance(effort, float) and isinstance(value, float) and effort > 0 and value >= 0
            cells["index"] = float(value) / float(effort) if known else ""
        return records

    def _years(self) -> range:
        first, last = self._heading(what := "the first and last year, such as 1963 2014", 2)
        if not (first.is_integer() and last.is_integer() and 1000 <= first <= last <= 9999):
            raise self._fault(self.headings[-1], f"should hold {what}, not {first:g} {last:g}.")
        return range(int(first), int(last) + 1)

    def _ages(self) -> list[str]:
        """The names of their columns. Negative ages mark a total over all of them."""
        first, last = self._heading(what := "the first and last age, such as 1 10", 2)
        self.ages_line = self.headings[-1]
        if first == last < 0:
            return ["value"]
        if not (first.is_integer() and last.is_integer() and 0 <= first <= last < 1000):
            raise self._fault(self.ages_line, f"should hold {what}, not {first:g} {last:g}.")
        return [str(age) for age in range(int(first), int(last) + 1)]

    def _heading(self, what: str, count: int) -> list[float]:
        line = self._next(what)
        if len(numbers := _leading_numbers(line)) != count:
            raise self._fault(line.number, f"should hold {what}, not {line.text[:40]!r}.")
        self.headings.append(line.number)
        return [_value(cell) for cell in numbers]

    def _record(self, names: list[str], of: str, keys: dict[str, Cell]) -> Record:
        """One row of data, which may run on over further lines."""
        first = self._next(f"the row for {of}")
        values = self._values(first, len(names))
        own = len(values)
        while 0 < len(values) < len(names) and self.position < len(self.lines):
            # A row that runs on fills each line but its last, and every row does so alike.
            more = self._values(self.lines[self.position], 0)
            if not more or len(more) > own or len(values) + len(more) > len(names) or not self._wraps(own):
                break
            values += more
            self.position += 1
        if len(values) != len(names):
            wanted = ", ".join(names) if len(names) < 4 else f"{names[0]}, {names[1]} ... {names[-1]}"
            cause = (
                f"the row for {of} has {len(values)} values, but the header calls for {len(names)} "
                f"({wanted}). Correct the row, or the ages on line {self.ages_line}."
            )
            raise self._fault(first.number, cause)
        return first.number, keys | dict(zip(names, values, strict=True))

    def _wraps(self, width: int) -> bool:
        """Whether the first row under the latest heading has so many values on its first line."""
        start = next(at for at in range(self.position, -1, -1) if self.lines[at].number == self.headings[-1])
        return len(self._values(self.lines[start + 1], 0)) == width

    def _values(self, line: _Line, wanted: int) -> list[Cell]:
        """Words after the `wanted` values are a remark."""
        values: list[Cell] = []
        for cell in line.cells:
            if _NUMBER.fullmatch(cell):
                values.append(_value(cell))
            elif len(values) >= wanted and cell[:1].isalpha() and not Markers().match(cell):
                break
            elif Markers().match(cell):
                values.append("")
            elif values or not cell[:1].isalpha():
                raise self._fault(line.number, f"{cell!r} is not a number. Write NA for a missing value.")
            else:
                break
        return values

    def _next(self, what: str) -> _Line:
        if self.position == len(self.lines):
            raise self._fault(self.lines[-1].number, f"the file ends here, before {what}.")
        self.position += 1
        return self.lines[self.position - 1]

    def _notes(self) -> None:
        self.headings += [line.number for line in self.lines[self.position :]]

    def _fault(self, line: int, cause: str) -> InputError:
        return InputError(Problem(self.file, f"line {line}", f"as an ICES (Lowestoft) file, {cause}"))


def _value(cell: str) -> float:
    return float(cell.lower().replace("d", "e"))
