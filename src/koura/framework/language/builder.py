"""Turns the tables of a model file into components, gathering every fault on the way."""

import re
from typing import Any

import attrs
import numpy as np

from koura.errors import InputError, Problem, Problems, nearest
from koura.framework.components.arrays import AXES, along
from koura.framework.components.component import FAMILIES, TYPES, Component
from koura.framework.components.keys import (
    CLOSED_FORM,
    REQUIRED,
    Key,
    Labels,
    Number,
    Part,
    Setting,
    Slot,
    keys_of,
)
from koura.framework.components.measure import Measure
from koura.framework.components.parameter import Estimate, Parameter
from koura.framework.components.prior import Prior
from koura.framework.components.resolver import as_list
from koura.framework.components.source import Source
from koura.framework.language.accounts import Reading, idle_keys, unused_numbers
from koura.framework.language.hints import unknown_key
from koura.framework.language.inputs import Inputs
from koura.framework.language.nesting import TOO_DEEP, Nesting
from koura.framework.language.parameter_reader import ParameterReader
from koura.framework.language.values import ValueReader
from koura.framework.tables import Table
from koura.limits import MAX_CHAIN, MAX_PARAMETERS


@attrs.define(slots=False, kw_only=True)
class Builder(ValueReader):
    """The `Resolver` that components are given."""

    inputs: Inputs
    epochs: dict[str, dict[str, np.ndarray]] = attrs.field(factory=dict)
    components: dict[str, Any] = attrs.field(factory=dict)  # all that were built, by address
    parameters: dict[str, Parameter] = attrs.field(factory=dict)
    readers: dict[str, ParameterReader] = attrs.field(factory=dict)
    estimates: list[Estimate] = attrs.field(factory=list)
    mentions: list[tuple[str, str]] = attrs.field(factory=list)  # (where, the address that a formula names)
    used: set[str] = attrs.field(factory=set)
    _warnings: list[Problem] = attrs.field(factory=list)
    _done: dict[str, Any] = attrs.field(factory=dict)  # a component, its error, or None while under way
    _under_way: int = 0
    _nesting: Nesting = attrs.field(factory=Nesting)

    def section(self, name: str) -> dict[str, Any]:
        return self.table(name, self.document.tree.get(name, {}))

    @property
    def warnings(self) -> list[Problem]:
        """Ask once all is built, since a column that one component leaves may be another's."""
        return [*self._warnings, *(self.problem(*found) for found in unused_numbers(self.inputs.readings))]

    def warn(self, address: str, cause: str) -> None:
        self._warnings.append(self.problem(address, cause))

    def open_table(self, source: Source) -> tuple[str, bytes, Table]:
        """Its name among the saved inputs, its bytes and its cells."""
        return self.inputs.open(source)

    def account_for(self, source: Source, reading: Reading) -> None:
        """Records what was taken from a table, and refuses the keys that took no part."""
        self.inputs.readings.append(reading)
        problems = Problems()
        for address, cause, mistaken in idle_keys(source):
            if mistaken and not self.inputs.are_saved:
                problems.add(self.problem(address, cause))
            else:
                self.warn(address, cause)
        problems.raise_any()

    def named(self, family: str, name: str, asked_at: str | None = None) -> Any:
        """The component declared as [family.name]."""
        address, declared = f"{family}.{name}", self.section(family)
        if name not in declared:
            hint = nearest(name, declared)
            if family == "measure" and not hint.startswith("Did you mean"):
                for known, done in self._done.items():
                    if known.startswith("process.") and isinstance(done, InputError):
                        raise done  # the faulty process may be the one that would have declared it
            raise self.error(asked_at or address, f"there is no {family} {name!r}. {hint}")
        if not re.fullmatch(r"[^\W\d]\w*", name):
            raise self.error(
                address, "a name is made of letters, digits and underscores, and starts with a letter"
            )
        if asked_at:
            self.used.add(address)
        return self._once(family, address, declared[name])

    def part(self, family: str, address: str, written: Any) -> Any:
        """A component that a key names or holds."""
        if isinstance(written, str) and FAMILIES[family].has_section:
            return self.named(family, written, address)
        return self._once(family, address, written)

    def build(self, family: str, address: str, written: Any) -> Any:
        original = written
        written = self.table(address, FAMILIES[family].expand(written))
        cls = self._class_of(family, address, written)
        keys = {name: (key, default) for name, key, default in keys_of(cls)}
        problems, fields = Problems(), {}
        for name in [name for name in written if name not in keys and (name != "type" or not cls.type_name)]:
            if f"{address}.{name}" in self.document.outdated:
                del original[name]
            else:
                problems.add(self.problem(f"{address}.{name}", unknown_key(name, cls, written)))
        for name, (key, default) in keys.items():
            with problems.catching():
                if name in written:
                    fields[name] = self._read(f"{address}.{name}", written[name], key, default)
                elif default is REQUIRED:
                    raise self.error(address, f"needs `{name}`. {key.about}")
                else:
                    fields[name] = self._default(f"{address}.{name}", key, default)
        problems.raise_any()
        built = self._labelled(cls(address=address, **fields).resolve(self))
        for name, given in fields.items():
            if isinstance(given, Source):
                kept = getattr(built, name).rows.rows
                self.account_for(given, Reading.of(given, address, kept, "no value"))
        if cause := self._nesting.fault_of(built):
            raise self.error(address, cause)
        if family != "data" or address not in self.components:
            self.components[address] = built
        return built

    def _labelled(self, built: Any) -> Any:
        """A measure of numbers takes the population's word for them."""
        if isinstance(built, Measure) and built.unit is None and built.own_unit("") == "numbers":
            population: Any = self.components["population"]
            if population.numbers_unit != "numbers":
                return attrs.evolve(built, unit=population.numbers_unit)
        return built

    def number(
        self, address: str, written: Any, key: Number, default: Any = None, years: range | None = None
    ) -> Slot:
        years = years or range(self.grid.first_year, self.grid.last_year + 1)
        reader = self.readers[address] = ParameterReader(self, address, key, default, years)
        self.parameters[address] = reader.read(written)
        return Slot(address)

    def estimate(
        self,
        name: str,
        owner: str,
        start: float,
        bounds: tuple[float, float],
        phase: int,
        prior: Prior | None,
        written_at: str | None = None,
    ) -> int:
        """Adds an element to the estimated vector, and returns its index."""
        if not bounds[0] < bounds[1]:
            raise self.error(owner, "the bounds leave no room; to fix a value, write it as a plain number")
        if not bounds[0] <= start <= bounds[1]:
            cause = f"the start, {start:g}, is outside the bounds {bounds[0]:g} to {bounds[1]:g}"
            raise self.error(written_at or owner, cause)
        if len(self.estimates) >= MAX_PARAMETERS:
            raise self.error(owner, f"a model may estimate {MAX_PARAMETERS:,} parameters")
        self.estimates.append(Estimate(name, owner, start, *bounds, phase, prior))
        return len(self.estimates) - 1

    def integrate(self, owner: str) -> None:
        """Makes random effects of the estimates of one key, or of its deviations."""
        self.estimates = [
            attrs.evolve(estimate, integrated=True) if estimate.owner == owner else estimate
            for estimate in self.estimates
        ]

    def divide_by_mean(self, address: str, years: tuple[int, ...]) -> bool:
        """Makes deviations that multiply a key average 1 in these years. True if the key then does."""
        parameter = self.parameters[address]
        if not ((deviations := parameter.deviations) and deviations.scale == "log" and len(deviations.rows)):
            return False
        rows = tuple(year - self.grid.first_year for year in years)
        deviations = self.components[deviations.address] = attrs.evolve(deviations, mean_one_in=rows)
        self.parameters[address] = attrs.evolve(parameter, deviations=deviations)
        return parameter.index is None and not parameter.formulas and bool(np.all(parameter.fixed == 1))

    def levels(self, address: str, name: str) -> dict[str, np.ndarray]:
        """For an axis, group or set of epochs, a mask over the five axes for each of its levels."""
        grid = self.grid
        if name in self.epochs:
            self.used.add(f"epoch.{name}")
            return self.epochs[name]
        if name in grid.groups:
            axis, members = grid.groups[name]
            return {level: grid.mask(axis, labels) > 0 for level, labels in members.items()}
        if name not in AXES:
            hint = nearest(name, [*AXES, *grid.groups, *self.epochs])
            raise self.error(address, f"there is no axis, group or epoch {name!r}. {hint}")
        labels = grid.labels(name)
        return {label: along(name, np.arange(len(labels)) == index) for index, label in enumerate(labels)}

    def _once(self, family: str, address: str, written: Any) -> Any:
        if address not in self._done:
            if self._under_way >= MAX_CHAIN:
                raise self.error(address, TOO_DEEP)
            self._done[address] = None
            self._under_way += 1
            try:
                self._done[address] = self.build(family, address, written)
            except InputError as error:
                self._done[address] = error
            finally:
                self._under_way -= 1
        done = self._done[address]
        if done is None:
            raise self.error(address, "refers to itself, directly or through others")
        if isinstance(done, InputError):
            raise done
        return done

    def _class_of(self, family: str, address: str, written: dict[str, Any]) -> type[Component]:
        types = TYPES[family]
        if "" in types:
            return types[""]
        if "type" not in written:
            section, _, own = address.rpartition(".")
            others = [name for name in self.section(family) if name != own] if section == family else []
            slip = hint if (hint := nearest(own, others)).startswith("Did you mean") else ""
            raise self.error(address, f"needs a `type`. {slip or nearest('', sorted(types))}")
        name = self.text(f"{address}.type", written["type"])
        if name not in types:
            hint = f"{nearest(name, sorted(types))} A type of your own needs @component and --plugin."
            raise self.error(f"{address}.type", f"there is no {family} of type {name!r}. {hint}")
        return types[name]

    def _read(self, address: str, written: Any, key: Key, default: Any) -> Any:
        if isinstance(key, Number):
            if key.named:
                entries = self.table(address, written).items()
                return {name: self.number(f"{address}.{name}", value, key) for name, value in entries}
            if key.closed_form and written == CLOSED_FORM:
                return CLOSED_FORM
            if isinstance(default, dict) and isinstance(written, dict) and "value" not in written:
                written = default | written
            return self.number(address, written, key, default)
        if isinstance(key, Part):
            return self._parts(address, written, key) if key.many else self.part(key.family, address, written)
        if isinstance(key, Labels):
            return self.labels(address, written, key)
        assert isinstance(key, Setting)
        return self.setting(address, written, key)

    def _parts(self, address: str, written: Any, key: Part) -> tuple[Any, ...]:
        """Several components: a list of names, or a table of those written in place."""
        if isinstance(written, dict):
            entries = [(f"{address}.{name}", entry) for name, entry in written.items()]
        else:
            if any(isinstance(entry, dict) for entry in as_list(written)):
                raise self.error(
                    address, f"list names, or write each under a name of its own: [{address}.NAME]"
                )
            entries = [(address, name) for name in self.texts(address, written)]
        if not entries:
            raise self.error(address, f"needs at least one {key.family}")
        problems, parts = Problems(), []
        for place, entry in entries:
            with problems.catching():
                parts.append(self.part(key.family, place, entry))
        problems.raise_any()
        return tuple(parts)

    def _default(self, address: str, key: Key, default: Any) -> Any:
        if isinstance(key, Part) and key.written_default is not None:
            return self.part(key.family, address, dict(key.written_default))
        if not isinstance(key, Number) or default is None or default == CLOSED_FORM:
            return default
        if isinstance(default, dict):
            return self.number(address, default, key)
        self.parameters[address] = Parameter(address, key, float(default))
        return Slot(address)
