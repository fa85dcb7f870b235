"""Imports models of Stock Synthesis 3.30 (Methot & Wetzel 2013)."""

from pathlib import Path

from koura.importers.ss3.files.folder import read_folder
from koura.importers.ss3.translate import translate
from koura.importers.writing import Imported, write


def import_ss3(source: str | Path, folder: str | Path, *, control_values: bool = False) -> Imported:
    """Writes model.toml and its tables, from the folder that holds starter.ss.

    The model starts from ss3.par or ss.par where there is one, unless `control_values` is set.
    """
    source = Path(source)
    source = source.parent if source.name.lower() == "starter.ss" else source
    files = read_folder(source, with_estimates=not control_values)
    start = files.estimates.name if files.estimates else "the control file"
    heading = f"Translated from Stock Synthesis by `koura import ss3`, with start values from {start}."
    title = f"{source.resolve().name}, imported from Stock Synthesis"
    return write(translate(files, title), Path(folder), heading)
