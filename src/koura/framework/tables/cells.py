"""What a single cell can mean: nothing, a number, a year or a bin."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import attrs

from koura.framework.tables.text import DASHES, fold

# A float is a number that a workbook or the program supplied, so it has no notation to interpret.
Cell = str | float

_ALWAYS_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "null"})
_USUAL_MARKER = re.compile(r"-9{2,}(\.9+)?")
_SPACERS = " '\u2019\xa0\u2009\u202f"
_NO_SPACERS = dict.fromkeys(map(ord, _SPACERS))
_PLAIN_DECIMAL = re.compile(r"-?[0-9]+\.(?:[0-9]{4,}|[0-9]{1,2})")
_YEAR = re.compile(r"([0-9]{1,4})(?:[.,]0{1,2})?|([0-9]{4}) ?[-/] ?([0-9]{2}|[0-9]{4})")
_DATE = re.compile(r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}.*|[a-z]{3}-[0-9]{2}|[0-9]{1,2}-[a-z]{3}", re.I)
_FULL_YEAR = r"([0-9]{4}(?:[-/](?:[0-9]{4}|[0-9]{2}))?)"
_NAME = r"([^\W\d_][\w -]*?)"
_YEAR_FIRST = re.compile(rf"{_FULL_YEAR}(?:[ _./:-]*{_NAME}|[ _:]+([0-9]{{1,2}})| ?[-/] ?([0-9]))")
_YEAR_LAST = re.compile(rf"{_NAME}[ _./:-]*{_FULL_YEAR}")
_YEAR_FRACTION = re.compile(r"([0-9]{1,4})(?:[.,]([0-9]+))?")
UNCALCULATED = "=uncalculated formula"
SHEET_ERROR = re.compile(rf"#[A-Z][A-Z0_/]+[!?]|{UNCALCULATED}")
_SIGN_OF_NOTHING = re.compile(rf"[-.?*_]+|{SHEET_ERROR.pattern}")
_BIN = re.compile(r"([0-9]{1,9}(?:[.,][0-9]+)?) ?(\+|\.|_?plus)?")


def _notation(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{grouping}{_SPACERS}][0-9]{{3}})+(?:[{decimal}][0-9]+)?"
    plain = rf"(?:[0-9]+(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped})")


_WITH_POINT, _WITH_COMMA = _notation(".", ","), _notation(",", ".")


class Readings(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None where it has none."""

    point: float | None
    comma: float | None


def readings(cell: Cell) -> Readings:
    if not isinstance(cell, str):
        return Readings(cell, cell)
    if _PLAIN_DECIMAL.fullmatch(cell):  # the usual case, taken first for speed
        return Readings(float(cell), None)
    text = cell if cell.isascii() else cell.translate(DASHES)
    as_point, as_comma = _WITH_POINT.fullmatch(text), _WITH_COMMA.fullmatch(text)
    if as_point or as_comma:
        text = text.translate(_NO_SPACERS)
    return Readings(
        float(text.replace(",", "")) if as_point else None,
        float(text.replace(".", "").replace(",", ".")) if as_comma else None,
    )


def is_number(cell: Cell) -> bool:
    return readings(cell) != (None, None)


def is_figure(cell: Cell) -> bool:
    """Whether a cell is a number or a fishing year, as no ordinary column name is."""
    return is_number(cell) or bool(_YEAR.fullmatch(as_text(cell).translate(DASHES)))


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def is_usual_marker(value: float) -> bool:
    """Whether a value is -99, -999, -999.9 or the like, which usually stand for "not known"."""
    return value <= -99 and bool(_USUAL_MARKER.fullmatch(as_text(value)))


@attrs.frozen
class Markers:
    """The texts and numbers that mean "missing"."""

    texts: frozenset[str] = _ALWAYS_MISSING
    numbers: frozenset[float] = frozenset()

    @classmethod
    def declared(cls, missing: Sequence[str | float]) -> "Markers":
        listed = [missing] if isinstance(missing, str | int | float) else missing
        cells = [marker.strip() if isinstance(marker, str) else float(marker) for marker in listed]
        texts = {fold(cell) for cell in cells if isinstance(cell, str)}
        numbers = {value for cell in cells if (value := readings(cell).point) is not None}
        return cls(_ALWAYS_MISSING | texts, frozenset(numbers))

    def match(self, cell: Cell) -> bool:
        if not isinstance(cell, str):
            return math.isnan(cell) or cell in self.numbers
        return fold(cell) in self.texts


def read_year(cell: Cell) -> int:
    """The year, or the first year of a fishing year. A ValueError gives the cause of a refusal."""
    text = as_text(cell)
    match = _YEAR.fullmatch(text.translate(DASHES))
    if not match:
        if _DATE.fullmatch(text):
            raise ValueError(
                f"{text!r} is a date, not a year. Spreadsheets turn 2001-02 into a date: "
                "write the first year alone, or format the column as text."
            )
        if split_season(cell) or split_year_fraction(cell):
            raise ValueError(
                f"{text!r} is a time within a year, and a whole year is needed here. "
                "Give the season or month a column of its own."
            )
        raise ValueError(f"{text!r} is not a year. Write 1996, or a fishing year as 1996-97.")
    single, first, second = match.groups()
    if single:
        return int(single)
    following = str(int(first) + 1)[-len(second) :]
    if second != following:
        raise ValueError(f"{text!r} is not one fishing year: that would be {first}-{following}.")
    return int(first)


def is_year(cell: Cell) -> bool:
    try:
        read_year(cell)
    except ValueError:
        return False
    return True


def split_season(cell: Cell) -> tuple[str, str] | None:
    """The year and the season of 1993_AW, 1993 AW, AW 1993 or 1993-1."""
    text = as_text(cell).translate(DASHES)
    if _DATE.fullmatch(text):
        return None
    if match := _YEAR_FIRST.fullmatch(text):
        return match[1], match[2] or match[3] or match[4]
    match = _YEAR_LAST.fullmatch(text)
    return (match[2], match[1]) if match else None


def split_year_fraction(cell: Cell) -> tuple[str, str] | None:
    """The digits before and after the decimal mark."""
    match = _YEAR_FRACTION.fullmatch(as_text(cell))
    return (match[1], match[2] or "") if match else None


def fold_label(label: object) -> str:
    """The form in which all labels are compared: a number by its value, and text as `fold` leaves it."""
    text = str(label).strip()
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"  # exact, however long
    value = None if "," in text else readings(text).point
    return fold(text) if value is None or math.isinf(value) else as_text(value)


def stands_for_nothing(label: str) -> bool:
    """Whether a label is a dash, -999, a spreadsheet's error or the like."""
    value = readings(label).point
    return bool(_SIGN_OF_NOTHING.fullmatch(label.translate(DASHES))) or is_usual_marker(value or 0)


def read_bin(text: str) -> tuple[float, bool] | None:
    """The value of a bin label, and whether it is marked as a plus group (20+, or 20. from R)."""
    match = _BIN.fullmatch(text.casefold())
    return (float(match[1].replace(",", ".")), bool(match[2])) if match else None
