"""A year and a season in one cell, as in 1993_AW, 1993-1 or 1993.5."""

import re
from collections.abc import Sequence

import numpy as np

from koura.framework.tables.cells import Cell, as_text, is_year, split_season, split_year_fraction

_MONTHS = 12
_TWO_DIGITS = re.compile(r"([0-9]{4}) ?[-/\u2013] ?([0-9]{2})")

Split = tuple[Cell, str]  # the year, and the season or ""


def split_times(cells: Sequence[Cell], seasons: Sequence[str], lengths: Sequence[float]) -> list[Split]:
    """The distinct cells of a column, split. A cell that names no season is left as it is.

    Raises ValueError with the position of a cell that has two readings, and the cause.
    """
    numbered = _numbered_seasons(cells, max(len(seasons), _MONTHS))
    decimal = _decimal_years(cells, seasons, lengths)
    return [numbered.get(cell) or decimal.get(cell) or split_season(cell) or (cell, "") for cell in cells]


def parts_of_years(cells: Sequence[Cell], season_count: int) -> list[str]:
    """What follows the year in each decimal year, to two places; nothing if they are not such years.

    In a model with seasons, .1 to .12 alone are more likely the numbers of quarters or months.
    """
    digits = [parts[1] for cell in cells if (parts := split_year_fraction(cell))]
    numbered = all(0 < len(one) < 3 and 0 < int(one) <= _MONTHS for one in digits)
    if (
        len(digits) < len(cells)
        or not any(one.strip("0") for one in digits)
        or (numbered and season_count > 1)
    ):
        return []
    return [f"{float(f'0.{one}'):.2f}" for one in digits]


def _numbered_seasons(cells: Sequence[Cell], most: int) -> dict[Cell, Split]:
    """2000-01 is a fishing year, unless most of the cells like it, such as 2000-02, cannot be."""
    found = {cell: match for cell in cells if (match := _TWO_DIGITS.fullmatch(as_text(cell)))}
    if 2 * sum(map(is_year, found)) >= len(found) or any(int(match[2]) > most for match in found.values()):
        return {}
    return {cell: (match[1], match[2]) for cell, match in found.items()}


def _decimal_years(
    cells: Sequence[Cell], seasons: Sequence[str], lengths: Sequence[float]
) -> dict[Cell, Split]:
    """Among decimal years, a whole number is the start of its year."""
    found = {cell: parts for cell in cells if (parts := split_year_fraction(cell))}
    if not any(digits.strip("0") for _, digits in found.values()):
        return {}
    if len(seasons) == 1:
        return {cell: (year, "") for cell, (year, _) in found.items()}
    starts = np.cumsum(lengths) - lengths
    placed = {cell: _season_at(digits, starts) for cell, (_, digits) in found.items()}
    if all(0 < len(digits) < 3 and 0 < int(digits) <= len(seasons) for _, digits in found.values()):
        for cell, (year, digits) in found.items():
            if (timed := placed[cell]) != (counted := int(digits) - 1):
                cause = (
                    f"{as_text(cell)!r} is ambiguous: as a decimal year it falls in {seasons[timed]}, but "
                    f"season {counted + 1} is {seasons[counted]}. Write {year}_{seasons[timed]} or "
                    f"{year}_{seasons[counted]}."
                )
                raise ValueError(cells.index(cell), cause)
    return {cell: (year, seasons[placed[cell]]) for cell, (year, _) in found.items()}


def _season_at(digits: str, starts: np.ndarray) -> int:
    """A season that starts at a third of the year is also found from .33."""
    rounding = 0.5 * 10.0 ** -len(digits) if len(digits) > 1 else 0.0
    return int(np.searchsorted(starts, float(f"0.{digits}") + max(rounding, 1e-9))) - 1
