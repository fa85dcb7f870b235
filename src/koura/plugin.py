"""All that a component of your own imports from Koura. See docs/writing-components.md."""

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import Range, choice, labels, number, part, setting
from koura.framework.components.prior import Prior
from koura.framework.components.process import Process
from koura.management.rule import Evidence, Rule, recent_mean, tuning

__all__ = [
    "Curve",
    "Evidence",
    "Grid",
    "Prior",
    "Process",
    "Range",
    "Rule",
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
