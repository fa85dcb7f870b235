"""How a table names ages and sizes: in the headers of a wide one, or the cells of a long one."""

import re
from collections.abc import Callable, Sequence

import attrs

from koura.framework.tables.cells import Cell, as_text, read_bin
from koura.framework.tables.text import fold


@attrs.frozen
class BinColumn:
    """A column of a wide composition: its header, its age or size, and whether it is a plus group."""

    column: str
    value: float
    plus: bool


def read_headers(
    names: Sequence[str], prefix: str, holds_numbers: Callable[[str], bool]
) -> tuple[list[BinColumn], dict[str, str]]:
    """The columns that are bins, in order, and by column the cause of each fault."""
    start = re.compile(re.escape(fold(prefix).rstrip("_-.")) + "[_.]?" if prefix else "x?")
    found: dict[float, BinColumn] = {}
    faults = {}
    for name in names:
        match = start.match(fold(name))
        rest = fold(name)[match.end() :] if match else ""
        if parsed := read_bin(rest.replace("_+", "+")):
            twin = found.setdefault(parsed[0], BinColumn(name, *parsed))
            if twin.column != name:
                faults[name] = f"is the same bin as column {twin.column}."
        elif re.match(r"[<>=\u2264\u2265]*_?[0-9]", rest):
            faults[name] = "looks like a bin but is not one number. Write 20, or 20+ for a plus group."
        elif re.match(r"[._]+[0-9]", rest) and holds_numbers(name) and not _is_second_unnamed(name, names):
            faults[name] = (
                "looks like R's spelling of a bin such as >20 or <5. Add it to the bin beside it, "
                "and write 20+ for a plus group."
            )
    return [found[value] for value in sorted(found)], faults


def _is_second_unnamed(name: str, names: Sequence[str]) -> bool:
    """R calls columns that had no name X, X.1, X.2 and so on."""
    return "x" in map(fold, names) and bool(re.fullmatch(r"X\.[1-3]", name))


def without_plus(cell: Cell) -> tuple[Cell, bool]:
    match = re.fullmatch(r"[Xx]?([0-9][0-9.,]*) ?(\+|plus)|[Xx]([0-9]+(?:\.[0-9]+)?)(\.)?", as_text(cell))
    return (match[1] or match[3], bool(match[2] or match[4])) if match else (cell, False)
