"""Writes what Python gives, with its component objects and data frames, as a model file would have it."""

import datetime
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from koura.errors import InputError, Problem
from koura.framework.components.arrays import AXES
from koura.framework.components.component import FAMILIES, TYPES, Component
from koura.framework.components.estimated import Estimated
from koura.framework.components.keys import Number, Part, Slot, keys_of
from koura.framework.components.parameter import FreeParameter
from koura.framework.components.resolver import as_list
from koura.framework.language.document import Whole, nest
from koura.framework.tables.given import column_of, frame_as_file, is_frame
from koura.limits import MAX_NESTING

_ALWAYS_NAMED = ("fleet", "process")  # the others may be written in place
_OF_CHANGES = ("scenario", "projection", "initial")  # no formula can name a key of these
_IN_A_FORMULA = re.compile(r"\w+(\.\w+)*")


@attrs.define
class Transcriber:
    """Objects are known by identity: a declared one is written as its name wherever else it appears."""

    origin: str  # what errors give in place of a file
    tables: dict[str, bytes] = attrs.field(factory=dict)  # the data frames, by the names given to them
    taken: set[str] = attrs.field(factory=set)  # names that other tables have
    _declared: dict[int, str] = attrs.field(factory=dict)  # the address of each named component
    _unnamed: dict[str, dict[str, Any]] | None = None  # those that were given a name here, by section
    _homes: dict[Any, str] = attrs.field(factory=dict)  # the first key of each estimated value
    _frames: dict[int, str] = attrs.field(factory=dict)

    def model(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The tree of a whole model. A fleet or process that it uses but does not name is given a name."""
        self._declare(given.items())
        self._unnamed = None if "include" in given else {}  # a name could be one of the included file's
        tree = nest(self.written(given, ""))
        for section, named in (self._unnamed or {}).items():
            if isinstance(tree.setdefault(section, {}), dict):
                tree[section] |= named
        self._unnamed = None
        for scenario in scenarios.values() if isinstance(scenarios := tree.get("scenario"), dict) else ():
            # As text, a scenario can only merge, so it first removes what its objects replace.
            if isinstance(scenario, dict) and (replaced := list(_replaced(nest(scenario), tree, ""))):
                scenario["remove"] = list(dict.fromkeys([*as_list(scenario.get("remove", [])), *replaced]))
        return tree

    def changes(self, given: Iterable[tuple[str, Any]]) -> list[tuple[str, Any]]:
        given = list(given)
        self._declare(given)
        return [(address, self.written(value, address)) for address, value in given]

    def written(self, item: Any, address: str, depth: int = 0) -> Any:
        if depth > MAX_NESTING:
            raise self._error(address[:80], f"is nested more than {MAX_NESTING} deep")
        if isinstance(item, Component):
            return self._component(item, address, depth)
        if isinstance(item, Estimated) and (home := self._shared(id(item), address)):
            return home
        if isinstance(item, Mapping):
            table = {
                str(key): self.written(inner, f"{address}.{key}".lstrip("."), depth + 1)
                for key, inner in item.items()
            }
            return Whole(table) if isinstance(item, Estimated) else table
        if isinstance(item, list | tuple | range):
            return [self.written(inner, address, depth + 1) for inner in item]
        if is_frame(item):
            name = self._table_name(item, address)
            if address.endswith((".table", ".data")):
                return name
            return Whole(table=name, column=column_of(item)) if item.ndim == 1 else Whole(table=name)
        if isinstance(item, os.PathLike):
            return os.fspath(item).replace(os.sep, "/")
        if hasattr(item, "tolist"):
            return item.tolist()
        if isinstance(item, str | int | float | datetime.date):
            return item
        if isinstance(item, Slot):
            raise self._error(address, "belongs to a loaded model; make a new component, or use `set`")
        if isinstance(item, type) and issubclass(item, Component):
            raise self._error(address, f"is a class; make one of it, as in {item.__name__}(...)")
        what = "None; leave the key out" if item is None else f"a {type(item).__name__}"
        raise self._error(address, f"a model cannot hold {what}")

    def _declare(self, given: Iterable[tuple[str, Any]]) -> None:
        for address, item in given:
            section, _, name = str(address).partition(".")
            if not name and isinstance(item, Mapping):
                self._declare((f"{section}.{key}", inner) for key, inner in item.items() if key)
            elif "." in name or not name:
                continue
            elif isinstance(item, Estimated) and section == "parameter":
                self._homes.setdefault(id(item), address)
            elif isinstance(item, Component) and item.family == section:
                self._declared.setdefault(id(item), address)
            elif isinstance(item, Component) and section in FAMILIES and FAMILIES[section].has_section:
                raise self._error(address, f"{type(item).__name__} belongs under {item.family!r}")

    def _component(self, item: Component, address: str, depth: int) -> Any:
        kind = type(item)
        if TYPES[kind.family].get(kind.type_name) is not kind:
            cause = f'{kind.__name__} needs `@component("a_name")`, and must be made after that has last run'
            raise self._error(address, cause)
        if isinstance(item, FreeParameter):
            return self._number(item, "value", item.value, address, depth)
        if re.fullmatch(rf"(scenario\.[^.]+\.)?{item.family}\.[^.]+", address) or not item.has_section:
            return self._keys(item, address, depth)
        if id(item) not in self._declared and item.family in _ALWAYS_NAMED:
            self._give_name(item, address, depth)
        if id(item) in self._declared:
            return self._declared[id(item)].partition(".")[2]
        return self._keys(item, address, depth)

    def _give_name(self, item: Component, address: str, depth: int) -> None:
        family = item.family
        if self._unnamed is None:
            cause = f'this {family} needs a name: give it as "{family}.NAME" too, or write the name of one'
            raise self._error(address, cause)
        taken = {at.partition(".")[2] for at in self._declared.values() if at.startswith(f"{family}.")}
        name = _unused(item.type_name or family, "", taken | self.taken)
        self._declared[id(item)] = home = f"{family}.{name}"
        self._unnamed.setdefault(family, {})[name] = self._keys(item, home, depth)

    def _keys(self, item: Component, address: str, depth: int) -> dict[str, Any]:
        table = Whole(type=item.type_name) if item.type_name else Whole()
        for name, key, default in keys_of(type(item)):
            value, at = getattr(item, name), f"{address}.{name}"
            if value is default:
                continue
            if isinstance(key, Part) and key.many and isinstance(value, list | tuple):
                written = self.written(self._listed(value), at, depth + 1)
            elif not isinstance(key, Number):
                written = self.written(value, at, depth + 1)
            elif key.named:
                written = {
                    label: self._number(item, (name, label), inner, f"{at}.{label}", depth)
                    for label, inner in value.items()
                }
            else:
                written = self._number(item, name, value, at, depth)
            if written != (list(default) if isinstance(default, tuple) else default):
                table[name] = written
        return table

    def _listed(self, parts: Sequence[Any]) -> Any:
        """A list can hold only names, so parts that are written in place are each given a key."""
        if all(
            isinstance(one, str) or id(one) in self._declared or getattr(one, "family", "") in _ALWAYS_NAMED
            for one in parts
        ):
            return parts
        keyed: dict[str, Any] = {}
        for one in parts:
            keyed[_unused(getattr(one, "type_name", "part"), "", set(keyed))] = one
        return keyed

    def _number(self, owner: Component, key: Any, value: Any, address: str, depth: int) -> Any:
        if getattr(value, "ndim", None) == len(AXES):
            axes = [axis for axis, size in zip(AXES, value.shape, strict=True) if size > 1]
            values = np.asarray(value, dtype=float).ravel().tolist()
            if len(axes) > 1:
                raise self._error(address, 'say which axes it runs along, as in {"by": ["area", "bin"], ...}')
            return {"by": axes[0], "value": values} if axes else values[0]
        # A component that is written in two places is still one, and so are its estimates.
        if type(value) is dict and _estimates(value) and (home := self._shared((id(owner), key), address)):
            return home
        return self.written(value, address, depth + 1)

    def _shared(self, identity: Any, address: str) -> str | None:
        """The address that this key must follow, if another has the same estimate."""
        if address.startswith(_OF_CHANGES):
            home = self._homes.get(identity, address)
        else:
            home = self._homes.setdefault(identity, address)
        if home != address and not _IN_A_FORMULA.fullmatch(home):
            raise self._error(address, f'shares its estimate with {home}; declare that under "parameter"')
        return None if home == address else home

    def _table_name(self, frame: Any, address: str) -> str:
        if id(frame) not in self._frames:
            words = [word for word in address.split(".")[1:] if word not in ("data", "table")]
            stem = re.sub(r"\W", "_", "_".join(words)) or "table"
            name = self._frames[id(frame)] = _unused(stem, ".csv", {*self.tables, *self.taken})
            self.tables[name] = frame_as_file(frame, f"{self.origin}: {address}")
        return self._frames[id(frame)]

    def _error(self, address: str, cause: str) -> InputError:
        return InputError(Problem(self.origin, address, cause))


def words_in(item: Any, depth: int = 0) -> set[str]:
    """Every key and text in a tree, of objects or of plain values. A new name must be none of them."""
    if isinstance(item, Component):
        item = {name: getattr(item, name) for name, _, _ in keys_of(type(item))}
    if isinstance(item, str | os.PathLike):
        return {os.fspath(item)}
    inner = (
        [*item, *item.values()]
        if isinstance(item, Mapping)
        else item
        if isinstance(item, list | tuple)
        else ()
    )
    return set().union(*(words_in(one, depth + 1) for one in inner if depth < MAX_NESTING))


def _replaced(changes: dict[str, Any], tree: dict[str, Any], prefix: str) -> Iterator[str]:
    for key, change in changes.items():
        if isinstance(change, Whole) and key in tree:
            yield prefix + key
        elif isinstance(change, dict) and isinstance(tree.get(key), dict):
            yield from _replaced(change, tree[key], f"{prefix}{key}.")


def _estimates(table: dict[str, Any]) -> bool:
    inner = (one for one in table.values() if isinstance(one, dict))
    return "start" in table or "deviations" in table or any(map(_estimates, inner))


def _unused(stem: str, suffix: str, taken: set[str]) -> str:
    folded, name, count = {one.casefold() for one in taken}, stem + suffix, 1
    while name.casefold() in folded:
        count += 1
        name = f"{stem}_{count}{suffix}"
    return name
