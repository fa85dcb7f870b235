"""The manual's component reference, as Markdown, from the components themselves."""

import itertools
from collections.abc import Iterable

from koura.framework.components.component import FAMILIES, Component
from koura.framework.describing.words import all_types, description_of, key_rows, summary_of

_INTRODUCTION = """# Component reference

`make docs` writes this page from the components' own declarations, which `koura describe TYPE` also shows.
A key that takes a *number* can be fixed, estimated, shared or varied: see
[the model language](model-language.md#numbers).
"""

Row = tuple[str, str, str, str]


def reference_page() -> str:
    families = {
        family: list(members)
        for family, members in itertools.groupby(all_types().values(), lambda cls: cls.family)
    }
    index = [
        (
            f"[{family}](#{family})",
            ", ".join(f"[{cls.type_name}](#{family}-{cls.type_name})" for cls in members if cls.type_name),
        )
        for family, members in families.items()
    ]
    parts = [_INTRODUCTION, _table(("Family", "Types"), index)]
    for family, members in families.items():
        parts.append(f"## {family}\n")
        common = [row for row in key_rows(FAMILIES[family]) if all(row in key_rows(cls) for cls in members)]
        if not members[0].type_name:
            parts.append(_description(members[0]))
        elif common:
            parts.append(f"Every {family} takes these keys.\n")
        parts.append(_key_table(common))
        shown: dict[str, list[Row]] = {}
        for cls in members:
            if cls.type_name:
                rows = [row for row in key_rows(cls) if row not in common]
                parts += [
                    f"### {family}: {cls.type_name}\n",
                    _description(cls),
                    _keys_or_pointer(family, rows, shown),
                ]
                shown[cls.type_name] = rows
    return "\n".join(filter(None, parts))


def _keys_or_pointer(family: str, rows: list[Row], shown: dict[str, list[Row]]) -> str:
    """A long run of keys that an earlier type has too is not printed again."""
    for name, earlier in shown.items():
        if len(earlier) > 4 and set(earlier) <= set(rows):
            rest = [row for row in rows if row not in earlier]
            pointer = f"It takes the keys of [{name}](#{family}-{name})" + (
                ", and these.\n" if rest else ".\n"
            )
            return "\n".join(filter(None, (pointer, _key_table(rest))))
    return _key_table(rows)


def _description(cls: type[Component]) -> str:
    """Equations, which are the paragraphs that do not end as sentences do, keep their line breaks."""
    paragraphs = [summary_of(cls)]
    for paragraph in description_of(cls).split("\n\n")[1:]:
        is_prose = paragraph.endswith(".") and " = " not in paragraph.split("`")[0].split("\n")[0][:40]
        paragraphs.append(" ".join(paragraph.split()) if is_prose else f"```text\n{paragraph}\n```")
    return "\n\n".join(paragraphs) + "\n"


def _key_table(rows: list[Row]) -> str:
    cells = [
        (f"`{key}`", takes, f"`{default}`" if default not in ("", "required") else default, about)
        for key, takes, default, about in rows
    ]
    return _table(("Key", "Takes", "Default", "Meaning"), cells) if rows else ""


def _table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [header, ("---",) * len(header), *rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)
