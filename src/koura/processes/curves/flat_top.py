import jax.numpy as jnp

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.keys import NON_NEGATIVE, POSITIVE, number, setting
from koura.processes.soft_limits import soft_step

_STEEPNESS = 20  # of the joins between the three parts


@component("flat_top")
class FlatTop(Curve):
    """The six-parameter double normal: a normal rise, a level top and a normal fall, smoothly joined.

    rising = exp(-(x - peak)^2 / rise); falling = exp(-(x - falls_from)^2 / fall)

    With `at_first` or `at_last`, that side is stretched to pass through the value. Methot & Wetzel (2013).
    """

    peak: Value = number("Where the top begins.", unit="age or length")
    falls_from: Value = number("Where it ends.", unit="age or length")
    rise: Value = number("The square of the distance before the top at which it is 1/e.", valid=POSITIVE)
    fall: Value = number("The same, after the top.", valid=POSITIVE)
    span: tuple[float, float] = setting(
        "Where `at_first` and `at_last` hold. It is level after the second.", float, pair=True
    )
    at_first: Value | None = number("The value at the start of `span`.", None, valid=NON_NEGATIVE)
    at_last: Value | None = number("The value at its end.", None, valid=NON_NEGATIVE)
    at_peak: Value = number("The value of the top.", 1.0, valid=NON_NEGATIVE)
    before_first: Value | None = number(
        "The value before `span`. Default: it falls to zero there, as the square of x.",
        None,
        valid=NON_NEGATIVE,
    )

    def shape(self, x: Value) -> Value:
        start, end = self.span
        within = jnp.clip(x, start, end)
        rising = self._side(within, self.peak, self.rise, start, self.at_first)
        falling = self._side(within, self.falls_from, self.fall, end, self.at_last)
        risen, fallen = (soft_step(within - point, _STEEPNESS) for point in (self.peak, self.falls_from))
        values = (1 - risen) * rising + risen * ((1 - fallen) * self.at_peak + fallen * falling)
        if self.before_first is not None:
            return jnp.where(x < start, self.before_first, values)
        return values * jnp.minimum(x / start, 1) ** 2 if start > 0 else values

    def _side(self, x: Value, top: Value, width: Value, end: float, at_end: Value | None) -> Value:
        exponent = -((x - top) ** 2) / width
        if at_end is None:
            return self.at_peak * jnp.exp(exponent)
        whole = jnp.expm1(-((end - top) ** 2) / width)
        whole = jnp.where(whole < 0, whole, -1.0)
        return self.at_peak + (at_end - self.at_peak) * jnp.expm1(exponent) / whole
