"""Checks that what the start, a projection or a strategy changes will act as it is written."""

import numpy as np

from koura.errors import Problems
from koura.framework.components.arrays import Value
from koura.framework.components.conditions import Conditions
from koura.framework.engine.binder import Binder
from koura.framework.engine.system import System
from koura.framework.language.builder import Builder


def all_conditions(builder: Builder) -> list[Conditions]:
    """Those of the start, of each projection and of each management strategy."""
    return [found for found in builder.components.values() if isinstance(found, Conditions)]


def prefixes(conditions: list[Conditions]) -> tuple[str, ...]:
    return tuple(f"{found.address}." for found in conditions)


def check_changes(builder: Builder, plain: Binder, conditions: Conditions, problems: Problems) -> None:
    changes = plain.bind(conditions).changes
    changed = Binder(plain.system, plain.values, np, "ahead", changes)
    for address in changes:
        owner, _, name = address.rpartition(".")
        if owner in builder.components:
            for key, cause in changed.bind(builder.components[owner]).check(changed.grid):
                if key == name:
                    problems.add(builder.problem(f"{conditions.address}.{address}", cause))
    _check_reach(builder, plain, changed, conditions, problems)
    _check_formulas_on_changes(builder, plain.system, conditions, changes, problems)
    # Under steady recruitment there is always one, and the search comes down to it from the unfished state.
    steady = plain.system.initial.recruitment == "unfished" and plain.grid.structure != "biomass"
    if conditions is plain.system.initial and not steady:
        for address, value in changes.items():
            if address.endswith(".catch") and value is not None:
                cause = (
                    "an equilibrium start takes `harvest_rate`, since a catch can have two equilibria or none"
                )
                problems.add(builder.problem(f"initial.{address}", cause))


def _check_reach(
    builder: Builder, plain: Binder, changed: Binder, conditions: Conditions, problems: Problems
) -> None:
    """Changes that would be ignored, or would do more than they say."""
    ahead = conditions is not plain.system.initial
    scales = [f"{process.address}.B0" for process in plain.system.processes.values() if process.sets_scale]
    of_conditions = prefixes(all_conditions(builder))
    for address, parameter in builder.parameters.items():
        if address.startswith(of_conditions):
            continue
        own = builder.parameters.get(f"{conditions.address}.{address}")
        if address in scales or (ahead and ".deviations." in address):
            if np.any(changed.value(address) != plain.value(address)):
                cause = f"cannot change {address}, which has one value for all years"
                problems.add(builder.problem(conditions.address, cause))
        elif ahead and parameter.deviations and own and not (own.deviations or own.formulas):
            builder.warn(
                own.address, f'replaces the deviations too; to keep them, write as in "0.8 * {address}"'
            )


def _check_formulas_on_changes(
    builder: Builder, system: System, conditions: Conditions, changes: dict[str, Value], problems: Problems
) -> None:
    """Formulas that name a changed key, and would not follow the change."""
    prefix, of_conditions = f"{conditions.address}.", prefixes(all_conditions(builder))
    for place, named in builder.mentions:
        if place.startswith(prefix):
            if named in changes and not f"{place}.".startswith(f"{prefix}{named}."):
                cause = (
                    f"would read {named} as the model declares it; for its changed value write "
                    f"{prefix}{named}"
                )
                problems.add(builder.problem(place, cause))
        elif place.startswith(("indicator.", *of_conditions)) or any(
            f"{place}.".startswith(f"{at}.") for at in changes
        ):
            continue
        elif named in changes and changes[named] is None:
            cause = f"needs {named}, which {conditions.address} switches off; change this key there too"
            problems.add(builder.problem(place, cause))
        elif named in system.cells and system.cells[named].parameter in changes:
            builder.warn(place, f"keeps the declared {named} under {conditions.address}; change it there too")
