"""A fitted maturity ogive, as labelled tables."""

import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from koura.errors import InputError, Problem
from koura.preparation.records import find_group
from koura.preparation.result import Z95, Prepared

if TYPE_CHECKING:
    from koura.reports.page import Page

PER_GROUP = ("midpoint", "to_95", "scale")  # the keys of a `logistic` curve
LOG_19 = math.log(19)
_CLASSES = 15
_COLUMNS = ["value", "se", "lower", "upper"]


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Ogive(Prepared):
    """share mature = scale / (1 + 19^((midpoint - x) / to_95)), for each group. Intervals hold 95%."""

    x: str
    y: str
    stages: dict[str, bool]  # whether each counted as mature
    estimate_scale: bool  # whether `scale` was estimated
    records: pd.DataFrame  # group, x, animals, mature
    log_likelihood: float  # of the single animals, at its maximum
    sampler: dict[str, float] | None  # the diagnostics of NUTS
    _groups: pd.Index
    _values: np.ndarray  # [PER_GROUP, group], flattened
    _covariance: np.ndarray
    _draws: np.ndarray | None  # [draw, parameter]

    @property
    def parameters(self) -> pd.DataFrame:
        """`value`, `se`, `lower` and `upper` by group and parameter."""
        if self._draws is None:
            value, se = self._values, np.sqrt(np.diag(self._covariance))
            se = np.where(se > 0, se, np.nan)
            _, width, scale = np.split(np.arange(len(value)), 3)
            ends = value[:, None] + Z95 * se[:, None] * [-1, 1]
            ends[width] = value[width, None] * np.exp(ends[width] / value[width, None] - 1)
            ends[scale] = ends[scale].clip(0, 1)
            rows = np.column_stack([value, se, ends])
        else:
            rows = _of_draws(self._draws)
        index = pd.MultiIndex.from_product([PER_GROUP, self._groups], names=["parameter", self._groups.name])
        shown = [(group, name) for group in self._groups for name in PER_GROUP[: 2 + self.estimate_scale]]
        return pd.DataFrame(rows, index, _COLUMNS).swaplevel().loc[shown]

    @property
    def proportions(self) -> pd.DataFrame:
        """The `observed` and `expected` shares that are mature, in classes of about equal numbers."""
        tables = {}
        for group, own in self.records.groupby("group", observed=True):
            animals, expected = own["animals"], self.predict(own["x"], group)["value"].to_numpy()
            sums = pd.DataFrame(
                {"size": own["x"] * animals, "observed": own["mature"], "expected": expected * animals}
            )
            classes = (animals.cumsum() - animals / 2) * _CLASSES // animals.sum()
            counts = animals.groupby(classes).sum()
            means = sums.groupby(classes).sum().div(counts, axis=0)
            tables[group] = means.assign(animals=counts.astype(int)).set_index("size")
        return pd.concat(tables, names=[self._groups.name, "size"])

    def predict(self, sizes: ArrayLike, group: object = "all") -> pd.DataFrame:
        """The share that is mature at each size, with its `se`, `lower` and `upper`."""
        own = slice(find_group(self._groups, group), None, len(self._groups))
        sizes = np.atleast_1d(np.asarray(sizes, dtype=float))
        if not np.isfinite(sizes).all():
            raise InputError(Problem("", "size", "must be a number."))
        index = pd.Index(sizes, name="size")
        if self._draws is not None:
            midpoint, to_95, scale = self._draws[:, own].T[..., None]
            shares = scale * special.expit(LOG_19 * (sizes - midpoint) / to_95)
            return pd.DataFrame(_of_draws(shares), index, _COLUMNS)
        midpoint, to_95, scale = self._values[own]
        past = np.clip(LOG_19 * (sizes - midpoint) / to_95, -300, 300)
        falling, value = special.expit(-past), scale * special.expit(past)
        rest = 1 - scale + scale * falling
        # The interval is symmetric in the logit of the share.
        slopes = np.array([-falling * LOG_19 / to_95, -falling * past / to_95, 1 / scale + 0 * past]) / rest
        sd = np.sqrt(np.einsum("is,ij,js->s", slopes, self._covariance[own, own], slopes))
        lower, upper = (special.expit(np.log(value / rest) + side * Z95 * sd) for side in (-1, 1))
        return pd.DataFrame(np.column_stack([value, sd * value * rest, lower, upper]), index, _COLUMNS)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"parameters": self.parameters, "proportions": self.proportions}

    def report(self) -> "Page":
        from koura.preparation.maturity.report import ogive_page

        return ogive_page(self)

    def _findings(self) -> dict[str, Any]:
        findings = {
            "x": self.x,
            "y": self.y,
            "stages": self.stages,
            "animals": int(self.records["animals"].sum()),
            "log_likelihood": self.log_likelihood,
            "parameters": {group: self.parameters.loc[group] for group in self._groups},
        }
        return findings | ({"sampler": self.sampler} if self.sampler else {})


def _of_draws(draws: np.ndarray) -> np.ndarray:
    lower, value, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    return np.column_stack([value, draws.std(axis=0), lower, upper])
