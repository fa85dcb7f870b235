"""Reference points: equilibria at which indicators read measures."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from koura.framework.components.arrays import Array
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History

EQUILIBRIA = ("unfished", "initial")


class Solved(NamedTuple):
    history: History  # of one year; NaN where the reference point does not exist
    rates: dict[str, Array]  # by fleet, the harvest rates [season, area] that lead to it
    findings: dict[str, Array]  # scalars, which `ReferencePoint.explain` puts in words
    # Of fleets whose vulnerability changes by year: its highest value [season, area] beside those rates.
    peaks: Mapping[str, Array] = MappingProxyType({})


@component(family="reference")
class ReferencePoint(Component):
    """An equilibrium at which indicators can read any measure, with `at = "NAME"`."""

    has_section = True
    bound_late = True

    def solve(self, evaluation: Any) -> Solved:
        """`evaluation` is the engine's whole `Evaluation`, since a search runs the dynamics itself."""
        raise NotImplementedError

    def explain(self, findings: Mapping[str, Any], grid: Grid) -> Iterator[str]:
        """What a reader must be told: why it has no value, or what was assumed to find it."""
        yield from ()
