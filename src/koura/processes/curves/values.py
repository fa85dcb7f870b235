from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import NON_NEGATIVE, number


@component("values")
class Values(Curve):
    """A constant, or a value for each of the model's bins: `values = { by = "bin", value = [...] }`."""

    values: Value = number("The curve itself.", 1.0, valid=NON_NEGATIVE)

    def shape(self, x: Value) -> Value:
        return self.values
