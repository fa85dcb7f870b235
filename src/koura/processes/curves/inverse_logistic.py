from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import POSITIVE, number
from koura.processes.curves.logistic import cutoff_key, rising


@component("inverse_logistic")
class InverseLogistic(Curve):
    """Falls from 1 to 0, as the probability of moulting does with size.

    1 / (1 + 19^((x - midpoint) / to_95))
    """

    midpoint: Value = number("Where it is 0.5.", unit="age or length")
    to_95: Value = number("How much further on it has fallen by 95%.", unit="age or length", valid=POSITIVE)
    cutoff: float | None = cutoff_key()

    def shape(self, x: Value) -> Value:
        return rising((self.midpoint - x) / self.to_95, self.cutoff)
