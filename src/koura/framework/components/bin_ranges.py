"""Keys that name bins by their ages or lower edges."""

from collections.abc import Iterable

import numpy as np

from koura.errors import nearest
from koura.framework.components.arrays import along
from koura.framework.components.grid import Grid
from koura.framework.components.resolver import Resolver

_ROUNDING = 1e-9


def require_bins(resolver: Resolver, address: str, named: Iterable[float]) -> None:
    grid = resolver.grid
    for start in named:
        if not bins_between(grid, (start, start)).any():
            cause = f"{start:g} is not an age or lower edge of the model's bins"
            raise resolver.error(address, f"{cause}. {nearest('', grid.labels('bin'))}")


def bins_between(grid: Grid, ends: tuple[float, float] | None) -> np.ndarray:
    """1 from the first bin to the last, both included, and 0 elsewhere. None chooses all."""
    low, high = ends or (-np.inf, np.inf)
    return 1.0 * along("bin", [low - _ROUNDING <= start <= high + _ROUNDING for start in grid.bin_starts])
