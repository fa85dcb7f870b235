# Written by `make docs`.
from koura.penalties.formula import FormulaPenalty as FormulaPenalty
from koura.penalties.further_prior import FurtherPrior as FurtherPrior
from koura.penalties.hold import Hold as Hold
from koura.penalties.many_values import PriorOnCurve as PriorOnCurve
from koura.penalties.many_values import PriorOnEach as PriorOnEach
from koura.penalties.vectors import Average as Average
from koura.penalties.vectors import Smoothing as Smoothing
