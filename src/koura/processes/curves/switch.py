from collections.abc import Iterator
from typing import Any, Self

import attrs

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, derived, setting
from koura.framework.components.profile import Profile
from koura.framework.components.resolver import Resolver
from koura.processes.curves.product import Composite
from koura.processes.switching import switched_levels


@component("switch")
class Switch(Composite):
    """A different curve for each category, area or season, where they differ by more than their numbers."""

    resolves_alone = True

    by: str = setting("`category`, `area`, `season`, or a group.", str, "category")
    of: dict[str, Any] = setting(
        'For every level, a curve or a fixed number, as in `{ male = "dome", female = 0 }`.', dict
    )

    curves: tuple[Curve, ...] = derived(())
    masks: tuple[Value, ...] = derived(())  # one for each curve
    constant: Value = derived(0.0)  # for the levels that have a number

    def resolve(self, resolver: Resolver) -> Self:
        levels = switched_levels(resolver, self.address, self.by, self.of)
        curves: dict[Curve, Value] = {}
        constant = 0.0
        for name, written in self.of.items():
            address, mask = f"{self.address}.of.{name}", levels[name]
            if isinstance(written, str | dict | Curve):
                curve = resolver.part("curve", address, written)
                curves[curve] = curves.get(curve, 0.0) + mask  # a named curve is computed once
            else:
                constant = constant + mask * resolver.constant(address, written, NON_NEGATIVE)
        # Curves written in place now stand in `curves`, where their numbers are data and not structure.
        named = {name: written for name, written in self.of.items() if not isinstance(written, dict)}
        return attrs.evolve(
            self, of=named, curves=tuple(curves), masks=tuple(curves.values()), constant=constant
        )

    def inner(self) -> tuple[Curve, ...]:
        return self.curves

    def axes(self) -> set[str]:
        return super().axes() or {self.over or self.usually_over}

    def shape(self, x: Value) -> Value:
        return self.constant + sum(
            mask * curve(x) for mask, curve in zip(self.masks, self.curves, strict=True)
        )

    def profile(self, grid: Grid) -> Profile:
        by_bin, by_length = self.constant, None
        for mask, curve in zip(self.masks, self._inheriting(), strict=True):
            profile = curve.profile(grid)
            by_bin = by_bin + mask * profile.by_bin
            if profile.by_length is not None:
                by_length = (1 - mask) * (1.0 if by_length is None else by_length) + mask * profile.by_length
        return Profile(by_bin * self.scale, by_length)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        yield from super().check(grid)
        for key in ("peak_at_one", "mean_one_over"):
            if getattr(self, key):
                yield key, "belongs to each of the curves inside"
