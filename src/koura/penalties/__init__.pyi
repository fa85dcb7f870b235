# Written by `make docs`.
from koura.penalties.further_prior import FurtherPrior as FurtherPrior
from koura.penalties.hold import Hold as Hold
from koura.penalties.vectors import Average as Average
from koura.penalties.vectors import Smoothing as Smoothing
