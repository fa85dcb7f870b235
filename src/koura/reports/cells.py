"""Numbers and tables as a reader wants to see them."""

import math
import re
from numbers import Real

import attrs
import numpy as np
import pandas as pd

MISSING = "\N{EN DASH}"
_YEAR = re.compile(r"(?<![a-z])(?<!per )(?<!\ba )years?(?![a-z])", re.IGNORECASE)


def format_value(value: object, digits: int = 4, decimals: int | None = None) -> str:
    """Round to significant digits, but never into the whole part. Separators start at 10,000."""
    if value is None or value is pd.NA or value is pd.NaT:
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return MISSING
    if math.isinf(number):
        return "∞" if number > 0 else "-∞"
    if decimals is not None:
        return f"{number:z{',' if abs(number) >= 1e4 else ''}.{decimals}f}"
    if number == 0:
        return "0"
    if not 1e-4 <= abs(number) < 1e12:
        return f"{number:.{min(digits, 3) - 1}e}"
    size = abs(float(f"{number:.{digits}g}"))
    decimals = 0 if number.is_integer() else max(0, digits - 1 - math.floor(math.log10(size)))
    return f"{number:{',' if abs(number) >= 1e4 else ''}.{decimals}f}"


@attrs.frozen
class Cells:
    """A table as text. The first `labels` columns name the rows."""

    header: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    labels: int


def format_table(frame: pd.DataFrame, digits: int = 4, decimals: int | None = None) -> Cells:
    """Write out a frame. Its index is shown unless it only numbers the rows."""
    index = frame.index
    numbering = index.names == [None] and pd.api.types.is_integer_dtype(index)
    levels = [] if numbering else [index.get_level_values(level) for level in range(index.nlevels)]
    header = [_heading(level.name) for level in levels] + [_heading(name) for name in frame.columns]
    columns = [list(level) for level in levels] + [list(column) for _, column in frame.items()]
    written = [
        [
            _label(value)
            if place < len(levels) or _is_year(name, value)
            else format_value(value, digits, decimals)
            for value in column
        ]
        for place, (name, column) in enumerate(zip(header, columns, strict=True))
    ]
    numeric = [place >= len(levels) and any(map(_is_number, column)) for place, column in enumerate(columns)]
    return Cells(header, numeric, list(zip(*written, strict=True)), len(levels))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _is_year(heading: str, value: object) -> bool:
    return bool(_YEAR.search(heading)) and isinstance(value, Real) and 1000 <= float(value) < 10000


def _label(value: object) -> str:
    return f"{value:.12g}" if _is_number(value) else format_value(value)


def _heading(name: object) -> str:
    if isinstance(name, tuple):
        return " ".join(_heading(part) for part in name).strip()
    return "" if name is None else _label(name)
