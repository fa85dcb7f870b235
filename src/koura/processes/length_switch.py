from collections.abc import Callable
from typing import Any, Self

import attrs

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.curve import LengthAtAge
from koura.framework.components.grid import Grid
from koura.framework.components.keys import derived, setting
from koura.framework.components.resolver import Resolver
from koura.processes.length_at_age import NormalAtAge
from koura.processes.switching import switched_levels


@component("switch")
class LengthSwitch(LengthAtAge):
    """A different form of growth for each category or area, where they differ by more than their numbers."""

    resolves_alone = True

    by: str = setting("`category`, `area`, `season`, or a group.", str, "category")
    of: dict[str, Any] = setting("For every level, its lengths at age, written in place.", dict)

    forms: tuple[NormalAtAge, ...] = derived(())
    masks: tuple[Value, ...] = derived(())  # one for each form

    def resolve(self, resolver: Resolver) -> Self:
        levels = switched_levels(resolver, self.address, self.by, self.of)
        forms = tuple(
            resolver.part("length_at_age", f"{self.address}.of.{name}", self.of[name]) for name in levels
        )
        for form in forms:
            if not isinstance(form, NormalAtAge):
                raise resolver.error(form.address, "must be a growth curve")
            if form.plus_group_mortality is not None:
                cause = f"belongs to {self.address}, where it may vary by {self.by}"
                raise resolver.error(f"{form.address}.plus_group_mortality", cause)
            if self.plus_group_mortality is not None and form.plus_group_stops_growing:
                cause = f"contradicts the size that {form.address} gives its plus group; keep one"
                raise resolver.error(f"{self.address}.plus_group_mortality", cause)
        settled = self.plus_group_stops_growing or all(form.plus_group_stops_growing for form in forms)
        return attrs.evolve(
            self, of={}, forms=forms, masks=tuple(levels.values()), plus_group_stops_growing=settled
        )

    def mean_in(self, grid: Grid) -> Value:
        return self._each(lambda form: form.mean_in(grid))

    def cv_in(self, grid: Grid) -> Value:
        return self._each(lambda form: form.cv_in(grid) if form.has_spread else 0.0)

    def at_score(self, grid: Grid, score: float) -> Value:
        return self._each(lambda form: form.at_score(grid, score) if form.has_spread else form.mean_in(grid))

    def shares(self, grid: Grid) -> Array:
        pairs = zip(self.masks, self.forms, strict=True)
        return sum(mask[..., None] * form.shares(grid) for mask, form in pairs)

    def _each(self, value_of: Callable[[NormalAtAge], Value]) -> Value:
        return sum(mask * value_of(form) for mask, form in zip(self.masks, self.forms, strict=True))
