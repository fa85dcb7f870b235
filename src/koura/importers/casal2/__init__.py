"""Translates a Casal2 model (NIWA). Where its manual and its program differ, this follows the program."""

from pathlib import Path

from koura.importers.casal2.translate import translate
from koura.importers.writing import Imported, write


def import_casal2(config: str | Path, folder: str | Path, *, estimates: str | Path | None = None) -> Imported:
    """Writes model.toml and its tables into a folder, replacing no file.

    `estimates` is a file of values as Casal2 reads with -i. They replace those of the configuration.

    Raises InputError, and writes nothing, if the model holds anything unsupported that could change its fit.
    """
    config = Path(config)
    heading = f"Translated from the Casal2 model {config.name} by `koura import casal2`."
    return write(translate(config, Path(estimates) if estimates else None), Path(folder), heading)
