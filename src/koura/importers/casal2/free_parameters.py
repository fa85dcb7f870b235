"""Values from a file that Casal2 would read with -i, or wrote with -o."""

from pathlib import Path

from koura.errors import InputError, Problem
from koura.importers.casal2.addresses import numbers_at, read_address
from koura.importers.casal2.blocks import Block, Line
from koura.importers.casal2.draft import Draft
from koura.importers.casal2.syntax import text_of


def read_value_file(draft: Draft, path: Path) -> list[Block]:
    """A block for each value. Casal2's MPD file has them too, after a few lines."""
    lines = [Line(str(path), at, tuple(text.split())) for at, text in enumerate(text_of(path).split("\n"), 1)]
    lines = [line for line in lines if line.words and not line.words[0].startswith("#")]
    top = next((at for at, line in enumerate(lines[:-1]) if all("]." in word for word in line.words)), None)
    if top is None:
        cause = "needs a line of parameters, such as process[Recruitment].b0, and then a line of their values"
        raise InputError(Problem(str(path), "", cause))
    header, row, *later = lines[top:]
    if len(row.words) != len(header.words):
        raise InputError(row.problem("", f"has {len(row.words)} values for {len(header.words)} parameters"))
    if later and len(later[0].words) == len(row.words) > 1:
        draft.note(f"{path.name} has several rows of values. The first was used.")
    return [
        Block(
            "value",
            name,
            header,
            {"parameter": Line(header.file, header.number, ("parameter", name))}
            | {"value": Line(row.file, row.number, ("value", value))},
        )
        for name, value in zip(header.words, row.words, strict=True)
    ]


def read_value(draft: Draft, block: Block) -> None:
    address, value = read_address(draft, block), block.number("value")
    if address.key == "q" and draft.made.get(address.block, {}).get("q") == "closed_form":
        return draft.ignore(block, "a nuisance q is calculated")
    if len(numbers := numbers_at(draft, address)) != 1:
        raise address.error("must name one value; give its index, as in {1990}")
    if numbers[0].definition:
        raise address.error("is set by a @parameter_transformation; give that block's parameter instead")
    numbers[0].value = value
    return None
