"""The residuals that are compared between groups: one of each kind from a row or a sample."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from koura.framework.language.model import Model
from koura.framework.tables import fold
from koura.observations.compositions.composition import Composition
from koura.runs.group_columns import Column, Cuts, row_columns
from koura.runs.residuals import by_row, score_residuals

VALUES = "values"
STRATA = ("area", "season", "category", "fleet")
_LEAST_SHARE = 0.02  # of a sample: the residuals of a rarer category are far from normal
_TAIL, _MIDDLE_RANGES = 0.05, 3  # the least share of a sample in each end range of classes; those between


@attrs.frozen(eq=False)
class Residuals:
    """Those of one kind that are finite."""

    of: str
    rows: np.ndarray  # among the observation's rows in use
    scores: np.ndarray  # [residual, 3]: observed, expected and the residual
    part: Column | None = None  # of its sample
    dependent: bool = False  # they are shares of one whole, which only `part` can tell apart
    asked: bool = False  # for those ranges of classes

    @classmethod
    def of_parts(cls, of: str, parts: Mapping[str, np.ndarray], key: str = "", **kind: bool) -> Self:
        """From scores [row, 3] by label. `key` names the column of those labels."""
        scores = np.concatenate(list(parts.values()))
        kept, count = np.flatnonzero(np.isfinite(scores[:, 2])), len(scores) // len(parts)
        part = Column(key, np.array(list(parts))[kept // count]) if key else None
        return cls(of, kept % count, scores[kept], part, **kind)


def residuals_of(
    model: Model, name: str, fit: pd.DataFrame, values: np.ndarray, asked: Mapping[str, Cuts]
) -> Iterator[Residuals]:
    """A sample's classes are correlated, so each sample gives one residual of each kind."""
    observation, classes = model.system.observations[name], row_columns(model, name).classes
    if not observation.of_proportions:
        scores = [fit[key].to_numpy(dtype=float) for key in ("observed", "expected", "residual")]
        yield Residuals.of_parts(VALUES, {"": np.column_stack(scores)})
        return
    expected, scored = by_row(fit, "expected"), score_residuals(model, name, fit, values)
    parts = next((one for one in classes if one.name in STRATA), Column("", np.array([])))
    members = {label: parts.values == label for label in dict.fromkeys(parts.values.tolist())}

    def if_common(scores: np.ndarray, share: np.ndarray) -> np.ndarray:
        return np.where(share[:, None] >= _LEAST_SHARE, scores, np.nan)

    def share_of(member: np.ndarray, among: Any = True) -> np.ndarray:
        shares = (expected @ (own & among) for own in (member, ~member))
        return if_common(scored(1.0 * member, among), np.minimum(*shares))

    if isinstance(observation, Composition):
        axis, middles = observation.bin_keys[0], np.array([one.middle for one in observation.classes])
        each = {label: if_common(scored(middles, own), expected @ own) for label, own in members.items()}
        yield Residuals.of_parts(f"mean {axis}", each or {"": scored(middles, True)}, parts.name)
        bins = Column(axis, np.array([one.bin for one in observation.classes], dtype=float))
        for cuts in (cuts for column, cuts in asked.items() if fold(column) == axis):
            each = {  # a range whose ends were given is wanted, however rare
                label: scored(1.0 * inside, True) if isinstance(cuts, list) else share_of(inside)
                for label, inside in _ranges(bins, cuts).items()
            }
            yield Residuals.of_parts("shares", each, axis, dependent=True, asked=True)
        for label, own in (members or {"": np.full(len(middles), True)}).items():
            if cuts := _cuts_with_tails(bins.values, expected.mean(axis=0) * own):
                each = {name: share_of(inside, own) for name, inside in _ranges(bins, cuts).items()}
                of = f"shares among {label}" if label else "shares"
                yield Residuals.of_parts(of, each, axis, dependent=True)
    for label, member in list(members.items())[: 1 if len(members) == 2 else None]:
        yield Residuals.of_parts(f"share of {label}", {"": share_of(member)})


def _ranges(bins: Column, cuts: Cuts) -> dict[str, np.ndarray]:
    """By name, the classes in each. A range of sizes runs up to where the next begins."""
    codes, names = bins.in_groups(cuts)
    if bins.name == "size":
        starts = [f"{bins.values[codes == at].min():g}" for at in range(len(names))]
        names = [*map(" to ".join, pairwise(starts)), f"{starts[-1]}+"]
    return {name: codes == at for at, name in enumerate(names)}


def _cuts_with_tails(bins: np.ndarray, expected: np.ndarray) -> list[float]:
    """Where ranges begin, so that each tail is as short as can be judged and the rest are about equal."""
    starts, place = np.unique(bins, return_inverse=True)
    shares = np.bincount(place, expected)
    below, total = np.cumsum(shares) - shares, shares.sum()
    allowed = (below >= _TAIL) & (total - below >= _TAIL)
    if not allowed.any():
        return []
    starts, below = starts[allowed], below[allowed]
    aims = np.linspace(below[0], below[-1], _MIDDLE_RANGES + 1)
    return np.unique(starts[np.abs(below - aims[:, None]).argmin(axis=1)]).tolist()
