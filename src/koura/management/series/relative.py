from collections.abc import Sequence
from typing import Self

import attrs

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.history import History
from koura.framework.components.keys import derived, setting
from koura.framework.components.reference_point import EQUILIBRIA
from koura.framework.components.resolver import Resolver
from koura.management.on_stock import require_reference
from koura.management.series.compared import Compared
from koura.management.series.without_fishing import without_fishing

_DYNAMIC = "without_fishing"


@component("relative")
class Relative(Compared):
    """A measure over its value at a reference point, as B / BMSY and F / FMSY are."""

    to: str = setting(
        '"unfished", "initial", "msy" or the name of another reference point. "without_fishing" is the same '
        "year with no fishing, which gives the dynamic depletion.",
        str,
    )
    to_all_areas: bool = setting("Divide each area's value by that of all the areas together.", bool, False)

    dynamic: bool = derived(False)

    def resolve(self, resolver: Resolver) -> Self:
        require_reference(resolver, f"{self.address}.to", self.to, (*EQUILIBRIA, _DYNAMIC))
        dynamic = self.to == _DYNAMIC and _DYNAMIC not in resolver.section("reference")
        return attrs.evolve(super().resolve(resolver), dynamic=dynamic)

    def series(self, history: History, *, yearly: bool = False, areas: Sequence[str] | None = None) -> Array:
        other = without_fishing(history) if self.dynamic else history.results.equilibrium(self.to)
        level = self.read(other, yearly, history.grid.areas if self.to_all_areas else areas)
        return self.read(history, yearly, areas) / level
