"""Rows of cells to named columns: finds the header among titles, comments and empty rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise

import attrs
import numpy as np

from koura.errors import InputError, Problem, Problems
from koura.framework.tables.cells import Cell, Markers, as_text, is_figure, read_bin, split_season
from koura.framework.tables.column import ROW_NAMES, Column, ColumnBuilder
from koura.framework.tables.text import fold, trim

Row = tuple[int, Sequence[Cell]]  # the line or sheet row, and its cells

SAMPLE_ROWS = 200
MAX_COLUMNS = 16_384
MAX_CELLS = 50_000_000
_BATCH_CELLS = 20_000
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z][A-Z0_/]+[!?](?! *\w))")
_TITLE = re.compile(r":|\w \w+ \w|[0-9]{4}")
_CALENDAR_YEAR = re.compile(r"(1[89]|2[01])[0-9]{2}(?![0-9])")
_NOTE = re.compile(r"[*(\u2020]|[^\W\d]")


class Comment(list[Cell]):
    """The cells of a row that starts with #."""


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


@attrs.frozen
class Skipped:
    """What a file holds beside its table."""

    rows: tuple[int, ...] = ()  # titles, comments and notes
    columns: tuple[int, ...] = ()  # of remarks under no name, counted from 1


@attrs.frozen(eq=False)
class Layout:
    header_row: int
    rows: np.ndarray  # [row]
    columns: tuple[Column, ...]
    skipped: Skipped


def lay_out(
    source: Iterator[Row], file: str, *, aligned: bool = False, tabs: bool = False, quoted: bool = False
) -> Layout:
    """`aligned` says that spaces separate the cells, so an empty cell would shift those after it.

    `tabs` says that tabs do, and `quoted` that each row starts with a quotation mark.
    """
    start, sample = [], []
    for row in source:
        start.append(row)
        if not isinstance(row[1], Comment) and _filled(row[1]):
            sample.append((row[0], _texts(row[1])))
            if len(sample) == SAMPLE_ROWS:
                break
    if not sample:
        raise InputError(Problem(file, "", "there is no table in it: every row is empty or a comment."))
    header_row, names = _find_header(sample, start, file, aligned)
    below = [cells for number, cells in sample if number > header_row]
    if names[0] and _heads_a_matrix(names, below):  # a spreadsheet pads its lines with empty cells
        names = names[: _extent(names)]
        below = [texts[: len(names) + 1] for texts in below if _extent(texts) > 1]  # less notes
    if _has_row_names(names, below, aligned or tabs, quoted):
        names = ["", *names]
    if len(names) > MAX_COLUMNS:
        raise InputError(
            Problem(file, f"row {header_row}", f"more than the limit of {MAX_COLUMNS:,} columns.")
        )
    body = chain((row for row in start if row[0] > header_row), source)
    skipped = [number for number, cells in start if number < header_row and _filled(cells)]
    rows, columns = _gather(_data_rows(body, names, file, aligned, skipped), names, file)
    if not len(rows):
        raise InputError(Problem(file, f"row {header_row}", "there are no rows of data under this header."))
    columns = _with_row_names(columns)
    remarks = [
        number for number, column in enumerate(columns, 1) if not column.name and _filled(column.cells)
    ]
    named = _named(columns, rows, header_row, file)
    return Layout(header_row, rows, named, Skipped(tuple(sorted(skipped)), tuple(remarks)))


def _texts(cells: Sequence[Cell]) -> list[str]:
    return [trim(as_text(cell)) for cell in cells]


def _filled(cells: Sequence[Cell]) -> list[str]:
    return [text for text in _texts(cells) if text]


def _extent(texts: list[str]) -> int:
    return max((index + 1 for index, text in enumerate(texts) if text), default=0)


def _find_header(
    sample: list[tuple[int, list[str]]], start: list[Row], file: str, aligned: bool
) -> tuple[int, list[str]]:
    """The first row wide enough to name the columns, unless it is a title with a header under it.

    A wrong choice cannot pass unseen, because columns are then asked for by name.
    """
    counts = [sum(map(bool, texts)) for _, texts in sample]
    usual = Counter(reversed(counts)).most_common(1)[0][0]
    least = max(usual // 2 + 1, 2) if max(counts) > 1 else 1
    if usual == 1 and counts[0] == 1 and len(sample) > 1 and is_figure(max(sample[1][1])):
        least = 1
    index = next(index for index, count in enumerate(counts) if count >= least)
    for later in range(index + 1, len(sample) - 1):
        if counts[later] < least:
            continue
        above, texts = sample[index][1], sample[later][1]
        apart = sample[later][0] > sample[later - 1][0] + 1
        title = aligned or apart or counts[index] < counts[later] or any(map(_TITLE.search, above))
        if title and _is_header(texts, sample[later + 1][1], above):
            index = later
        elif not title or any(map(is_figure, texts)):
            break
    number, names = sample[index]
    if not is_figure(next(filter(None, names))) or any(_NOTE.match(name) for name in names):
        return number, names
    if _heads_a_matrix(names, [texts for _, texts in sample[index + 1 :]]):
        return number, names
    # NumPy and ADMB write the header as a comment.
    for earlier, cells in reversed(start):
        if earlier < number and isinstance(cells, Comment):
            bare = [text.lstrip("#_ ") for text in _texts(cells) if text != "#"]
            if _extent(bare) == _extent(names) and not is_figure(bare[0]):
                return earlier, bare
            break
    cause = "the first row holds numbers. A header row must name every column."
    raise InputError(Problem(file, f"row {number}", cause))


def _heads_a_matrix(names: list[str], body: list[list[str]]) -> bool:
    """Whether a row is rising bins, over rows that each have a name before them."""
    bins = [read_bin(name) for name in names if name]
    rising = all(first and second and first < second for first, second in pairwise(bins))
    widest = max(map(_extent, body), default=len(bins) + 1)
    return len(bins) > 1 and rising and widest == len(bins) + 1 and all(texts[0] for texts in body[:1])


def _is_header(texts: list[str], below: list[str], above: list[str]) -> bool:
    """Whether a row has words, or a run of bins, over the figures of the row below."""
    over = [text for text, under in zip(texts, below, strict=False) if is_figure(under)]
    if not over or any(Markers().match(text) or not text[0].isalnum() for text in over):
        return False
    if not any(map(is_figure, over)):
        return True
    return len(over) > 3 and not is_figure(over[0]) and len(above) != len(texts)


def _has_row_names(names: list[str], body: list[list[str]], spaced: bool, quoted: bool) -> bool:
    """R's write.table puts a name before each row, and none above them in the header."""
    if not body or any(len(texts) != len(names) + 1 for texts in body) or not any(row[-1] for row in body):
        return False
    first = [texts[0] for texts in body]
    if len(set(first)) < len(first) or not names[0]:
        return False
    if quoted or first == [str(number + 1) for number in range(len(body))]:
        return True
    # A subset keeps its old row numbers. Numbers as large as years could be data, unless bins head them all.
    return (spaced and all(re.fullmatch("[0-9]{1,3}", name) for name in first)) or all(map(read_bin, names))


def _with_row_names(columns: list[Column]) -> list[Column]:
    """Names a first column that has no name. A matrix has its years there."""
    first, names = columns[0], {fold(column.name) for column in columns}
    if first.name or not _filled(first.cells) or ROW_NAMES in names:
        return columns
    years = [(split_season(cell) or [as_text(cell)])[0] for cell in first.cells]
    dated = "year" not in names and all(map(_CALENDAR_YEAR.match, years))
    return [attrs.evolve(first, name="year" if dated else ROW_NAMES), *columns[1:]]


def _data_rows(
    body: Iterator[Row], names: list[str], file: str, aligned: bool, skipped: list[int]
) -> Iterator[Row]:
    """The rows of data, each as wide as the header. Comments, and notes under the table, go to `skipped`."""
    problems, width = Problems(), len(names)
    several = sum(map(bool, names)) > 1
    notes: list[Row] = []  # held back until it is clear that no data follow
    hashed: list[Row] = []
    previous: Row = (0, [])
    for row in body:
        number, cells = row
        if isinstance(cells, Comment):
            skipped.append(number)
            if several and len(_filled(cells)) == width and re.match(r"#[^\s#]", _filled(cells)[0]):
                hashed.append(row)
            continue
        ordinary = len(cells) == width and trim(str(cells[0])) and trim(str(cells[-1]))
        if aligned or not ordinary:
            if not (filled := _filled(cells)):
                continue
            if several and previous[1] and _is_note(number, filled, previous, aligned and width):
                notes.append(row)
                continue
        for held in (*notes, row) if notes else (row,):
            if len(held[1]) == width:
                yield held
            elif cause := _misfit(held[1], width, aligned):
                problems.add(Problem(file, f"row {held[0]}", cause))
            else:
                yield held[0], [*held[1], *[""] * width][:width]
        notes.clear()
        previous = row
    skipped.extend(number for number, _ in notes)
    if previous[1] and not is_figure(_filled(previous[1])[0]):
        for number, cells in hashed:
            cause = (
                f"{_filled(cells)[0]!r} could be a label or the start of a comment. "
                "Put a space after # for a comment; quote the label, or remove the #, for data."
            )
            problems.add(Problem(file, f"row {number}", cause))
    problems.raise_any()


def _is_note(number: int, filled: list[str], previous: Row, aligned_width: int) -> bool:
    """Whether a row is a lone remark that cannot be a damaged row of data."""
    if not _NOTE.match(filled[0]):
        return False
    under_figures = is_figure(_filled(previous[1])[0])
    if aligned_width:
        return under_figures and (len(filled) != aligned_width or not any(map(is_figure, filled)))
    if len(filled) > 1:
        return under_figures and number > previous[0] + 1 and not any(map(is_figure, filled))
    return under_figures or number > previous[0] + 1


def _misfit(cells: Sequence[Cell], width: int, aligned: bool) -> str | None:
    extra = _filled(cells[width:])
    if extra and not is_comment(extra[0]):
        found = f"{_extent(_texts(cells))} cells, but the header has {width}"
        advice = "a space" if aligned else "the separator, such as 1,234"
        return f"{found}; {extra[0]!r} has no column. Put quotes around a value that holds {advice}."
    if aligned and len(cells) < width:
        return f"{len(cells)} cells, but the header has {width}. Write NA for a missing value."
    return None


def _gather(data: Iterator[Row], names: list[str], file: str) -> tuple[np.ndarray, list[Column]]:
    builders = [ColumnBuilder() for _ in names]
    rows: list[int] = []
    while batch := list(islice(data, max(_BATCH_CELLS // len(names), 100))):
        numbers, cells = zip(*batch, strict=True)
        rows.extend(numbers)
        if len(rows) * len(names) > MAX_CELLS:
            raise InputError(Problem(file, "", f"more than the limit of {MAX_CELLS:,} cells."))
        for builder, column in zip(builders, zip(*cells, strict=True), strict=True):
            builder.extend(column)
    return np.array(rows, int), [builder.build(name) for builder, name in zip(builders, names, strict=True)]


def _named(columns: list[Column], rows: np.ndarray, header_row: int, file: str) -> tuple[Column, ...]:
    """Drops unnamed columns that are empty or remarks; refuses other unnamed ones, and twins."""
    problems = Problems()
    named: dict[str, Column] = {}
    for number, column in enumerate(columns, start=1):
        if not column.name:
            figure = next((code for code, cell in enumerate(column.cells) if is_figure(cell)), None)
            if named.keys() - {ROW_NAMES} and figure is not None:
                place = f"row {rows[np.argmax(column.codes == figure)]}, column {number}"
                cause = f"{as_text(column.cells[figure])!r} is in a column with no name in row {header_row}."
                problems.add(Problem(file, place, cause))
        elif (twin := named.setdefault(fold(column.name), column)) is not column:
            cause = f"the columns {twin.name!r} and {column.name!r} have the same name. Rename one."
            problems.add(Problem(file, f"row {header_row}", cause))
    problems.raise_any()
    return tuple(named.values())
