"""A model as compiled code sees it: components and parameters, with no files behind them."""

from typing import Any

import attrs
import numpy as np

from koura.framework.components.conditions import Initial, Projection
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.indicator import Indicator
from koura.framework.components.measure import Measure
from koura.framework.components.observation import Observation
from koura.framework.components.parameter import Cell, Parameter
from koura.framework.components.penalty import Penalty
from koura.framework.components.population import Population
from koura.framework.components.prior import Prior
from koura.framework.components.process import Process
from koura.framework.components.reference_point import ReferencePoint


@attrs.frozen(eq=False)
class PriorTerm:
    """The priors of one key that are of one type, with each of the prior's fields as an array [element]."""

    label: str
    prior: Prior
    index: np.ndarray  # into the estimated vector
    used: np.ndarray  # 0 for an element that takes no part


@attrs.frozen(eq=False, kw_only=True)
class System:
    grid: Grid
    population: Population
    parameters: dict[str, Parameter]
    cells: dict[str, Cell]
    priors: tuple[PriorTerm, ...]
    estimated_keys: frozenset[str]  # the addresses whose values depend on the estimated vector
    initial: Initial
    processes: dict[str, Process]  # those in the seasons' steps
    fleets: dict[str, Fleet]
    measures: dict[str, Measure]
    observations: dict[str, Observation]
    penalties: dict[str, Penalty]
    indicators: dict[str, Indicator]
    references: dict[str, ReferencePoint]
    projections: dict[str, Projection]
    others: dict[str, dict[str, Any]]  # every other section, such as curves, by family and name

    @property
    def has_dynamics(self) -> bool:
        """False for a model of observations alone, such as growth fitted to tags."""
        return bool(self.processes)
