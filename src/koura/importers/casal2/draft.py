"""What the translators of Casal2's blocks share."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import attrs

from koura.errors import InputError, nearest
from koura.importers import draft
from koura.importers.casal2.blocks import Block, Line
from koura.importers.casal2.categories import Categories
from koura.importers.layout import number_text
from koura.importers.numbers import Number, Vector

_ORDINALS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


@attrs.define
class Step:
    """A time step, in Koura's names."""

    name: str
    processes: list[Block]
    steps: dict[Block, list[str]] = attrs.field(factory=dict)  # what each process has become here

    @property
    def mortality(self) -> list[Block]:
        """The processes that form its mortality block, among which Casal2 counts those of tags."""
        return [one for one in self.processes if "mortality" in one.kind or one.kind.startswith("tag")]

    def names(self, processes: Iterable[Block]) -> list[str]:
        return [name for process in processes for name in self.steps.get(process, ())]


@attrs.frozen
class Fishery:
    name: str
    step: Step
    categories: Sequence[str]
    years_fished: frozenset[int]


@attrs.define(kw_only=True)
class Draft(draft.Draft):
    blocks: list[Block]
    made: dict[Block, Any] = attrs.field(factory=dict)  # the translation of each block that others name
    used: set[Block] = attrs.field(factory=set)
    failed: set[Block] = attrs.field(factory=set)

    years: range = range(0)
    lead: int = 0  # 1 where a year is added before the first, to hold the biology of Casal2's initialisation
    ages: range = range(0)
    sizes: list[float] = attrs.field(factory=list)  # the edges of a length-based model's bins
    lengths: set[float] = attrs.field(
        factory=set
    )  # the edges over which an age-based one must spread its ages
    phases: list[Block] = attrs.field(factory=list)
    inserted: set[Block] = attrs.field(factory=set)  # processes that only a phase asks for
    least_mortality: float = math.inf
    plus_group: bool = True
    length_bins: list[float] = attrs.field(factory=list)
    length_plus: bool = True
    grams: float = 1e6  # in the base unit of weight
    categories: Categories = attrs.field(factory=lambda: Categories((), ()))
    steps: dict[Block, Step] = attrs.field(factory=dict)
    season_lengths: list[float] | None = None
    fisheries: dict[Block, dict[str, Fishery]] = attrs.field(factory=dict)  # by process and method
    later_catches: dict[str, tuple[str, dict[int, float]]] = attrs.field(
        factory=dict
    )  # by fleet, with its key
    nuisance: dict[Block, list[dict[str, Any]]] = attrs.field(factory=dict)  # the indices that solve each q
    restored: dict[Number, Number] = attrs.field(factory=dict)  # where a transformed number's prior goes
    dummies: set[Number] = attrs.field(factory=set)  # which carry a prior, and are not estimated

    @property
    def all_years(self) -> range:
        return range(self.years[0] - self.lead, self.years[-1] + 1)

    @property
    def bins(self) -> Sequence[float]:
        """Ages, or the lower edges of sizes."""
        return self.sizes[:-1] or self.ages

    def each(self, command: str) -> list[Block]:
        return [block for block in self.blocks if block.command == command]

    def find(self, command: str, label: str, asker: Block, key: str | Line) -> Block:
        """Labels are matched in any letter case, unless two differ only in that."""
        blocks, (stem, _, last) = self.each(command), label.lower().rpartition(".")
        numbered = f"{stem}.{_ORDINALS.index(last) + 1}" if last in _ORDINALS else None  # declared in line
        found = [block for block in blocks if block.label == label][:1] or [
            block for block in blocks if block.label.lower() in (label.lower(), numbered)
        ]
        if len(found) != 1:
            hint = nearest(label, [block.label for block in blocks])
            raise asker.error(key, f"there is no @{command} {label}. {hint}")
        return found[0]

    def named_by(self, asker: Block, key: str, command: str) -> Block:
        self.used.add(found := self.find(command, asker.word(key), asker, key))
        return found

    def step_of(self, asker: Block, key: str | Line = "time_step", label: str = "") -> Step:
        block = self.find("time_step", label or asker.word(str(key)), asker, key)
        if block not in self.steps:
            raise asker.error(key, f"{block.label} is not among the model's time_steps")
        return self.steps[block]

    def runs(self, process: Block, name: str) -> None:
        for step in self.steps_with(process):
            step.steps.setdefault(process, []).append(name)

    def steps_with(self, process: Block) -> list[Step]:
        return [step for step in self.steps.values() if process in step.processes]

    @contextmanager
    def reading(self, block: Block) -> Iterator[None]:
        """Gathers a block's faults, among them each subcommand that nothing asked for."""
        try:
            yield
        except InputError as error:
            self.failed.add(block)
            self.problems.found += error.problems
        else:
            self.problems.found += block.unread()
        self.problems.found += block.refused

    def ignore(self, block: Block, why: str, key: str | Line | None = None) -> None:
        self.ignored.append(block.problem(key, why))
        if key is None:
            block.asked.update(block.lines)

    def ignore_keys(self, block: Block, why: str, *keys: str) -> None:
        for key in filter(block.has, keys):
            self.ignore(block, why, key)

    def category(self, name: str) -> str:
        return self.name("category", name, name)

    def only(self, categories: Sequence[str]) -> list[str] | None:
        """For a `categories` key, which is left out where it would list them all."""
        return None if len(categories) == len(self.categories.names) else list(map(self.category, categories))

    def by_category(self, values: Mapping[str, Number | Vector]) -> Vector:
        """Those that are not given are zero."""
        cells = {self.category(name): values.get(name, Number(0)) for name in self.categories.names}
        return Vector("category", cells)

    def by_season(self, values: Sequence[float]) -> Vector:
        pairs = zip(self.steps.values(), values, strict=True)
        return Vector("season", {step.name: Number(value) for step, value in pairs})

    def by_year(self, values: Mapping[int, Number], otherwise: Number, *, keep_axis: bool = False) -> Vector:
        return Vector("year", {str(year): values.get(year, otherwise) for year in self.all_years}, keep_axis)

    def by_bin(self, values: Sequence[Number]) -> Vector:
        return Vector("bin", {f"{label:g}": one for label, one in zip(self.bins, values, strict=True)}, True)

    def length_spans(self, edges: Sequence[float], plus: bool) -> list[list[Any]]:
        """The columns `size` and `to` of a table, for each bin."""
        self.lengths.update(edges)
        last = [[f"{number_text(edges[-1])}+", ""]] if plus else []
        return [*map(list, itertools.pairwise(edges)), *last]
