"""The options of commands that are given a table, and how their text is read."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from koura.errors import InputError, Problem

if TYPE_CHECKING:
    from koura.framework.tables import Table


def option(metavar: str, help_text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help_text)


Where = Annotated[list[str] | None, option("COLUMN=A,B", "Use only rows with these values. Repeatable.")]
Sheet = Annotated[str | None, option("NAME", "The workbook's sheet.")]
Decimal = Annotated[str | None, option("MARK", "The decimal mark, where the file leaves it in doubt.")]
Encoding = Annotated[str | None, option("NAME", "The text encoding, such as cp1252.")]
Missing = Annotated[list[str] | None, option("MARKER", "Also means missing, such as -999. Repeatable.")]


def read_rows(
    path: Path,
    where: list[str] | None,
    missing: list[str] | None,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
) -> "Table":
    from koura.framework.tables import read_table

    table = read_table(path, sheet=sheet, missing=missing or (), decimal=decimal, encoding=encoding)
    return table.where({column: items(text) for column, text in pairs("--where", where).items()})


def items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def pairs(option: str, given: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in given or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value) or name in pairs:
            raise InputError(Problem("", f"{option} {text}", "write NAME=VALUE, once for each name."))
        pairs[name] = value
    return pairs
