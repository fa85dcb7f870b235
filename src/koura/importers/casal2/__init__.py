"""Translates an age-based Casal2 model. The semantics are those of Casal2's user manual (NIWA)."""

from pathlib import Path

from koura.importers.casal2.translate import translate
from koura.importers.writing import Imported, write


def import_casal2(config: str | Path, folder: str | Path) -> Imported:
    """Writes model.toml and its tables into a folder, replacing no file.

    Raises InputError, and writes nothing, if the model holds anything unsupported that could change its fit.
    """
    config = Path(config)
    heading = f"Translated from the Casal2 model {config.name} by `koura import casal2`."
    return write(translate(config), Path(folder), heading)
