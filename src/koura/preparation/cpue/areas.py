"""The weight of each area in the whole index."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, listed
from koura.framework.tables import fold_label
from koura.framework.tables.given import Source, as_table

AreaWeights: TypeAlias = Mapping[Any, float] | pd.Series | Source


def read_area_weights(given: AreaWeights | None, column: str, areas: pd.Index) -> np.ndarray:
    """Shares [area] that sum to 1, and are equal if none are given."""
    if given is None:
        return np.full(len(areas), 1 / len(areas))
    if isinstance(given, Mapping | pd.Series):
        pairs = pd.DataFrame(
            [(str(area), weight) for area, weight in given.items()], columns=["area", "weight"]
        )
        table = attrs.evolve(as_table(pairs), file="area weights")
    else:
        table = as_table(given)
    key = table.find(column if table.has(column) else "area")
    rest = [name for name in table.columns if name != key]
    weights = table.numbers(rest[0] if len(rest) == 1 else "weight", minimum=0)
    names = list(map(str, areas))
    known = {fold_label(name) for name in names}
    wanted = (weights > 0) | np.array([label in known for label in table.folded(key)], dtype=bool)
    table, weights = table.take(wanted), weights[wanted]
    advice = "An area with no records has no index: leave it out, or give it a weight of 0."
    positions = table.labels(key, names, advice=advice)
    table.require_unique({key: positions}, "Give each area one weight.")
    if lacking := [name for number, name in enumerate(names) if number not in positions]:
        cause = f"there is no weight for {listed(lacking)}. A weight of 0 leaves an area out of the whole."
        raise InputError(table.problem(None, key, cause))
    if not weights.any():
        raise InputError(table.problem(None, None, "every weight is zero."))
    return np.bincount(positions, weights) / weights.sum()
