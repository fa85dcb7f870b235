"""Conversions between measurements, such as tail length to tail width, and of a size limit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from koura.errors import InputError, Problem, Problems, nearest
from koura.framework.tables import Table
from koura.framework.tables.given import Source
from koura.jobs.progress import Progress
from koura.preparation.inference import Sampling, estimate
from koura.preparation.morphometrics.power_law import FAMILIES, STUDENT, build_target
from koura.preparation.records import find_group, open_records, read_labels, screen
from koura.preparation.result import Z95, Prepared

if TYPE_CHECKING:
    from koura.reports.page import Page

FEWEST_ANIMALS = 10


@attrs.frozen(eq=False, repr=False, slots=False, kw_only=True)
class Conversion(Prepared):
    """y = a x^b for each group. Intervals hold 95%."""

    x: str
    y: str
    family: str
    measurement_sd: float
    records: pd.DataFrame  # group, x, y
    sampler: dict[str, float] | None  # the diagnostics of NUTS
    _groups: pd.Index
    _limits: dict[str, float]
    _centre: np.ndarray  # [group], mean log x
    _values: np.ndarray  # [parameter], laid out by `build_target`
    _covariance: np.ndarray
    _draws: np.ndarray | None  # [draw, parameter]

    @property
    def parameters(self) -> pd.DataFrame:
        """`value`, `se`, `lower` and `upper` by group and parameter. All groups share any nu."""
        unit, rows = np.eye(len(self._values)), {}
        for number, group in enumerate(self._groups):
            level, b, sigma = unit[number : -1 : len(self._groups)]
            rows[group, "a"] = self._estimate(level - self._centre[number] * b, exponent=True)
            rows[group, "b"] = self._estimate(b)
            rows[group, "sigma"] = self._estimate(sigma, positive=True)
            if self.family == STUDENT:
                rows[group, "nu"] = self._estimate(unit[-1], positive=True)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis([self._groups.name, "parameter"])

    @property
    def limits(self) -> pd.DataFrame:
        """The size limit of each group as given (`size`) and converted, as by `predict`."""
        tables = [self.predict([size], group).reset_index() for group, size in self._limits.items()]
        groups = pd.Index(list(self._limits), name=self._groups.name)
        return pd.concat(tables).set_axis(groups) if tables else pd.DataFrame()

    def predict(self, sizes: ArrayLike, group: object = "all") -> pd.DataFrame:
        """The median y of animals whose true x is each of the sizes, with its `se`, `lower` and `upper`.

        `animal_lower` and `animal_upper` hold 95% of single animals, at the estimated parameters.
        """
        number, sizes = find_group(self._groups, group), np.atleast_1d(np.asarray(sizes, dtype=float))
        if not (np.isfinite(sizes) & (sizes > 0)).all():
            raise InputError(Problem("", "size", "a size to convert must be a number above zero."))
        level, b, sigma = np.eye(len(self._values))[number : -1 : len(self._groups)]
        rows = [self._estimate(level + (x - self._centre[number]) * b, exponent=True) for x in np.log(sizes)]
        table = pd.DataFrame(rows, index=pd.Index(sizes, name="size"))
        quantile = special.stdtrit(self._values[-1], 0.975) if self.family == STUDENT else Z95
        reach, value = quantile * sigma @ self._values, table["value"]
        if self.family == "normal":
            return table.assign(animal_lower=value - reach, animal_upper=value + reach)
        return table.assign(animal_lower=value / np.exp(reach), animal_upper=value * np.exp(reach))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"parameters": self.parameters} | ({"limits": self.limits} if self._limits else {})

    def report(self) -> "Page":
        from koura.preparation.morphometrics.report import conversion_page

        return conversion_page(self)

    def _findings(self) -> dict[str, Any]:
        parameters = {group: self.parameters.loc[group] for group in self._groups}
        findings = {
            "x": self.x,
            "y": self.y,
            "family": self.family,
            "measurement_sd": self.measurement_sd,
            "records": len(self.records),
        }
        sampler = {"sampler": self.sampler} if self.sampler else {}
        return findings | {"parameters": parameters, "limits": self.limits} | sampler

    def _estimate(
        self, weights: np.ndarray, *, exponent: bool = False, positive: bool = False
    ) -> dict[str, float]:
        """A weighted sum of parameters, or its exponential. A positive one's interval is of its log."""
        if self._draws is not None:
            draws = np.exp(self._draws @ weights) if exponent else self._draws @ weights
            (lower, value, upper), se = np.quantile(draws, [0.025, 0.5, 0.975]), draws.std()
        else:
            value, se = weights @ self._values, np.sqrt(weights @ self._covariance @ weights) or np.nan
            if positive:
                value, se = np.log(value), se / value
            lower, upper = value - Z95 * se, value + Z95 * se
            if exponent or positive:
                lower, value, upper = np.exp([lower, value, upper])
                se *= value
        return {"value": value, "se": se, "lower": lower, "upper": upper}


def convert(
    records: Source,
    x: str,
    y: str,
    *,
    by: str | None = None,
    measurement_sd: float = 0.0,
    limit: float | Mapping[str, float] | None = None,
    drop_incomplete: bool = False,
    sample: bool = False,
    draws: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    family: str = STUDENT,
) -> Conversion:
    """Fit y = a x^b for each level of `by` (such as sex).

    `records` is a path or a data frame, and `x`, `y` and `by` name its columns. `measurement_sd` is the
    assumed sd of the error in log x. `limit` is a size limit in x to convert: one for all, or by group.
    The `family` of errors is "log_student_t" or "lognormal" on the log scale, or "normal" in y itself.
    """
    if family not in FAMILIES:
        raise InputError(Problem("", "family", f"there is no {family!r}. {nearest(family, FAMILIES)}"))
    if family == "normal" and measurement_sd:
        cause = "the normal family takes x as exact; leave it out, or use lognormal."
        raise InputError(Problem("", "measurement_sd", cause))
    if not 0 <= measurement_sd < np.inf:
        raise InputError(Problem("", "measurement_sd", "it must be zero or more, such as 0.02 for 2%."))
    if draws is not None and not sample:
        raise InputError(Problem("", "draws", "only NUTS makes draws; ask for it too."))
    table, warnings = screen(open_records(records), [x, y, *([by] if by else [])], drop_incomplete)
    frame = _read_animals(table, x, y, by, measurement_sd)
    groups = frame["group"].cat.categories.rename(table.find(by) if by else "group")
    given = limit if isinstance(limit, Mapping) else {} if limit is None else dict.fromkeys(groups, limit)
    limits = {groups[find_group(groups, group)]: float(size) for group, size in given.items()}
    for group, size in limits.items():
        if not 0 < size < np.inf:
            raise InputError(Problem("", "limit", f"it must be a size above zero, not {size:g}."))
        low, high = frame.loc[frame["group"] == group, "x"].agg(["min", "max"])
        if not low <= size <= high:
            warnings.append(
                f"The limit {size:g} is outside the sizes measured for {group}, {low:g} to {high:g}."
            )

    log_x, log_y = np.log(frame[["x", "y"]].to_numpy().T)
    target, centre = build_target(
        log_x, log_y, frame["group"].cat.codes.to_numpy(int), groups, measurement_sd, family
    )
    mode, found = estimate(target, Sampling(draws, seed) if sample else None, progress)
    warnings += found.pop("messages")
    if measurement_sd and (mode.values[2 * len(groups) : -1] < measurement_sd / 100).any():
        warnings.append(
            "The assumed measurement error explains all the scatter, so it is probably too large."
        )
    return Conversion(
        file=table.file,
        messages=tuple(warnings),
        x=table.find(x),
        y=table.find(y),
        family=family,
        measurement_sd=measurement_sd,
        records=frame,
        groups=groups,
        limits=limits,
        centre=centre,
        **found,
    )


def _read_animals(table: Table, x: str, y: str, by: str | None, measurement_sd: float) -> pd.DataFrame:
    problems, columns = Problems(), {}
    with problems.catching():
        columns["group"] = (
            read_labels(table, by).rename_categories(str) if by else pd.Categorical(["all"] * len(table))
        )
    for name, column in (("x", x), ("y", y)):
        with problems.catching():
            columns[name] = table.numbers(column, positive=True)
    problems.raise_any()
    if table.find(x) == table.find(y):
        raise InputError(table.problem(None, x, "x and y must be different columns."))
    frame = pd.DataFrame(columns)
    for group, sizes in frame.groupby("group", observed=True)["x"]:
        if len(sizes) < FEWEST_ANIMALS:
            cause = f"{group!r} has {len(sizes)} records, and a conversion needs at least {FEWEST_ANIMALS}."
            problems.add(table.problem(None, by, cause))
        elif (spread := np.log(sizes).std()) <= measurement_sd + 1e-12:
            cause = (
                f"the sizes of {group!r} vary too little: the sd of their logarithms, {spread:.3g}, must "
                f"exceed the measurement sd, {measurement_sd:g}. That is on the log scale: 0.02 is 2%."
            )
            problems.add(table.problem(None, x, cause))
    problems.raise_any()
    return frame
