"""How a component declares its keys: each once, with its meaning, unit, default and valid range."""

import copy
import math
from collections.abc import Iterator
from typing import Any, TypeVar

import attrs
import numpy as np

from koura.errors import InputError, Problem
from koura.framework.components.arrays import AXES

T = TypeVar("T")
REQUIRED: Any = attrs.NOTHING
CLOSED_FORM = "closed_form"


@attrs.frozen
class Range:
    lower: float = -math.inf
    upper: float = math.inf
    open_lower: bool = False
    open_upper: bool = False

    def holds(self, value: Any) -> Any:
        above = value > self.lower if self.open_lower else value >= self.lower
        below = value < self.upper if self.open_upper else value <= self.upper
        return above & below & np.isfinite(value)

    def __str__(self) -> str:
        limits = []
        if self.lower > -math.inf:
            limits.append(f"{'above' if self.open_lower else 'at least'} {self.lower:g}")
        if self.upper < math.inf:
            limits.append(f"{'below' if self.open_upper else 'at most'} {self.upper:g}")
        return " and ".join(limits) or "finite"


ANY = Range()
POSITIVE = Range(0, open_lower=True)
NON_NEGATIVE = Range(0)
FRACTION = Range(0, 1)


@attrs.frozen
class Slot:
    """Stands in a numeric key until the parameter at this address is given a value."""

    address: str


@attrs.frozen(kw_only=True)
class Key:
    about: str


@attrs.frozen(kw_only=True)
class Number(Key):
    unit: str = ""
    valid: Range = ANY
    varies_by: tuple[str, ...] = AXES
    # A passing value (a catch, a good year's recruitment) gives way to `usual` at equilibrium.
    passing: bool = False
    usual: float | None = None
    # The key of the same component that this one switches off, when a projection sets it.
    replaces: str | None = None
    amount: bool = False  # a total, which would be counted again in each season or area that shared it
    closed_form: bool = False  # whether "closed_form" may be written; the key then holds that text
    named: bool = False  # a table of such numbers, under keys that the component interprets


@attrs.frozen(kw_only=True)
class Setting(Key):
    kind: Any  # bool, int, float, str, dict, or object for what the component reads itself
    choices: tuple[str, ...] = ()
    valid: Range = ANY
    many: bool = False
    pair: bool = False
    or_table: bool = False  # whether it may instead be a table, which the component reads itself


@attrs.frozen(kw_only=True)
class Labels(Key):
    axis: str
    many: bool = True


@attrs.frozen(kw_only=True)
class Part(Key):
    family: str
    many: bool = False
    written_default: Any = None


def number(about: str, default: Any = REQUIRED, **details: Any) -> Any:
    """A key that can be fixed, estimated, shared or varied. `details` are the fields of `Number`."""
    key = Number(about=about, **details)
    return attrs.field(
        default=default, converter=_each_as_number if key.named else _as_number, metadata={"key": key}
    )


def setting(about: str, kind: Any, default: Any = REQUIRED, **details: Any) -> Any:
    """A plain option, which is never estimated. `details` are the fields of `Setting`."""
    return attrs.field(default=default, metadata={"key": Setting(about=about, kind=kind, **details)})


def choice(about: str, *choices: str) -> Any:
    """One of a few words; the first is the default."""
    return setting(about, str, choices[0], choices=choices)


def labels(about: str, axis: str, default: Any = None, *, many: bool = True) -> Any:
    """Names of seasons, areas or categories. In a list, a group's name stands for its members."""
    return attrs.field(default=default, metadata={"key": Labels(about=about, axis=axis, many=many)})


def part(about: str, family: str, default: Any = REQUIRED, *, many: bool = False) -> Any:
    """Another component, by name or written in place. A default is a table, as a model file would have it."""
    written = default if isinstance(default, dict) else None
    key = Part(about=about, family=family, many=many, written_default=written)
    return attrs.field(default=None if written is not None else default, metadata={"key": key})


def derived(default: Any = None, *, compiled: bool = True) -> Any:
    """A field that `resolve` fills. Numpy arrays reach compiled code as data, and all else as structure.

    What compiled code never reads should say `compiled=False`.
    """
    return attrs.field(default=default, repr=False, metadata={"compiled": compiled})


def keys_of(cls: type) -> Iterator[tuple[str, Key, Any]]:
    """(name, declaration, default) of each key that a model file may give."""
    for field in attrs.fields(cls):
        if "key" in field.metadata:
            yield field.name, field.metadata["key"], field.default


def numbers_of(bound: Any) -> dict[str, Any]:
    """The numeric keys of a bound component that hold arrays."""
    values = {name: getattr(bound, name) for name, key, _ in keys_of(type(bound)) if isinstance(key, Number)}
    return {name: value for name, value in values.items() if hasattr(value, "shape")}


def with_numbers(bound: T, numbers: dict[str, Any]) -> T:
    """A copy whose numeric keys hold these arrays as they are, such as one value for each row of data."""
    changed = copy.copy(bound)
    for name, value in numbers.items():
        object.__setattr__(changed, name, value)
    return changed


def as_cells(value: Any) -> Any:
    """Gives a number or array all five axes; those that it has are the last ones."""
    if value is None or isinstance(value, Slot | dict | str) or hasattr(value, "columns"):  # or a data frame
        return value
    array = value if hasattr(value, "reshape") else np.asarray(value, dtype=float)
    return array if array.ndim == len(AXES) else array.reshape((1,) * (len(AXES) - array.ndim) + array.shape)


def _as_number(value: Any) -> Any:
    """A pandas series whose index is more than row numbers is a table, since the index places its values."""
    if hasattr(value, "iloc") and (any(value.index.names) or list(value.index) != list(range(len(value)))):
        return value
    if isinstance(value, list | tuple) and any(isinstance(one, dict | str) for one in value):
        cause = 'a list holds plain numbers; name the levels, as in {"by": "bin", "3": Estimated(0.5)}'
        raise InputError(Problem("", str(value)[:80], cause))
    return as_cells(value)


def _each_as_number(values: Any) -> Any:
    return None if values is None else {str(name): _as_number(value) for name, value in values.items()}
