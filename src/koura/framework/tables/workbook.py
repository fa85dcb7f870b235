"""One sheet of a workbook as rows of cells."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator

from koura.errors import InputError, Problem, nearest
from koura.framework.tables.cells import Cell, is_figure
from koura.framework.tables.layout import MAX_CELLS, Comment, Row, is_comment
from koura.framework.tables.text import fold

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED_BYTES = 2**30

_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,9})([0-9]{1,12})"[^<>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'(<c [^<>]*)t="e"')
_UNCALCULATED = re.compile(
    rb'<c (r="\w+")(?![^<>]*t="str")[^<>]*><f[^<>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>'
)


def sheet_rows(content: bytes, file: str, sheet: str | None) -> Iterator[Row]:
    for number, values in enumerate(_grid(content, file, sheet), start=1):
        cells = [_cell(value) for value in values]
        first = next((cell for cell in cells if cell != ""), "")
        yield number, Comment(cells) if isinstance(first, str) and is_comment(first) else cells


def _grid(content: bytes, file: str, sheet: str | None) -> list[list]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    try:
        book = CalamineWorkbook.from_filelike(_with_errors_as_text(content, file))
        names = [entry.name for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
        if sheet is None and len(names) > 1:
            # Empty sheets and pages of notes are no rivals to a sheet of data.
            names = [
                name for name in names if _has_figures(book.get_sheet_by_name(name).to_python())
            ] or names
        return book.get_sheet_by_name(_choose(names, sheet, file)).to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can cause a Rust panic, which is not an Exception
        cause = f"cannot be opened as a workbook ({error}). Save it again as .xlsx or CSV, with no password."
        raise InputError(Problem(file, "", cause)) from None


def _has_figures(grid: list[list]) -> bool:
    return any(is_figure(_cell(value)) for row in grid for value in row)


def _with_errors_as_text(content: bytes, file: str) -> io.BytesIO:
    """Calamine reads #DIV/0! and uncalculated formulas as empty cells, which would pass for missing."""
    if not content.startswith(SIGNATURES[0]):
        return io.BytesIO(content)
    rewritten = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(rewritten, "w") as target:
        if sum(entry.file_size for entry in source.infolist()) > MAX_UNPACKED_BYTES:
            cause = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB. Save it as CSV."
            raise InputError(Problem(file, "", cause))
        for name in dict.fromkeys(source.namelist()):
            part = source.read(name)
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                _check_extent(part, file)
                if b't="e"' in part:
                    part = _ERROR_CELL.sub(rb'\1t="str"', part)
                if b"<f" in part:
                    part = _UNCALCULATED.sub(rb'<c \1 t="str"><v>=uncalculated formula</v></c>', part)
            target.writestr(name, part)
    rewritten.seek(0)
    return rewritten


def _check_extent(sheet: bytes, file: str) -> None:
    """Calamine holds every cell up to the farthest, so one stray value could exhaust the memory."""
    columns, height = {b"A"}, 0
    for cell in _FILLED_CELL.finditer(sheet):
        columns.add(cell[1])
        height = max(height, int(cell[2]))
    last = max(columns, key=lambda letters: (len(letters), letters))
    width = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(last)))
    if width * height > MAX_CELLS:
        cause = f"a sheet reaches {last.decode()}{height}, past the limit of {MAX_CELLS:,} cells."
        raise InputError(Problem(file, "", f"{cause} Clear any stray cells."))


def _choose(names: list[str], sheet: str | None, file: str) -> str:
    if sheet in names:
        return str(sheet)
    matches = [name for name in names if sheet is None or fold(name) == fold(str(sheet))]
    if len(matches) == 1:
        return matches[0]
    if not names:
        cause = "the workbook is empty."
    elif sheet is None:
        cause = f"the workbook has several sheets. Set sheet to one of: {', '.join(names)}."
    else:
        cause = f"there is no sheet {sheet!r}. {nearest(sheet, names)}"
    raise InputError(Problem(file, "", cause))


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
