"""The text of one TOML file: its tree, and the line on which each key stands."""

import re
import tomllib
from pathlib import Path
from typing import Any

from koura.errors import InputError, Problem
from koura.framework.tables import decode_text
from koura.limits import MAX_MODEL_FILE_BYTES, MAX_NESTING

BACKSLASH_HINT = 'Write a Windows path with forward slashes, as in "data/catch.csv".'
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')(?:\s*\.\s*(?:[\w-]+|"[^"]*"|'[^']*'))*"""
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_KEY})\s*\]")
_ASSIGNMENT = re.compile(rf"\s*({_KEY})\s*=")


def read_toml(path: Path, shown: str) -> tuple[dict[str, Any], dict[str, int]]:
    """The file's tree, and the line number of each address that starts a line."""
    try:
        if path.stat().st_size > MAX_MODEL_FILE_BYTES:
            raise InputError(Problem(shown, "", f"a model file may hold {MAX_MODEL_FILE_BYTES:,} bytes"))
        text = decode_text(path.read_bytes(), shown)
    except OSError as error:
        raise InputError(Problem(shown, "", f"cannot be read: {error.strerror}")) from None
    try:
        tree = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_problem(shown, text, str(error))) from None
    if depth(tree) > MAX_NESTING:
        raise InputError(Problem(shown, "", f"tables are nested more than {MAX_NESTING} deep"))
    return tree, _key_lines(text, tree)


def write_toml(tree: dict[str, Any]) -> str:
    """TOML that reads back with each table's keys in the same order, and so with the same parameters."""
    import tomlkit

    def inline(value: Any) -> Any:
        if isinstance(value, dict):
            table = tomlkit.inline_table()
            table.update({key: inline(item) for key, item in value.items()})
            return table
        return [inline(item) for item in value] if isinstance(value, list) else value

    def ordered(table: dict[str, Any], level: int) -> dict[str, Any]:
        # Plain values must come before tables with headers, so any table before one is written inline.
        plain = [at for at, value in enumerate(table.values()) if not isinstance(value, dict)]
        last_inline = len(table) if level == 2 else max(plain, default=-1)
        return {
            key: inline(value) if at <= last_inline else ordered(value, level + 1)
            for at, (key, value) in enumerate(table.items())
        }

    return tomlkit.dumps(
        {key: ordered(value, 1) if isinstance(value, dict) else value for key, value in tree.items()}
    )


def depth(tree: Any) -> int:
    level, count = [tree], 0
    while level := [item for item in level if isinstance(item, dict | list)]:
        level = [child for item in level for child in (item.values() if isinstance(item, dict) else item)]
        count += 1
    return count


def _syntax_problem(shown: str, text: str, message: str) -> Problem:
    found = re.search(r" \(at line (\d+), column (\d+)\)", message)
    if not found:
        return Problem(shown, "", f"not valid TOML: {message}")
    line = text.split("\n")[int(found[1]) - 1].strip()
    hint = ""
    if "\\" in line:
        hint = " " + BACKSLASH_HINT
    elif re.search("[\u2018\u2019\u201c\u201d]", line):
        hint = " Replace the curly quotes with straight ones."
    elif "\xa0" in line:
        hint = " Replace the non-breaking space with an ordinary one."
    elif re.search(r"=\s*-?\d+,\d", line):
        hint = " Write numbers with a decimal point and no thousands separator."
    cause = f"not valid TOML: {message[: found.start()]} in `{line[:100]}`.{hint}"
    return Problem(shown, f"line {found[1]}, column {found[2]}", cause)


def _key_lines(text: str, tree: dict[str, Any]) -> dict[str, int]:
    seasons = tree.get("season")
    names = iter(seasons if isinstance(seasons, list) else ())
    lines: dict[str, int] = {}
    prefix = ""
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            address = _plain(header[2])
            if header[1] == "[[" and isinstance(season := next(names, None), dict):
                address += f".{season.get('name', '')}"
            prefix = address + "."
        elif assignment := _ASSIGNMENT.match(line):
            address = prefix + _plain(assignment[1])
        else:
            continue
        lines[address] = number
        while address := address.rpartition(".")[0]:
            lines.setdefault(address, number)
    return lines


def _plain(key: str) -> str:
    return re.sub(r"\s*\.\s*", ".", key).replace('"', "").replace("'", "")
