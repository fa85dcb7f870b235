"""A Koura model as it takes shape from another program's files. Each importer extends it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import attrs

from koura.errors import InputError, Problem, Problems
from koura.framework.components.arrays import AXES
from koura.framework.language.document import FORMAT
from koura.framework.language.parameter_reader import CELL_KEYS
from koura.framework.tables import fold
from koura.importers import numbers
from koura.importers.layout import number_text

# Words that mean something else to Koura, or to Windows, where such a name would stand.
_KEYS = (*CELL_KEYS, "by", "deviations", "na", "nan", "null")
_RESERVED = {
    **dict.fromkeys(("season", "area", "category"), _KEYS),
    "table": ("con", "prn", "aux", "nul", *(f"{port}{at}" for port in ("com", "lpt") for at in range(10))),
    "fleet": (*AXES, "age"),
    "measure": ("catch", "catch_not_taken", "recruits"),
    "indicator": ("B0", "depletion", "and", "or"),
}
# The order in which they are written. Any other section follows these.
_SECTIONS = (
    *("population", "season", "group", "epoch", "parameter", "initial", "process", "fleet", "curve"),
    *("measure", "tags", "observation", "ageing_error", "penalty", "indicator", "reference", "projection"),
)


@attrs.frozen
class Place:
    """Where something stands in the source model: a file, perhaps a line, and what is there."""

    file: str
    line: int | None = None
    what: str = ""

    def problem(self, cause: str) -> Problem:
        parts = (f"line {self.line}" if self.line else "", self.what)
        return Problem(self.file, ", ".join(filter(None, parts)), cause)

    def error(self, cause: str) -> InputError:
        return InputError(self.problem(cause))


@attrs.define(kw_only=True)
class Draft:
    """The tree may hold `Number` and `Vector` until it is settled. A key whose value is None is left out."""

    source: Place  # the main file, which is blamed for whatever has no nearer origin
    problems: Problems = attrs.field(factory=Problems)  # all that stops the import
    tree: dict[str, Any] = attrs.field(factory=lambda: defaultdict(dict))
    tables: dict[str, str] = attrs.field(factory=dict)  # the text of each, by file name
    comments: dict[str, str] = attrs.field(factory=dict)  # by address
    origins: dict[str, Place] = attrs.field(factory=dict)  # by address or table
    notes: list[str] = attrs.field(factory=list)  # where the model may differ from its source
    ignored: list[Problem] = attrs.field(factory=list)  # what is left out because it cannot change the fit
    _names: dict[str, dict[Any, str]] = attrs.field(factory=lambda: defaultdict(dict))

    def name(self, section: str, label: str, owner: object = None) -> str:
        """A valid name, close to the label and unlike the section's others. An owner keeps its name."""
        names, owner = self._names[section], object() if owner is None else owner
        if owner not in names:
            stem = re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_")[:50]
            stem = stem if stem[:1].isalpha() else f"{section}_{stem}".rstrip("_")
            taken = {fold(name) for name in (*names.values(), *_RESERVED.get(section, ()))}
            options = (stem, *(f"{stem}_{count}" for count in range(2, len(taken) + 2)))
            names[owner] = next(name for name in options if fold(name) not in taken)
        return names[owner]

    def add(self, section: str, name: str, origin: Place, table: Any) -> str:
        self.tree[section][name] = table
        self.origins[f"{section}.{name}"] = origin
        return name

    def add_table(
        self, stem: str, origin: Place, header: Sequence[str], rows: Iterable[Sequence[Any]]
    ) -> str:
        """Gives the name of the CSV file."""
        name = f"{self.name('table', stem)}.csv"
        lines = (
            ",".join(cell if isinstance(cell, str) else number_text(cell) for cell in row)
            for row in (header, *rows)
        )
        self.tables[name] = "\n".join(lines) + "\n"
        self.origins[name] = origin
        return name

    def refuse(self, place: Place, cause: str) -> None:
        """Stops the import, but only at `raise_refusals`, so that all causes are listed together."""
        self.problems.add(place.problem(cause))

    def leave_out(self, place: Place, why: str) -> None:
        self.ignored.append(place.problem(why))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def raise_refusals(self) -> None:
        if self.problems.found:
            raise InputError(*in_order(self.problems.found))

    def settle(self, title: str) -> set[numbers.Number]:
        """Turns the tree into plain values, in the order of a model file. Gives the numbers that it held."""
        self.raise_refusals()
        tree, held = numbers.settle(self.tree, lambda name: self.name("parameter", name))
        top = {"format": FORMAT, "title": title, "notes": self.notes}
        self.tree = {key: value for key, value in (top | dict.fromkeys(_SECTIONS) | tree).items() if value}
        return held


def in_order(problems: Iterable[Problem]) -> list[Problem]:
    """By file and line."""

    def line(problem: Problem) -> int:
        return int(found[1]) if (found := re.match(r"line (\d+)", problem.place)) else 0

    return sorted(problems, key=lambda problem: (problem.file, line(problem)))
