"""Reads Casal2 configuration files into blocks: comments, includes, tables and in-line declarations."""

import re
from collections.abc import Iterator
from pathlib import Path

import attrs

from koura.errors import InputError, Problem, Problems
from koura.importers.casal2.blocks import Block, Line

_MOST_BYTES, _MOST_LINES, _DEEPEST = 50_000_000, 1_000_000, 20
_COMMENT = re.compile(r"#[^\n]*|/\*.*?(?:\*/|\Z)", re.S)
_IN_LINE = re.compile(r"(?<!\S)(?:([\w.-]+) ?= ?)?\[([^\[\]]*=[^\[\]]*)\]")
# The subcommands that may declare a block in line, and its command.
_DECLARES = {
    "selectivities": "selectivity",
    "relative_m_by_age": "selectivity",
    "catchability": "catchability",
    "processes": "process",
    "time_steps": "time_step",
    "initialisation_phases": "initialisation_phase",
    "age_lengths": "age_length",
    "length_weight": "length_weight",
    "ageing_error": "ageing_error",
    "penalty": "penalty",
    "tagged_selectivities": "selectivity",
    "relative_m_by_length": "selectivity",
}


def read_blocks(path: Path, problems: Problems) -> list[Block]:
    """Faults in the syntax go to `problems`, and reading carries on. A new block or table also ends one."""
    blocks: list[Block] = []
    declared: list[Block] = []
    table: str | None = None
    for count, line in enumerate(_lines(path, (), problems)):
        if count > _MOST_LINES:
            raise InputError(line.problem("", f"the files come to more than {_MOST_LINES:,} lines"))
        first, block = line.words[0].lower(), blocks[-1] if blocks else None
        if first.startswith("@"):
            if len(line.words) > 2:
                problems.add(line.problem(first, "takes one label, without spaces"))
            blocks.append(Block(first[1:], "".join(line.words[1:2]), line))
            table = None
        elif block is None:
            problems.add(line.problem("", "comes before the first @command"))
        elif table and "_".join(line.words).lower() == "end_table":
            table = None
        elif table and first != "table":
            block.rows[table].append(line)
        else:
            if first == "table":
                first = table = " ".join(line.words).lower()
                block.rows[table] = []
            _add(block, first, _declare_in_line(block, line, declared, problems), problems)
    for block in blocks:
        if not block.label and block.has("label"):
            block.label = "".join(block.raw("label"))
    return blocks + declared


def _add(block: Block, key: str, line: Line, problems: Problems) -> None:
    if key in block.lines:
        problems.add(block.problem(line, f"{key} was already given on line {block.lines[key].number}"))
    elif len(line.words) < 2:
        problems.add(block.problem(line, f"{key} has no value"))
    else:
        block.lines[key] = line


def _declare_in_line(owner: Block, line: Line, declared: list[Block], problems: Problems) -> Line:
    """Replaces each `[type=constant; c=1]` with the label of a new block."""
    if (command := _DECLARES.get(line.words[0].lower())) is None:
        return line
    earlier = len(declared)

    def declare(found: re.Match[str]) -> str:
        label = found[1] or f"{owner.label or owner.command}.{len(declared) - earlier + 1}"
        declared.append(block := Block(command, label, line))
        for setting in filter(str.strip, found[2].split(";")):
            words = tuple(setting.replace("=", " ", 1).split()) or ("=",)
            _add(block, words[0].lower(), attrs.evolve(line, words=words), problems)
        return label

    return attrs.evolve(line, words=tuple(_IN_LINE.sub(declare, " ".join(line.words)).split()))


def _lines(path: Path, including: tuple[Path, ...], problems: Problems) -> Iterator[Line]:
    text = text_of(path)

    def blank(comment: re.Match[str]) -> str:
        if comment[0].startswith("/*") and not comment[0][2:].endswith("*/"):
            opened = Line(str(path), text.count("\n", 0, comment.start()) + 1, ())
            problems.add(opened.problem("", "this /* comment is never closed with */"))
        return " " + "\n" * comment[0].count("\n")

    for number, content in enumerate(_COMMENT.sub(blank, text).split("\n"), start=1):
        line = Line(str(path), number, tuple(content.split()))
        if include := re.match(r"\s*!include\b(.*)", content, re.I):
            with problems.catching():
                chain = (*including, path)
                yield from _lines(_included(line, include[1].strip().strip('"'), chain), chain, problems)
        elif line.words:
            yield line


def _included(line: Line, name: str, chain: tuple[Path, ...]) -> Path:
    """Looked for beside the file that names it, then beside the first file."""
    found = (_in_any_case(file.parent / name.replace("\\", "/")) for file in (chain[-1], chain[0]))
    if (path := next(filter(None, found), None)) is None:
        raise InputError(line.problem("!include", f"there is no file {name!r}"))
    if any(path.samefile(file) for file in chain) or len(chain) > _DEEPEST:
        raise InputError(
            line.problem("!include", f"{name} includes itself, or lies over {_DEEPEST} includes deep")
        )
    return path


def _in_any_case(path: Path) -> Path | None:
    """Models written on Windows often name their files in another letter case."""
    try:
        if path.is_file():
            return path
        alike = [other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()]
        return alike[0] if len(alike) == 1 and alike[0].is_file() else None
    except (OSError, ValueError):
        return None


def text_of(path: Path) -> str:
    try:
        if not path.is_file():
            raise InputError(Problem(str(path), "", "is not a file; name the main one, usually config.csl2"))
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(Problem(str(path), "", f"is larger than {_MOST_BYTES // 10**6} MB"))
        content = path.read_bytes()
    except OSError as error:
        raise InputError(Problem(str(path), "", f"cannot be read: {error.strerror}")) from None
    wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    # Only comments are likely to hold other than ASCII, so their encoding does not matter.
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise InputError(Problem(str(path), "", "is not a text file"))
    return re.sub(r"\r\n?", "\n", text)
