"""Casal2's parameter addresses, such as process[Recruitment].recruitment_multipliers{1990:1995}."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

import attrs

from koura.errors import InputError, nearest
from koura.importers.casal2.blocks import Block, expand
from koura.importers.casal2.draft import Draft
from koura.importers.numbers import Number

_ADDRESS = re.compile(r"(\w+)\[([^\]]+)\]\.([\w.+-]+)(?:\{([^}]*)\}|\(([^)]*)\))?")
_ADDRESSING = ("estimate", "parameter_transformation", "time_varying", "value")
T = TypeVar("T")


@attrs.frozen
class Address:
    asker: Block
    asked_at: str
    block: Block
    key: str
    index: str | None

    def __str__(self) -> str:
        index = "" if self.index is None else f"{{{self.index}}}"
        return f"{self.block.command}[{self.block.label}].{self.key}{index}"

    def pick(self, draft: Draft, vector: Mapping[str, T]) -> list[T]:
        """The elements that the index names, or all of them."""
        if self.index is None:
            return list(vector.values())
        if set(vector) <= set(draft.categories.names):
            indices: Iterable[str] = draft.categories.listed(self.asker, self.asked_at, self.index.split())
        else:
            try:
                indices = expand(self.index.split())
            except ValueError as error:
                raise self.error(str(error)) from None
        if missing := [index for index in indices or ["?"] if index not in vector]:
            first, *_, last = *vector, *vector
            hint = f"Its elements run from {first} to {last}." if first else "It is a single number."
            raise self.error(f"{self.key} has no element {missing[0]}. {hint}")
        return [vector[index] for index in indices]

    def error(self, cause: str) -> InputError:
        return self.asker.error(self.asked_at, cause)

    def unsupported(self, doing: str, known: Iterable[str]) -> InputError:
        hint = nearest(self.key, known) if known else ""
        return self.error(f"{doing} {self.key} of {self.block} is not supported. {hint}".strip())


def read_addresses(draft: Draft, asker: Block, key: str) -> list[Address]:
    """Raises an InputError without problems for a block whose own fault has been reported."""
    addresses = []
    for word in _written(asker, key):
        if not (found := _ADDRESS.fullmatch(word)):
            raise asker.error(key, f"{word} is not an address of the form command[label].subcommand{{index}}")
        block = draft.find(found[1].lower(), found[2], asker, key)
        if block in draft.failed:
            raise InputError()
        addresses.append(Address(asker, key, block, found[3].lower(), found[4] or found[5]))
    return addresses


def read_address(draft: Draft, asker: Block, key: str = "parameter") -> Address:
    if len(addresses := read_addresses(draft, asker, key)) != 1:
        raise asker.error(key, "takes one address")
    return addresses[0]


def is_addressed(draft: Draft, block: Block, key: str, by: Iterable[str] = _ADDRESSING) -> bool:
    """Whether another block may name this subcommand, which is then written even at its default."""
    stem = block.label.partition(".")[0]  # a block declared in line has two spellings of its number
    pattern = re.compile(rf"{block.command}\[{re.escape(stem)}(\.[^\]]*)?\]\.{key}\b", re.I)
    return any(
        pattern.search(" ".join(line.words))
        for command in by
        for other in draft.each(command)
        for line in (other.start, *other.lines.values())
    )


def numbers_at(draft: Draft, address: Address, *, looking: bool = False) -> list[Number]:
    """With `looking`, also those that Casal2 works out, such as a selectivity's values."""
    known = address.block.estimable | (address.block.computed if looking else {})
    if address.key not in known:
        raise address.unsupported("using" if looking else "estimating", known)
    return address.pick(draft, known[address.key])


def _written(asker: Block, key: str) -> list[str]:
    # Without `parameter`, the label is the address.
    words = (
        [asker.label] if key == "parameter" and not asker.has(key) and "[" in asker.label else asker.raw(key)
    )
    return re.findall(r"(?:[^\s{(]|\{[^}]*\}|\([^)]*\))+|\S+", " ".join(words))
