"""Casal2's categories, and the shorthand that picks them."""

import itertools
import math
import re
from collections.abc import Callable, Sequence

import attrs

from koura.errors import nearest
from koura.importers.casal2.blocks import Block, Line, expand

_MOST = 10_000


@attrs.frozen
class Categories:
    factors: tuple[str, ...]  # the parts of a name, such as sex and stage
    names: tuple[str, ...]

    @classmethod
    def read(cls, block: Block) -> "Categories":
        factors = tuple(block.word("format").lower().split("."))
        names: list[str] = []
        for word in _tidy(block.raw("names")):
            parts = _parts(block, "names", word)
            if len(parts) != len(factors) or len(names) + math.prod(map(len, parts)) > _MOST:
                raise block.error(
                    "names", f"{word} does not fit the format {'.'.join(factors)}, or is too many"
                )
            names += map(".".join, itertools.product(*parts))
        if len(set(names)) < len(names):
            raise block.error("names", "names a category twice")
        return cls(factors, tuple(names))

    def groups(
        self,
        block: Block,
        key: str | Line = "categories",
        words: Sequence[str] = (),
        *,
        repeats: bool = False,
    ) -> list[list[str]]:
        """One list for each category, or for each sum of categories such as male+female.

        With `repeats`, a category may be in several of them.
        """
        groups = []
        for word in _tidy(words or block.raw(str(key))):
            chosen = [name for term in word.split("+") if term for name in self._matching(block, key, term)]
            groups += [chosen] if "+" in word else [[name] for name in chosen]
        sets = groups if repeats else [list(itertools.chain(*groups))]
        if not all(groups) or any(len(set(names)) < len(names) for names in sets):
            raise block.error(key, "must name each of its categories once")
        return groups

    def listed(self, block: Block, key: str | Line = "categories", words: Sequence[str] = ()) -> list[str]:
        return list(itertools.chain(*self.groups(block, key, words)))

    def in_turn(self, block: Block, key: str) -> list[str]:
        """Like `listed`, but a category may come more than once."""
        return [name for term in _tidy(block.raw(key)) for name in self._matching(block, key, term)]

    def _matching(self, block: Block, key: str | Line, term: str) -> list[str]:
        factor, _, pattern = term.rpartition("=")
        parts = _parts(block, key, pattern)
        if factor.lower() in self.factors:
            parts = [parts[0] if name == factor.lower() else ["*"] for name in self.factors]
        elif factor.lower() not in ("", "format"):
            raise block.error(key, f"the categories have no part {factor!r}. {nearest(factor, self.factors)}")
        if term == "*":
            return list(self.names)
        found = []
        if len(parts) == len(self.factors) and math.prod(map(len, parts)) <= _MOST:
            # A plain list keeps the order in which it is written; a search keeps the model's.
            patterns = [parts] if factor else [[[part] for part in one] for one in itertools.product(*parts)]
            found = [self._fitting(one, str) or self._fitting(one, str.lower) for one in patterns]
        if not found or not all(found):
            raise block.error(key, f"there is no category {term!r}. {nearest(term, self.names)}")
        return list(itertools.chain(*found))

    def _fitting(self, pattern: list[list[str]], fold: Callable[[str], str]) -> list[str]:
        return [
            name
            for name in self.names
            if all(
                "*" in allowed or fold(part) in map(fold, allowed)
                for part, allowed in zip(name.split("."), pattern, strict=True)
            )
        ]


def _tidy(words: Sequence[str]) -> list[str]:
    """Closes the spaces around , = and +, though not after the + that ends *+ or sex=male+."""
    text = re.sub(r" ?([,=]) ?", r"\1", " ".join(words)).replace(" + ", "+").replace(" +", "+")
    return re.sub(r"(?<!\S)([^\s*=]+\+) ", r"\1", text).split()


def _parts(block: Block, key: str | Line, word: str) -> list[list[str]]:
    try:
        return [expand([part]) for part in word.split(".")]
    except ValueError as error:
        raise block.error(key, str(error)) from None
