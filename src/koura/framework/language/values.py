"""Reads the plain values of a model file, with errors that say what was expected."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from koura import limits
from koura.errors import InputError, Problem, nearest
from koura.framework.components.formula import Formula, parse_formula
from koura.framework.components.grid import Grid
from koura.framework.components.keys import ANY, NON_NEGATIVE, Labels, Range, Setting
from koura.framework.components.resolver import as_list
from koura.framework.language.document import Document


@attrs.define(slots=False)
class ValueReader:
    document: Document
    grid: Grid = attrs.field(factory=Grid)

    def problem(self, address: str, cause: str) -> Problem:
        return self.document.problem(address, cause)

    def error(self, address: str, cause: str) -> InputError:
        return self.document.error(address, cause)

    def table(self, address: str, written: Any) -> dict[str, Any]:
        if not isinstance(written, dict):
            raise self.error(address, f"must be a table of keys, not {_shown(written)}")
        return written

    def text(self, address: str, written: Any) -> str:
        if isinstance(written, bool) or not isinstance(written, str | int | float):
            raise self.error(address, f"must be text in quotes, not {_shown(written)}")
        return str(written)

    def texts(self, address: str, written: Any) -> tuple[str, ...]:
        texts = tuple(self.text(address, item) for item in as_list(written))
        if len(set(texts)) < len(texts):
            raise self.error(
                address, f"lists {next(text for text in texts if texts.count(text) > 1)!r} twice"
            )
        return texts

    def formula(self, address: str, written: str) -> Formula:
        try:
            return parse_formula(written)
        except ValueError as error:
            raise self.error(address, str(error)) from None

    def limit(self, address: str, written: Any) -> float:
        """A number that may be infinite, or a formula of numbers alone."""
        if isinstance(written, str) and not (formula := self.formula(address, written)).names:
            written = float(formula.evaluate(float, np))
        if isinstance(written, bool) or not isinstance(written, int | float | np.number):
            raise self.error(address, f"must be a plain number, not {_shown(written)}")
        if isinstance(written, int) and abs(written) > 1e300:
            return math.inf if written > 0 else -math.inf
        if math.isnan(written):
            raise self.error(address, "must be a number, not nan")
        return float(written)

    def constant(self, address: str, written: Any, valid: Range = ANY) -> float:
        value = self.limit(address, written)
        if not valid.holds(value):
            raise self.error(address, f"is {value:g}, but must be {valid}")
        return value

    def whole(self, address: str, written: Any, valid: Range = ANY) -> int:
        value = self.constant(address, written, valid)
        if not value.is_integer() or abs(value) > 1e15:
            raise self.error(address, f"must be a whole number, not {value:g}")
        return int(value)

    def pair(self, address: str, written: Any, read: Callable[[str, Any], Any]) -> tuple[Any, Any]:
        if not isinstance(written, list | tuple) or len(written) != 2:
            raise self.error(address, f"must be two values, [first, last], not {_shown(written)}")
        first, last = (read(address, item) for item in written)
        if isinstance(first, int | float) and isinstance(last, int | float) and first > last:
            raise self.error(address, f"must run from low to high, not from {first:g} to {last:g}")
        return first, last

    def time(self, address: str, written: Any) -> tuple[int, str | None]:
        try:
            return self.grid.parse_time(written)
        except ValueError as error:
            raise self.error(address, str(error)) from None

    def year(self, address: str, written: Any, latest: int | None = None) -> int:
        year, season = self.time(address, written)
        first, latest = self.grid.first_year, latest or self.grid.last_year
        if season:
            raise self.error(address, "must be a year, with no season")
        if not first <= year <= latest:
            raise self.error(address, f"{year} is outside the years {first} to {latest}")
        return year

    def years(self, address: str, written: Any) -> tuple[int, int]:
        return self.pair(address, written, self.year)

    def edges(self, address: str, written: Any, *, ages: bool) -> tuple[float, ...]:
        if written is None:
            return ()
        if isinstance(written, list) and not ages:
            edges = [self.constant(address, edge, NON_NEGATIVE) for edge in written]
        else:
            keys = ("from", "to") if ages else ("from", "to", "width")
            if not isinstance(written, dict) or set(written) != set(keys):
                raise self.error(address, "write { " + ", ".join(f"{key} = ..." for key in keys) + " }")
            low, high, width = (
                self.constant(f"{address}.{key}", written.get(key, 1), NON_NEGATIVE)
                for key in ("from", "to", "width")
            )
            count = (high - low) / width if width else 0
            if not 0 < count <= limits.MAX_BINS:
                raise self.error(address, f"must give between 1 and {limits.MAX_BINS:,} bins")
            if not math.isclose(count, round(count)):
                raise self.error(address, f"{low:g} to {high:g} is not a whole number of bins of {width:g}")
            edges = [round(low + width * step, 10) for step in range(round(count) + 1)]
        if not 1 < len(edges) <= limits.MAX_BINS + 1 or any(b <= a for a, b in itertools.pairwise(edges)):
            raise self.error(address, f"needs rising edges for between 1 and {limits.MAX_BINS:,} bins")
        return tuple(edges)

    def setting(self, address: str, written: Any, key: Setting) -> Any:
        if key.or_table and isinstance(written, dict):
            return written
        if key.pair:
            infinite = key.kind is float and key.valid == ANY
            return self.pair(
                address, written, self.limit if infinite else lambda _, item: self._one(address, item, key)
            )
        if key.many and key.kind is str and not key.choices:
            return self.texts(address, written)
        if key.many:
            return tuple(self._one(address, item, key) for item in as_list(written))
        return self._one(address, written, key)

    def labels(self, address: str, written: Any, key: Labels) -> Any:
        known: dict[str, tuple[str, ...]] = {label: (label,) for label in self.grid.labels(key.axis)}
        if key.many:
            for axis, members in self.grid.groups.values():
                known = (members | known) if axis == key.axis else known
        names = self.texts(address, written) if key.many else (self.text(address, written),)
        if not names:
            raise self.error(address, f"needs at least one {key.axis}")
        for name in names:
            if name not in known:
                raise self.error(address, f"there is no {key.axis} {name!r}. {nearest(name, known)}")
        return (
            tuple(dict.fromkeys(label for name in names for label in known[name])) if key.many else names[0]
        )

    def _one(self, address: str, written: Any, key: Setting) -> Any:
        if key.kind is bool and not isinstance(written, bool):
            raise self.error(address, f"must be true or false, not {_shown(written)}")
        if key.kind in (int, float):
            return (self.whole if key.kind is int else self.constant)(address, written, key.valid)
        if key.kind is dict:
            return self.table(address, written)
        if key.kind is str:
            written = self.text(address, written)
            if key.choices and written not in key.choices:
                raise self.error(address, f"cannot be {written!r}. {nearest(written, key.choices)}")
        return written


def _shown(written: Any) -> str:
    if isinstance(written, dict | list):
        return "a table" if isinstance(written, dict) else f"a list of {len(written)}"
    return str(written).lower() if isinstance(written, bool) else repr(written)[:60]
