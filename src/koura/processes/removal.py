from collections.abc import Iterator

import numpy as np

from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.curve import Curve
from koura.framework.components.grid import Grid
from koura.framework.components.keys import FRACTION, number, part
from koura.framework.components.process import Process


@component("removal")
class Removal(Process):
    """A one-off loss, such as a spill or the closing of a reserve. It plays no part in any equilibrium.

    N' = N (1 - share x selectivity)
    """

    share: Value = number(
        'The share lost, as in `{ by = "year", value = 0, 1999 = 0.1 }`.',
        valid=FRACTION,
        passing=True,
        usual=0.0,
    )
    selectivity: Curve | None = part("Which animals are exposed, from 0 to 1. Default: all.", "curve", None)

    def cautions(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.selectivity and (most := np.max(self.selectivity.profile(grid).at_bin(grid))) > 1 + 1e-9:
            yield "selectivity", f"reaches {most:g}, and is cut off at 1; give it `peak_at_one = true`"

    def prepare(self, grid: Grid) -> Arrays:
        exposed = self.selectivity.profile(grid).at_bin(grid).clip(0, 1) if self.selectivity else 1.0
        return {"survival": 1 - self.share * exposed}

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        return numbers * prepared["survival"], {}
