"""One sheet of a workbook as rows of cells."""

import datetime
import io
import itertools
import zipfile
from collections.abc import Iterator

from koura.errors import InputError, Problem, nearest
from koura.framework.tables.cells import Cell, is_figure
from koura.framework.tables.layout import MAX_CELLS, Comment, Row, is_comment
from koura.framework.tables.sheet_xml import Survey, column_letters, survey_ods, survey_xlsx
from koura.framework.tables.text import fold

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED_BYTES = 2**30
_SMALL_SHEET = 1_000_000  # cells: up to this many may be mostly empty
_SPARSEST = 20  # in a larger sheet, cells for each one that is filled


def sheet_rows(content: bytes, file: str, sheet: str | None) -> Iterator[Row]:
    for number, values in enumerate(_grid(content, file, sheet), start=1):
        cells = [_cell(value) for value in values]
        first = next((cell for cell in cells if cell != ""), "")
        yield number, Comment(cells) if isinstance(first, str) and is_comment(first) else cells


def _grid(content: bytes, file: str, sheet: str | None) -> list[list]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    def cells_of(name: str) -> list[list]:
        survey = surveys.get(name) or (survey_xlsx(archive, name) if archive else None)
        if survey:
            _check_extent(survey, name, file)
        loaded = book.get_sheet_by_name(name)
        if not survey and loaded.end:  # a binary format, of which only the reader can tell
            _check_extent(Survey(loaded.end[0] + 1, loaded.end[1] + 1, MAX_CELLS), name, file)
        grid = loaded.to_python(skip_empty_area=False)
        return _with_broken_cells(grid, survey) if survey else grid

    try:
        archive = _archive(content, file)
        surveys = survey_ods(archive) if archive else {}
        for name, survey in surveys.items():  # calamine loads all of these as it opens the file
            _check_extent(survey, name, file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [entry.name for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
        if sheet is None and len(names) > 1:
            # Empty sheets and pages of notes are no rivals to a sheet of data.
            names = [name for name in names if _has_figures(cells_of(name))] or names
        return cells_of(_choose(names, sheet, file))
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can cause a Rust panic, which is not an Exception
        cause = f"cannot be opened as a workbook ({error}). Save it again as .xlsx or CSV, with no password."
        raise InputError(Problem(file, "", cause)) from None


def _has_figures(grid: list[list]) -> bool:
    return any(is_figure(_cell(value)) for row in grid for value in row)


def _archive(content: bytes, file: str) -> zipfile.ZipFile | None:
    if not content.startswith(SIGNATURES[0]):
        return None
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
        cause = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB. Save it as CSV."
        raise InputError(Problem(file, "", cause))
    return archive


def _check_extent(survey: Survey, sheet: str, file: str) -> None:
    """Calamine holds every cell up to the farthest, so one stray value could exhaust the memory."""
    cells = survey.height * survey.width
    if cells > MAX_CELLS:
        fault = f"past the limit of {MAX_CELLS:,} cells"
    elif cells > max(_SMALL_SHEET, _SPARSEST * survey.filled):
        fault = f"but has only {survey.filled:,} entries"
    else:
        return
    cause = f"reaches {column_letters(survey.width)}{survey.height}, {fault}."
    raise InputError(Problem(file, f"sheet {sheet}", f"{cause} Clear any stray cells, or save it as CSV."))


def _with_broken_cells(grid: list[list], survey: Survey) -> list[list]:
    for rows, columns, shown in survey.broken:
        grid.extend([] for _ in range(rows.stop - 1 - len(grid)))
        for row, column in itertools.product(rows, columns):
            cells = grid[row - 1]
            cells.extend([""] * (survey.width - len(cells)))
            cells[column - 1] = shown
    return grid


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
