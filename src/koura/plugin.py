"""All that a component of your own imports from Koura. See docs/writing-components.md."""

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import Range, choice, labels, number, part, setting
from koura.framework.components.prior import Prior
from koura.framework.components.process import Process
from koura.likelihoods.own import Likelihood
from koura.management.rule import Evidence, Rule, recent_mean, tuning
from koura.measures.own import Measure
from koura.observations.own import Observation, Rows
from koura.processes.own_increment import Increment
from koura.processes.stock_recruit import StockRecruit

__all__ = [
    "Curve",
    "Evidence",
    "Grid",
    "Increment",
    "Likelihood",
    "Measure",
    "Observation",
    "Prior",
    "Process",
    "Range",
    "Rows",
    "Rule",
    "StockRecruit",
    "Value",
    "choice",
    "component",
    "labels",
    "number",
    "part",
    "recent_mean",
    "setting",
    "tuning",
]
