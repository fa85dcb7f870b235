"""The options that commands share."""

from pathlib import Path
from typing import Annotated

import typer

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A TOML file, a folder holding model.toml, or a bundled name.")
]
Scenario = Annotated[
    list[str] | None, typer.Option("--scenario", metavar="NAME", help="Apply a scenario. Repeatable.")
]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="ADDRESS=VALUE", help="Override a key. Repeatable.")
]
Data = Annotated[Path | None, typer.Option("--data", metavar="DIR", help="Look for tables here first.")]
Plugin = Annotated[
    list[str] | None,
    typer.Option("--plugin", metavar="FILE", help="A Python file or module with components of your own."),
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where results go. Default: under runs/.")
]
Seed = Annotated[int, typer.Option("--seed", min=0, max=2**31 - 1, help="For all that is random.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Workers = Annotated[int | None, typer.Option("--workers", min=1, help="How many cores to use. Default: all.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Send the work to this Dask scheduler.")
]
