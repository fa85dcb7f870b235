"""All that a component of your own imports from Koura. See docs/writing-components.md."""

from koura.framework.component import Value, component
from koura.framework.curve import Curve
from koura.framework.grid import Grid
from koura.framework.keys import Range, choice, labels, number, part, setting
from koura.framework.priors import Prior
from koura.framework.process import Process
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
