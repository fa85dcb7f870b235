# Written by `make docs`.
from koura.framework.components.conditions import Initial as Initial
from koura.framework.components.conditions import Projection as Projection
from koura.framework.components.indicator import FormulaIndicator as FormulaIndicator
from koura.framework.components.indicator import MeasureAt as MeasureAt
from koura.framework.components.parameter import FreeParameter as FreeParameter
from koura.framework.components.population import Population as Population
from koura.framework.components.population import Season as Season
from koura.management.advice.declared import Status as Status
from koura.management.advice.declared import YearsBelow as YearsBelow
from koura.observations.tags.groups import Tags as Tags
