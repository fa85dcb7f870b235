"""A number that differs along an axis, as a model file writes it."""

import itertools
from typing import Any

from koura.importers.ss3.terms import Amount, signed


def by(axis: str, levels: dict[str, Amount]) -> Any:
    """One value, where all levels have the same."""
    values = list(levels.values())
    return values[0] if all(value == values[0] for value in values) else {"by": axis, **levels}


def in_runs(axis: str, cells: dict[int, Amount]) -> Any:
    """By year or age, with stretches of one value as ranges. The last runs on."""
    starts = [at for at in cells if at - 1 not in cells or cells[at] != cells[at - 1]]
    labels = [f"{at}-{after - 1}" if after - at > 1 else str(at) for at, after in itertools.pairwise(starts)]
    return by(
        axis,
        {label: signed(cells[at]) for label, at in zip([*labels, f"{starts[-1]}+"], starts, strict=True)},
    )
