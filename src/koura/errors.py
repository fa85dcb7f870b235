"""Faults in a user's input, gathered so that all of them are reported at once."""

import difflib
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import attrs

MOST_LISTED = 8

MOST_SHOWN = 40


@attrs.frozen
class Problem:
    """One fault: the file, the place in it (a line, key, row or column) and the cause."""

    file: str
    place: str
    cause: str

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.place, self.cause) if part)


class InputError(Exception):
    """The input cannot be used. The command line prints it and exits with status 2."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = tuple(dict.fromkeys(problems))

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_SHOWN]]
        if len(self.problems) > MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - MOST_SHOWN} more")
        return "\n".join(lines)


@attrs.define
class Problems:
    """Collects faults, so that one does not hide the next."""

    found: list[Problem] = attrs.field(factory=list)

    def add(self, problem: Problem) -> None:
        self.found.append(problem)

    @contextmanager
    def catching(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.found.extend(error.problems)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def listed(items: Iterable[object]) -> str:
    """The first few, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - MOST_LISTED} more" if len(texts) > MOST_LISTED else ""
    return ", ".join(texts[:MOST_LISTED]) + more


def ranges(years: Iterable[int]) -> str:
    """All of them, as in "2001-2004, 2007"."""
    ordered = enumerate(sorted(set(map(int, years))))
    runs = [[year for _, year in run] for _, run in itertools.groupby(ordered, lambda at: at[1] - at[0])]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def nearest(name: object, valid: Iterable[object]) -> str:
    """A sentence that offers the valid names closest to a mistaken one."""
    names = list(dict.fromkeys(map(str, valid)))
    if not names:
        return "None is declared."
    folded = {option.casefold(): option for option in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=3)
    if close:
        return "Did you mean " + " or ".join(repr(folded[option]) for option in close) + "?"
    return "Choose from: " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else ".")
