"""Reference points: equilibria at which indicators read measures."""

from typing import Any

from koura.framework.components.component import Component, component
from koura.framework.components.history import History

EQUILIBRIA = ("unfished", "initial")


@component(family="reference")
class ReferencePoint(Component):
    """An equilibrium at which indicators can read any measure, with `at = "NAME"`."""

    has_section = True
    bound_late = True

    def solve(self, evaluation: Any) -> History:
        raise NotImplementedError
