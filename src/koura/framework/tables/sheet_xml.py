"""What a workbook's XML says that calamine does not: how far each sheet reaches, and its broken cells.

Calamine reads #DIV/0! and uncalculated formulas as empty cells, which would pass for missing values.
"""

import posixpath
import string
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import attrs

from koura.framework.tables.cells import UNCALCULATED


@attrs.define
class Survey:
    """Rows and columns count from 1."""

    height: int = 0
    width: int = 0
    filled: int = 0  # cells written out in the file
    broken: list[tuple[range, range, str]] = attrs.field(factory=list)  # rows, columns and what they show

    def add(self, rows: range, columns: range, fault: str | None) -> None:
        self.height, self.width = max(self.height, rows.stop - 1), max(self.width, columns.stop - 1)
        self.filled += 1
        if fault:
            self.broken.append((rows, columns, fault))


def survey_xlsx(archive: zipfile.ZipFile, sheet: str) -> Survey | None:
    """None if the archive has no XML for the sheet, as in an .xlsb file."""
    if (part := _part_of(archive, sheet)) is None:
        return None
    survey, number = Survey(), 0
    for row in _elements(archive, part, "row"):
        number, column = int(row.get("r", number + 1)), 0
        for cell in row:
            place = cell.get("r", "").upper()
            letters = place.rstrip(string.digits)
            column = _column_number(letters) if letters else column + 1
            if inside := {_local(child.tag): child.text for child in cell}:
                at = int(place[len(letters) :] or number)
                survey.add(range(at, at + 1), range(column, column + 1), _xlsx_fault(cell.get("t"), inside))
    return survey


def survey_ods(archive: zipfile.ZipFile) -> dict[str, Survey]:
    """Every sheet, by name; none if the archive is not an OpenDocument file."""
    if "content.xml" not in archive.namelist():
        return {}
    surveys, survey, rows = {}, Survey(), range(1)
    for element in _elements(archive, "content.xml", "table-row", "table"):
        if _local(element.tag) == "table":
            surveys[_attributes(element).get("name", "")], survey, rows = survey, Survey(), range(1)
            continue
        rows, columns = _following(rows, _attributes(element).get("number-rows-repeated", "1")), range(1)
        for cell in element:
            given = _attributes(cell)
            columns = _following(columns, given.get("number-columns-repeated", "1"))
            if any("value" in name or name == "formula" for name in given):
                survey.add(rows, columns, _ods_fault(cell, given))
    return surveys


def column_letters(number: int) -> str:
    before, last = divmod(number - 1, 26)
    return (column_letters(before) if before else "") + string.ascii_uppercase[last]


def _xlsx_fault(kind: str | None, inside: dict[str, str | None]) -> str | None:
    if kind == "e":
        return inside.get("v") or "#VALUE!"
    gives_text = "is" in inside or (kind == "str" and "v" in inside)  # which may be empty
    return UNCALCULATED if "f" in inside and not inside.get("v") and not gives_text else None


def _ods_fault(cell: Element, given: dict[str, str]) -> str | None:
    shown = "".join(text for child in cell if _local(child.tag) == "p" for text in child.itertext())
    if any(_local(name) == "value-type" and kind == "error" for name, kind in cell.items()):
        return shown or "#VALUE!"
    # LibreOffice gives a formula whose result is "" no type, but an empty paragraph.
    return UNCALCULATED if "formula" in given and "value-type" not in given and not len(cell) else None


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str | None:
    parts = {name.replace("\\", "/").casefold(): name for name in archive.namelist()}

    def related(part: str) -> Iterator[tuple[dict[str, str], str]]:
        folder, name = posixpath.split(part)
        if (links := parts.get(posixpath.join(folder, "_rels", f"{name}.rels"))) is not None:
            for link in _elements(archive, links, "Relationship"):
                target = link.attrib["Target"].casefold()
                path = posixpath.normpath(posixpath.join("/", folder, target)).lstrip("/")
                yield dict(link.attrib), path if path in parts else target

    books = [path for link, path in related("") if link.get("Type", "").endswith("/officeDocument")]
    book = books[0] if books else "xl/workbook.xml"
    if book not in parts or book.endswith(".bin"):
        return None
    listed = [_attributes(entry) for entry in _elements(archive, parts[book], "sheet")]
    paths = {link["Id"]: path for link, path in related(book)}
    return parts[paths[{entry["name"]: entry["id"] for entry in listed}[sheet]]]


def _elements(archive: zipfile.ZipFile, part: str, *names: str) -> Iterator[Element]:
    """Each is emptied once it has been seen, so that a large sheet is never held whole."""
    with archive.open(part) as stream:
        for _, element in ElementTree.iterparse(stream):
            if _local(element.tag) in names:
                yield element
                element.clear()


def _following(last: range, count: str) -> range:
    return range(last.stop, last.stop + int(count))


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
