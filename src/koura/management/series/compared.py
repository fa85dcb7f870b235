"""What these measures share."""

from collections.abc import Sequence
from typing import Self

import attrs

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.history import History
from koura.framework.components.keys import as_cells, part
from koura.framework.components.measure import Measure
from koura.framework.components.resolver import Resolver
from koura.management.references.levels import spawners


@component()
class Compared(Measure):
    """It reads `of` in more than one history, and each gives that its own values."""

    bound_late = is_ratio = True

    of: Measure | None = part(
        "What is measured. Default: recruitment's `spawners`, or a biomass model's biomass.", "measure", None
    )

    @property
    def flow(self) -> bool:  # type: ignore[override]
        return self.of is not None and self.of.flow

    def resolve(self, resolver: Resolver) -> Self:
        of = self.of or spawners(resolver, self.address)
        limited = self.limited_to(resolver, of.when(resolver.grid), f"{of.address} does not exist")
        if of.flow and tuple(limited.when(resolver.grid)) != tuple(of.when(resolver.grid)):
            raise resolver.error(f"{self.address}.seasons", f"belongs to {of.address}, which adds them up")
        return attrs.evolve(limited, of=of)

    def read(self, history: History, yearly: bool, areas: Sequence[str] | None) -> Array:
        return history.series(self.of, yearly=yearly, areas=None if areas is None else tuple(areas))


def no_fishing(history: History) -> dict[str, Value | None]:
    """Changes by address."""
    return {
        f"fleet.{name}.{key}": value
        for name in history.results.system.fleets
        for key, value in (("catch", None), ("harvest_rate", as_cells(0.0)))
    }
