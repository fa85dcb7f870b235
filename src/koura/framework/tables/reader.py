"""The one way in for every table."""

import os
from collections.abc import Sequence
from pathlib import Path

from koura.errors import InputError, Problem
from koura.framework.tables import delimited, lowestoft, workbook
from koura.framework.tables.cells import Markers
from koura.framework.tables.layout import lay_out
from koura.framework.tables.notation import Notation
from koura.framework.tables.table import Table
from koura.framework.tables.text import decode_text

MAX_FILE_BYTES = 256 * 2**20


def parse_table(
    content: bytes,
    file: str,
    *,
    sheet: str | None = None,
    missing: Sequence[str | float] = (),
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """The table in a text file or workbook. `file` is the name to show in messages."""
    _check_size(len(content), file)
    if decimal not in (None, ".", ","):
        raise InputError(Problem(file, "", f'decimal must be "." or ",", not {decimal!r}.'))
    separator = None
    if file.lower().endswith(workbook.SUFFIXES) or content.startswith(workbook.SIGNATURES):
        layout = lay_out(workbook.sheet_rows(content, file, sheet), file)
    elif sheet is not None:
        raise InputError(Problem(file, "", f"this is not a workbook, so it has no sheet {sheet!r}."))
    elif lowestoft.holds(text := decode_text(content, file, encoding)):
        layout = lowestoft.lay_out(text, file)
    else:
        separator = delimited.find_separator(text)
        aligned = separator in (delimited.SPACES, delimited.WIDE_SPACES)
        names_rows = delimited.starts_rows_with_quotes(text)
        rows = delimited.split_rows(text, separator, file)
        layout = lay_out(rows, file, aligned=aligned, tabs=separator == "\t", quoted=names_rows)
    notation = Notation(layout.columns, Markers.declared(missing), decimal, semicolons=separator == ";")
    return Table(file, layout.rows, layout.columns, notation, layout.header_row, sheet, layout.skipped)


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    missing: Sequence[str | float] = (),
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """The table in the file at `path`."""
    content = read_file(path)
    return parse_table(content, str(path), sheet=sheet, missing=missing, decimal=decimal, encoding=encoding)


def read_file(path: str | os.PathLike[str]) -> bytes:
    """The bytes of an input file of at most MAX_FILE_BYTES."""
    path, file = Path(path), str(path)
    try:
        if path.is_dir():
            raise InputError(Problem(file, "", "this is a folder, not a file."))
        _check_size(path.stat().st_size, file)
        with path.open("rb") as stream:
            content = stream.read(MAX_FILE_BYTES + 1)  # a pipe states no size
    except FileNotFoundError:
        raise InputError(Problem(file, "", "there is no such file.")) from None
    except (OSError, ValueError) as error:
        raise InputError(Problem(file, "", f"cannot be read: {getattr(error, 'strerror', error)}.")) from None
    _check_size(len(content), file)
    return content


def _check_size(size: int, file: str) -> None:
    if size > MAX_FILE_BYTES:
        cause = f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB."
        raise InputError(Problem(file, "", cause))
