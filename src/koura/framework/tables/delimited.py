"""Text to rows of cells: finds the separator and splits the lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from koura.errors import InputError, Problem
from koura.framework.tables.cells import read_bin
from koura.framework.tables.layout import SAMPLE_ROWS, Comment, Row, is_comment

SPACES, WIDE_SPACES = " ", "  "
_SEPARATORS = "\t;|,"  # a tie goes to the earlier, since commas also occur inside numbers
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?[,;\t]*\n', re.I)
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_QUOTED = re.compile(r'"[^"]*"')
_FIELDS = {
    SPACES: re.compile(r'"((?:[^"]|"")*)"(?![^ \t\n])|([^ \t\n]+)'),
    WIDE_SPACES: re.compile(r'"((?:[^"]|"")*)"(?! ?[^ \t\n])|([^ \t\n]+(?: [^ \t\n]+)*)'),
}


def find_separator(text: str) -> str:
    """The separator that the file declares, or else the one that splits most lines alike."""
    if declared := _DECLARED.match(text):
        return declared[1]
    content = (line for line in _lines(text) if line.strip() and not is_comment(line))
    sample = list(islice(content, SAMPLE_ROWS))
    bare = _QUOTED.sub("q", "".join(sample)).rstrip("\n").split("\n")
    scores = {}
    for separator in _SEPARATORS:
        split = [line for line in bare if separator in line.strip(" ")]
        # Decimal commas split no line that has words in it, whereas a separator splits the header.
        worded = any(re.search(r"[^\W\d]|^[,;|\t]", line) for line in split)
        if 3 * len(split) >= len(bare) and (worded or _heads_a_matrix(bare, separator)):
            scores[separator] = len(split) + _agreement([line.count(separator) for line in split])
    if scores:
        return max(scores, key=scores.__getitem__)
    return WIDE_SPACES if _labels_have_spaces(sample) else SPACES


def _heads_a_matrix(lines: list[str], separator: str) -> bool:
    """Whether the first line that it splits is only bins.

    Two might be one decimal, and those under a title one large number, unless rows have a name before them.
    """
    header, *rows = (line for line in lines if separator in line)
    names = header.rstrip(separator + " ").split(separator)
    named_rows = {line.count(separator) for line in rows} == {len(names)}
    several = len(names) > 2
    enough = (several or (named_rows and len(names) > 1)) if header == lines[0] else (several and named_rows)
    return enough and all(read_bin(name.strip()) for name in names)


def starts_rows_with_quotes(text: str) -> bool:
    """Whether the first cell of every row is quoted, as R's row names are."""
    content = (line for line in _lines(text) if line.strip() and not is_comment(line))
    return all(line.startswith('"') for line in islice(content, SAMPLE_ROWS))


def _labels_have_spaces(sample: list[str]) -> bool:
    """Whether the lines split more evenly at double spaces, without joining a number to its neighbour."""
    wide = [cells for line in sample if len(cells := _split_spaced(line, WIDE_SPACES)) > 1]
    if any(re.match(r'["0-9.,+-]+ ', cell) for cells in wide for cell in cells):
        return False
    narrow = [_split_spaced(line, SPACES) for line in sample]
    return _agreement(list(map(len, wide))) > _agreement(list(map(len, narrow)))


def _agreement(counts: list[int]) -> int:
    return max(Counter(counts).values(), default=0)


def _lines(text: str) -> Iterator[str]:
    return map(re.Match.group, _LINE.finditer(text))


def split_rows(text: str, separator: str, file: str) -> Iterator[Row]:
    """Each row's first line number and its cells."""
    lines = enumerate(_lines(text), start=1)
    if _DECLARED.match(text):
        next(lines)
    plain = rf'[^"{re.escape(separator)}]*+'
    needless_quotes = re.compile(rf'(?:(?:"{plain}"|{plain})(?:{re.escape(separator)}|\n?\Z))*+')
    for number, line in lines:
        if "#" in line and is_comment(line):
            yield number, Comment(line.split() if separator in _FIELDS else line.split(separator))
        elif separator in _FIELDS:
            yield number, _split_spaced(line, separator)
        elif '"' not in line or needless_quotes.fullmatch(line):
            yield number, line.replace('"', "").rstrip("\n").split(separator)
        elif cells := _split_quoted(line, lines, separator):
            yield number, cells
        else:
            cause = 'a quotation mark (") opens here and is not closed on this row. Close it or remove it.'
            raise InputError(Problem(file, f"row {number}", cause))


def _split_spaced(line: str, gap: str) -> list[str]:
    return [bare or inner.replace('""', '"') for inner, bare in _FIELDS[gap].findall(line)]


def _split_quoted(line: str, rest: Iterator[tuple[int, str]], separator: str) -> list[str] | None:
    """The cells of a row that may go on over further lines, or None if its quotes do not pair up."""
    taken = [line]

    def record() -> Iterator[str]:
        yield line
        for _, continued in rest:
            taken.append(continued)
            yield continued

    try:
        cells = next(csv.reader(record(), delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        # Text after a closing quote is harmless as long as the quote closes on its own line.
        harmless = len(taken) == 1 and line.count('"') % 2 == 0 and len(line) < csv.field_size_limit()
        return next(csv.reader(taken, delimiter=separator, skipinitialspace=True)) if harmless else None
    # Two stray quotes, such as ditto marks, would make one cell of all the rows between them.
    swallows_rows = len(taken) > 1 and all(part.count(separator) >= len(cells) - 1 for part in taken)
    return None if swallows_rows else cells
