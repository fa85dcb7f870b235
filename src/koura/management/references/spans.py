"""Reference conditions that are the mean of a span of years, and not the last year's."""

from collections.abc import Mapping
from typing import Any

import attrs

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.keys import derived
from koura.framework.components.profile import Profile
from koura.framework.engine.binder import Binder

Rows = tuple[int, int]


def mean_over(rows: Rows, value: Value | None) -> Value | None:
    if value is None or len(value) == 1:
        return value
    return value[slice(*rows)].mean(axis=0, keepdims=True)


@component()
class MeanCurve(Curve):
    """A curve's mean shape, which is not the shape of its mean parameters."""

    yearly: Curve = derived()
    rows: Rows = derived()

    def __call__(self, x: Value) -> Value:
        return mean_over(self.rows, self.yearly(x))

    def profile(self, grid: Grid) -> Profile:
        yearly = self.yearly.profile(grid)
        return Profile(mean_over(self.rows, yearly.by_bin), mean_over(self.rows, yearly.by_length))


@attrs.define(slots=False, eq=False, kw_only=True)
class SpanBinder(Binder):
    """On the reference timeline. Without a `span` it is the plain binder."""

    past: Binder  # of the model's years
    span: Rows | None
    of_fleets: Binder | None = None  # where their years differ

    def value(self, address: str) -> Value | None:
        parameter = self.system.parameters.get(address)
        if self.span is None or address in self.changes or (parameter and parameter.key.passing):
            return super().value(address)
        return mean_over(self.span, self.past.value(address))

    def _bind(self, item: Any) -> Any:
        if isinstance(item, Fleet) and self.of_fleets:
            return self.of_fleets.bind(item)
        if isinstance(item, Curve) and self.span:
            return MeanCurve(yearly=self.past.bind(item), rows=self.span)
        return super()._bind(item)


def changed(binder: Binder, changes: Mapping[str, Value | None]) -> Binder:
    """A binder of either kind, with further changes."""
    binder = attrs.evolve(binder, changes={**binder.changes, **changes})
    if isinstance(binder, SpanBinder) and binder.of_fleets:
        return attrs.evolve(binder, of_fleets=changed(binder.of_fleets, changes))
    return binder
