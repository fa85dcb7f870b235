"""Writes a model's tree as TOML that is laid out as a person would lay it out."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit

WIDTH = 110
_WIDEST = 170  # of a line that holds one estimate, which is harder to read in pieces
_WITHOUT_NAMES = (
    "population",
    "group",
    "epoch",
    "parameter",
    "initial",
    "indicator",
)  # [SECTION], and not [SECTION.NAME]


def to_toml(tree: Mapping[str, Any], heading: str, comments: Mapping[str, str]) -> str:
    """`comments` go at the ends of lines, by address."""
    lines = [f"# {line}" for line in textwrap.wrap(heading, WIDTH - 2)]
    for key, value in tree.items():
        if key == "season":
            for season in value:
                lines += ["", "[[season]]", *_body(season, (key,), comments)]
        elif not isinstance(value, dict):
            lines += _body({key: value}, (), comments)
        elif key in _WITHOUT_NAMES:
            lines += _table(value, (key,), comments)
        else:
            for name, table in value.items():
                lines += _table(table, (key, name), comments)
    return "\n".join(lines) + "\n"


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return str(int(value)) if abs(value) < 1e15 and value == int(value) else repr(float(value))


def _table(table: Mapping[str, Any], path: tuple[str, ...], comments: Mapping[str, str]) -> list[str]:
    body = list(_body(table, path, comments))
    if not body or (len(path) > 1 and not body[0]):  # one that holds only tables needs no header of its own
        return body
    return ["", f"[{'.'.join(map(_key, path))}]", *body]


def _body(table: Mapping[str, Any], path: tuple[str, ...], comments: Mapping[str, str]) -> Iterator[str]:
    subtables = []
    for key, value in table.items():
        line, comment = f"{_key(key)} = {_inline(value)}", comments.get(".".join((*path, key)))
        if isinstance(value, dict) and len(line) > _room(value) and path != ("indicator",):
            subtables += _table(value, (*path, key), comments)
        elif len(line) > WIDTH and isinstance(value, list):
            items = [f"{_inline(item)}," for item in value]
            rows = items if isinstance(value[0], str) else textwrap.wrap(" ".join(items), WIDTH - 4)
            yield from (f"{_key(key)} = [", *(f"    {row}" for row in rows), "]")
        else:
            yield f"{line}  # {comment}" if comment else line
    yield from subtables


def _room(table: Mapping[str, Any]) -> int:
    is_one_estimate = isinstance(table.get("start"), int | float) and not table.keys() & {"by", "deviations"}
    return _WIDEST if is_one_estimate else WIDTH


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomlkit.item(value).as_string() if isinstance(value, str | bool) else number_text(value)
