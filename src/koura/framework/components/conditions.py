"""Changed conditions: those of the start and of each projection, given by address as a scenario's are."""

from collections.abc import Iterator
from typing import Any, Self

import attrs

from koura.errors import Problems, nearest
from koura.framework.components.arrays import Value
from koura.framework.components.component import Component, component
from koura.framework.components.keys import (
    NON_NEGATIVE,
    POSITIVE,
    Number,
    choice,
    derived,
    keys_of,
    number,
    setting,
)
from koura.framework.components.resolver import Resolver

_CHANGEABLE = ("fleet", "process", "curve", "parameter", "population")


@component()
class Conditions(Component):
    """Beside its own keys, the table takes the address of any numeric key of the dynamics."""

    fleet: dict[str, Any] | None = setting("Changes to fleets, as in `fleet.pots.catch = 300`.", dict, None)
    process: dict[str, Any] | None = setting("Changes to processes.", dict, None)
    curve: dict[str, Any] | None = setting("Changes to named curves.", dict, None)
    parameter: dict[str, Any] | None = setting("Changes to named parameters.", dict, None)
    population: dict[str, Any] | None = setting("Changes to weights and lengths.", dict, None)

    # The address that is changed, and its new value; None switches it off.
    changes: dict[str, Value | None] = derived()

    def years_changed(self, resolver: Resolver) -> range:
        return resolver.grid.years[resolver.grid.year_count :]

    def resolve(self, resolver: Resolver) -> Self:
        problems = Problems()
        changes: dict[str, Value] = {}
        for section in _CHANGEABLE:
            with problems.catching():
                for address, written, key in self._targets(resolver, section, getattr(self, section) or {}):
                    place = f"{self.address}.{address}"
                    if key.replaces:
                        rival = f"{address.rpartition('.')[0]}.{key.replaces}"
                        if changes.setdefault(rival, None) is not None:
                            raise resolver.error(place, f"cannot be given together with `{key.replaces}`")
                    lasting = attrs.evolve(key, passing=False)
                    changes[address] = resolver.number(
                        place, written, lasting, years=self.years_changed(resolver)
                    )
        problems.raise_any()
        return attrs.evolve(self, changes=changes, **dict.fromkeys(_CHANGEABLE))

    def _targets(self, resolver: Resolver, address: str, written: Any) -> Iterator[tuple[str, Any, Number]]:
        """Follows nested tables down to the numeric keys that they name."""
        if address in resolver.parameters:
            yield address, written, resolver.parameters[address].key
            return
        owner, _, name = address.rpartition(".")
        if owner in resolver.components:
            for known, key, _ in keys_of(type(resolver.components[owner])):
                if known == name and isinstance(key, Number) and key.replaces:
                    yield address, written, key
                    return
        prefix = address + "."
        if not isinstance(written, dict) or (
            written and not any(at.startswith(prefix) for at in resolver.parameters)
        ):
            cause = f"there is no numeric key {address} to change. {nearest(address, resolver.parameters)}"
            raise resolver.error(f"{self.address}.{address}", cause)
        for name, inner in written.items():
            yield from self._targets(resolver, prefix + name, inner)


@component("", family="initial")
class Initial(Conditions):
    """The population in the first year: the unfished equilibrium, unless this table says otherwise.

    `fleet.pots.harvest_rate = 0.2` starts it at the equilibrium under that rate.
    """

    numbers: Value | None = number(
        "The numbers in each area, category and bin before the first year's first step, in place of an "
        "equilibrium. In a biomass model, the biomass.",
        None,
        valid=NON_NEGATIVE,
        varies_by=("area", "category", "bin"),
    )
    scale: Value | None = number(
        "Multiplies the starting numbers, as an initial depletion.",
        None,
        valid=POSITIVE,
        varies_by=("area", "category", "bin"),
    )
    recruitment: str = choice(
        "Whether recruitment at a changed equilibrium follows its stock-recruit curve or stays unfished.",
        "curve",
        "unfished",
    )

    def years_changed(self, resolver: Resolver) -> range:
        return resolver.grid.years[:1]

    def resolve(self, resolver: Resolver) -> Self:
        resolved = super().resolve(resolver)
        if self.numbers is not None and resolved.changes:
            cause = (
                f"takes the place of the equilibrium, so {next(iter(resolved.changes))} cannot change that"
            )
            raise resolver.error(f"{self.address}.numbers", f"{cause}; keep one of them")
        return resolved


@component("", family="projection")
class Projection(Conditions):
    """The years after the last, up to `population.project_to`. All else stays as it last was."""

    has_section = True

    title: str | None = setting("Its name in figures and tables.", str, None)
