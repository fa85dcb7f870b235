# Written by `make docs`.
from koura.framework.components.prior import Beta as Beta
from koura.framework.components.prior import Gamma as Gamma
from koura.framework.components.prior import InverseGamma as InverseGamma
from koura.framework.components.prior import LogUniform as LogUniform
from koura.framework.components.prior import Lognormal as Lognormal
from koura.framework.components.prior import Normal as Normal
from koura.framework.components.prior import Uniform as Uniform
