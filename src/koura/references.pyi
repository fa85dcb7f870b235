# Written by `make docs`.
from koura.management.references.levels import Depletion as Depletion
from koura.management.references.levels import SpawningPotential as SpawningPotential
from koura.management.references.stated import MeanOfYears as MeanOfYears
from koura.management.references.stated import StatedRate as StatedRate
from koura.management.references.yields import F01 as F01
from koura.management.references.yields import MaximumSustainableYield as MaximumSustainableYield
