"""The addresses that formulas name: whether each exists, and what depends on what."""

import graphlib
from collections.abc import Mapping

from koura.errors import MOST_SHOWN, Problems, nearest
from koura.framework.components.observation import Observation
from koura.framework.components.parameter import Cell, Parameter
from koura.framework.language.builder import Builder


def resolve_mentions(
    builder: Builder, observations: Mapping[str, Observation], *, complete: bool
) -> dict[str, Cell]:
    """The cells that formulas name. Unless the model is `complete`, its faulty parts get no second error."""
    problems, cells = Problems(), {}
    closed = {f"{seen.address}.{key}" for seen in observations.values() for key in seen.closed_forms()}
    for place, address in builder.mentions:
        if address in builder.parameters or (address in closed and place.startswith("indicator.")):
            builder.used.add(address)
            continue
        owner = next(
            (at for at in _ancestors(address) if at in builder.parameters and at in builder.readers), None
        )
        if owner:
            builder.used.add(owner)
            try:
                cells[address] = builder.readers[owner].cell(address[len(owner) + 1 :].split("."))
            except ValueError as error:
                problems.add(builder.problem(place, f"cannot use {address}: {error}"))
        elif complete or not _is_declared(builder, address):
            hint = ""
            if len(problems.found) < MOST_SHOWN:  # each hint searches every key
                known = [*builder.readers, *(closed if place.startswith("indicator.") else ())]
                hint = nearest(address if "." in address else f"parameter.{address}", known)
            problems.add(builder.problem(place, f"there is no numeric key {address!r}. {hint}"))
    problems.raise_any()
    try:
        graphlib.TopologicalSorter(_dependencies(builder.parameters, cells)).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1]
        raise builder.error(
            cycle[0], "formulas go round in a circle: " + " -> ".join(reversed(cycle))
        ) from None
    return cells


def estimated_keys(parameters: Mapping[str, Parameter], cells: Mapping[str, Cell]) -> frozenset[str]:
    """The addresses whose values depend on the estimated vector."""
    graph = _dependencies(parameters, cells)
    found: set[str] = set()
    for address in graphlib.TopologicalSorter(graph).static_order():
        if cell := cells.get(address):
            index = parameters[cell.parameter].index
            own = index is not None and (isinstance(index, int) or index[cell.position] >= 0)
        else:
            own = parameters[address].index is not None or parameters[address].deviations is not None
        if own or found.intersection(graph[address]):
            found.add(address)
    return frozenset(found)


def _dependencies(parameters: Mapping[str, Parameter], cells: Mapping[str, Cell]) -> dict[str, list[str]]:
    graph = {address: list(cell.formula.names if cell.formula else ()) for address, cell in cells.items()}
    for address, parameter in parameters.items():
        graph[address] = [name for formula, _ in parameter.formulas for name in formula.names]
    for address in parameters:
        owner, within, _ = address.rpartition(".deviations.")
        if within and owner in parameters:
            graph[owner].append(address)
    return graph


def _ancestors(address: str) -> list[str]:
    parts = address.split(".")
    return [".".join(parts[:count]) for count in range(len(parts) - 1, 1, -1)]


def _is_declared(builder: Builder, address: str) -> bool:
    section, name = [*address.split("."), ""][:2]
    declared = builder.document.tree.get(section)
    return isinstance(declared, dict) and name in declared
