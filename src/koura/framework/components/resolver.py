"""What a component may ask of the rest of its model, once, while it is read."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from koura.errors import InputError, Problem
from koura.framework.components.formula import Formula
from koura.framework.components.grid import Grid
from koura.framework.components.keys import ANY, Number, Range, Slot
from koura.framework.tables import Table


class Resolver(Protocol):
    """Each method takes the address of the key concerned, so that a fault names its file and line."""

    grid: Grid
    components: dict[str, Any]  # those built so far, by address
    parameters: dict[str, Any]  # what stands behind each numeric key so far, by address
    mentions: list[tuple[str, str]]  # (where, the address that a formula names)
    used: set[str]

    @property
    def estimates(self) -> Sequence[Any]: ...

    # Faults

    def problem(self, address: str, cause: str) -> Problem: ...

    def error(self, address: str, cause: str) -> InputError: ...

    def warn(self, address: str, cause: str) -> None: ...

    # Plain values

    def table(self, address: str, written: Any) -> dict[str, Any]: ...

    def text(self, address: str, written: Any) -> str: ...

    def constant(self, address: str, written: Any, valid: Range = ANY) -> float: ...

    def formula(self, address: str, written: str) -> Formula: ...

    def pair(self, address: str, written: Any, read: Callable[[str, Any], Any]) -> tuple[Any, Any]: ...

    def time(self, address: str, written: Any) -> tuple[int, str | None]: ...

    def year(self, address: str, written: Any, latest: int | None = None) -> int: ...

    def years(self, address: str, written: Any) -> tuple[int, int]: ...

    def edges(self, address: str, written: Any, *, ages: bool) -> tuple[float, ...]: ...

    def levels(self, address: str, name: str) -> dict[str, np.ndarray]: ...

    # The rest of the model

    def section(self, name: str) -> dict[str, Any]: ...

    def named(self, family: str, name: str, asked_at: str | None = None) -> Any: ...

    def part(self, family: str, address: str, written: Any) -> Any: ...

    def build(self, family: str, address: str, written: Any) -> Any: ...

    def open_table(self, source: Any) -> tuple[str, bytes, Table]: ...

    def number(
        self, address: str, written: Any, key: Number, default: Any = None, years: range | None = None
    ) -> Slot: ...

    def estimate(
        self,
        name: str,
        owner: str,
        start: float,
        bounds: tuple[float, float],
        phase: int,
        prior: Any,
        written_at: str | None = None,
    ) -> int: ...

    def integrate(self, owner: str) -> None: ...

    def divide_by_mean(self, address: str, years: tuple[int, ...]) -> bool: ...


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
