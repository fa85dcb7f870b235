"""The files that a model reads: each opened once, and kept so that a run can hold its own inputs."""

from pathlib import Path
from typing import Any

import attrs

from koura.files.library import is_file
from koura.files.storage import MANIFEST, safe_name
from koura.framework.components.source import Source
from koura.framework.language.accounts import Reading
from koura.framework.language.document import Document, shown_path
from koura.framework.tables import Table, parse_table, read_file
from koura.framework.tables.workbook import SUFFIXES

SIMULATED_BY_KOURA = "Simulated by Koura"  # begins a table that is plain CSV, whatever the original was


def simulated_name(source: Source) -> str:
    """Where in a folder the simulated form of a table is. Each sheet of a workbook has a file."""
    path = Path(source.table)
    name = path.name if path.anchor or ".." in path.parts else path.as_posix()
    if source.sheet is not None:
        return f"{name}.{safe_name(source.sheet)}.csv"
    return f"{name}.csv" if name.lower().endswith(SUFFIXES) else name


@attrs.define
class Inputs:
    document: Document
    data_folder: Path | None = None
    contents: dict[str, bytes] = attrs.field(factory=dict)  # by the name under which each is saved
    names: dict[Path, str] = attrs.field(factory=dict)
    used_at: dict[str, str] = attrs.field(factory=dict)  # the address of each source, and its file's name
    read_data_folder: bool = False
    readings: list[Reading] = attrs.field(factory=list)
    _parsed: dict[Any, Table] = attrs.field(factory=dict)

    @property
    def are_saved(self) -> bool:
        """Whether these are a saved run's, which must open however it was written."""
        folder = self.document.path.parent
        return folder.name == "inputs" and is_file(folder.parent / MANIFEST)

    def open(self, source: Source) -> tuple[str, bytes, Table]:
        first = [self.data_folder] if self.data_folder else []
        if not (first and is_file(path := first[0] / simulated_name(source))):
            path = self.document.locate(
                f"{source.address}.table", source.table, first, [self.document.path.parent]
            )
        self.read_data_folder |= bool(first) and path.is_relative_to(first[0])
        name = self.names.get(path.resolve()) or self._read(path)
        self.used_at[source.address] = name
        if self.contents[name].startswith(f"# {SIMULATED_BY_KOURA}".encode()):
            source = attrs.evolve(source, sheet=None, decimal=".", encoding=None)
        options = (name, source.sheet, source.missing, source.decimal, source.encoding)
        if options not in self._parsed:
            self._parsed[options] = parse_table(
                self.contents[name],
                shown_path(path),
                sheet=source.sheet,
                missing=source.missing,
                decimal=source.decimal,
                encoding=source.encoding,
            )
        return name, self.contents[name], self._parsed[options]

    def _read(self, path: Path) -> str:
        content, name = read_file(path), path.name
        taken = {"model.toml", *(known.casefold() for known in self.contents)}
        while name.casefold() in taken:
            name = f"{safe_name(path.resolve().parent.name)}_{name}"
        self.contents[name] = content
        self.names[path.resolve()] = name
        return name
