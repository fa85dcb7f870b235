# Written by `make docs`.
from koura.management.series.advised import AdvisedCatch as AdvisedCatch
from koura.management.series.advised import OverfishingLimit as OverfishingLimit
from koura.management.series.relative import Relative as Relative
from koura.management.series.spr import SpawningPotentialRatio as SpawningPotentialRatio
from koura.management.series.without_fishing import WithoutFishing as WithoutFishing
from koura.measures.animals import Biomass as Biomass
from koura.measures.animals import Catch as Catch
from koura.measures.animals import Numbers as Numbers
from koura.measures.animals import Recruits as Recruits
from koura.measures.blend import Blend as Blend
from koura.measures.fishing_mortality import MeanF as MeanF
from koura.measures.rates import HarvestRate as HarvestRate
from koura.measures.rates import Ratio as Ratio
from koura.measures.shortfall import CatchNotTaken as CatchNotTaken
from koura.measures.surplus_production import SurplusProduction as SurplusProduction
from koura.measures.value import KeyValue as KeyValue
