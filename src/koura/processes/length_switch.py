from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import attrs

from koura.framework.component import Array, Value, component
from koura.framework.curve import LengthAtAge
from koura.framework.grid import Grid
from koura.framework.keys import derived, setting
from koura.processes.curves.switch import switched_levels
from koura.processes.length_at_age import NormalAtAge

if TYPE_CHECKING:
    from koura.framework.builder import Builder


@component("switch")
class LengthSwitch(LengthAtAge):
    """A different form of growth for each category or area, where they differ by more than their numbers."""

    by: str = setting("`category`, `area`, `season`, or a group.", str, "category")
    of: dict[str, Any] = setting("For every level, its lengths at age, written in place.", dict)

    forms: tuple[NormalAtAge, ...] = derived(())
    masks: tuple[Value, ...] = derived(())  # one for each form

    def resolve(self, builder: "Builder") -> Self:
        levels = switched_levels(builder, self.address, self.by, self.of)
        forms = tuple(
            builder.part("length_at_age", f"{self.address}.of.{name}", self.of[name]) for name in levels
        )
        for form in forms:
            if not isinstance(form, NormalAtAge):
                raise builder.error(form.address, "must be a growth curve")
        return attrs.evolve(self, of={}, forms=forms, masks=tuple(levels.values()))

    def mean_in(self, grid: Grid) -> Value:
        return self._each(lambda form: form.mean_in(grid))

    def cv_in(self, grid: Grid) -> Value:
        return self._each(lambda form: 0.0 if form.cv is None else form.cv_in(grid))

    def at_score(self, grid: Grid, score: float) -> Value:
        return self._each(lambda form: form.mean_in(grid) if form.cv is None else form.at_score(grid, score))

    def shares(self, grid: Grid) -> Array:
        pairs = zip(self.masks, self.forms, strict=True)
        return sum(mask[..., None] * form.shares(grid) for mask, form in pairs)

    def _each(self, value_of: Callable[[NormalAtAge], Value]) -> Value:
        return sum(mask * value_of(form) for mask, form in zip(self.masks, self.forms, strict=True))
