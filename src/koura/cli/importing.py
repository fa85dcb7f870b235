"""Commands that translate other programs' models."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import attrs
import typer

from koura.cli.options import Json
from koura.cli.steps import print_json, tell

if TYPE_CHECKING:
    from koura.importers.writing import Imported

importing = typer.Typer(name="import", help="Translate another program's model.", no_args_is_help=True)


@importing.command()
def casal2(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The main file, usually config.csl2.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write model.toml and its tables.")],
    estimates: Annotated[
        Path | None,
        typer.Option("--estimates", "-i", metavar="FILE", help="Values to start from, as for casal2 -i."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Translate a Casal2 model."""
    from koura.importers.casal2 import import_casal2

    _present(import_casal2(config, folder, estimates=estimates), as_json)


@importing.command()
def ss3(
    source: Annotated[Path, typer.Argument(metavar="FOLDER", help="The folder that holds starter.ss.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write model.toml and its tables.")],
    control_values: Annotated[
        bool,
        typer.Option("--control-values", help="Start from the control file, and not from the .par file."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Translate a Stock Synthesis 3.30 model."""
    from koura.importers.ss3 import import_ss3

    _present(import_ss3(source, folder, control_values=control_values), as_json)


def _present(imported: "Imported", as_json: bool) -> None:
    for block in imported.ignored:
        tell(f"Ignored: {block}")
    for note in imported.notes:
        tell(f"Warning: {note}")
    if as_json:
        print_json(
            {
                "format": 1,
                "model": str(imported.path),
                "tables": imported.tables,
                "parameters": imported.parameters,
                "ignored": [attrs.asdict(block) for block in imported.ignored],
                "notes": imported.notes,
            }
        )
    else:
        counts = f"Tables: {len(imported.tables)}. Estimated parameters: {imported.parameters}"
        print(f"Wrote {imported.path}. {counts}. Next: koura run {imported.path.parent}")


COMMANDS = (importing,)
