# Written by `make docs`.
from koura.management.advice.declared import Solve as Solve
from koura.management.mse.region import Region as Region
from koura.management.mse.settings import Tune as Tune
from koura.management.mse.settings import YearlyError as YearlyError
from koura.management.mse.strategy import Strategy as Strategy
from koura.management.mse.strategy import Tac as Tac
from koura.management.mse.study import Study as Study
from koura.management.rules.constant_catch import ConstantCatch as ConstantCatch
from koura.management.rules.constant_exploitation import ConstantExploitation as ConstantExploitation
from koura.management.rules.constant_rate import ConstantRate as ConstantRate
from koura.management.rules.hockey_stick import HockeyStick as HockeyStick
from koura.management.rules.plateau import Plateau as Plateau
from koura.management.rules.reference_rate import ReferenceRate as ReferenceRate
from koura.management.rules.status_gradient import StatusGradient as StatusGradient
from koura.management.rules.status_threshold import StatusThreshold as StatusThreshold
