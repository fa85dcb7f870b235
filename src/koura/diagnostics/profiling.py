"""Profiles of the objective, by component, over a parameter or an indicator."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import attrs
import numpy as np
import pandas as pd

from koura.diagnostics import refits
from koura.diagnostics.holding import Held, Point, fit_held, held_in
from koura.diagnostics.refits import CONVERGED, Cores, require
from koura.estimators.result import Mode
from koura.estimators.uncertainty import delta_se
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.runs.run import Run
from koura.runs.subjects import Subject, model_of, opened

_REACH = 3.0  # standard errors on each side, by default
_EXTENSIONS = 4  # further steps, each twice the last, towards a limit of the interval
_REFINEMENTS = 6
_CLOSE = 0.005  # in the objective


def profile(
    model: Subject,
    parameter: str | Sequence[str] = (),
    *,
    values: Sequence[float] | None = None,
    between: tuple[float, float] | None = None,
    points: int = 11,
    level: float = 0.95,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Refits with each named parameter, fixed key or indicator held at a range of values.

    The default is the size of the stock, over a range that takes in its interval. Adds the tables
    `profile_intervals`, `profile_points`, `profile_terms` and `profile_quantities`.
    """
    model = opened(model)
    loaded = model_of(model)
    names = [parameter] if isinstance(parameter, str) else list(dict.fromkeys(parameter))
    require(points >= 3, "points", f"must be at least 3, not {points}")
    require(0 < level < 1, "level", f"must be between 0 and 1, as in 0.95, not {level:g}")
    require(values is None or between is None, "values", "cannot be given together with `between`")
    if between is not None:
        require(between[0] < between[1], "between", "must run from low to high")
        values = np.linspace(*between, points).tolist()
    subjects = [held_in(loaded, name) for name in names or [_size_of_stock(loaded)]]
    if values is not None:
        require(len(subjects) == 1, "parameter", "a range of values belongs to one parameter at a time")
        require(len(values) and np.isfinite(values).all(), "values", "needs finite numbers")
        low, high = subjects[0].bounds
        cause = (
            f"the values must lie within its bounds, {low:g} to {high:g}; change its `bounds` to go further"
        )
        require(low <= min(values) and max(values) <= high, subjects[0].name, cause)
    run, mode = refits.base_fit(model, seed, progress)
    cores, rise = Cores(workers, scheduler, progress), NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
    profiles = [_Profile.around(held, mode, cores, rise) for held in subjects]
    for one in profiles:
        one.trace(values, points)
    intervals = [{"parameter": one.held.name, **one.interval(), "level": level} for one in profiles]
    parts = [one.tables() for one in profiles]
    tables = {name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]}
    summary = {
        one.held.name: interval | {"points": one.records()}
        for one, interval in zip(profiles, intervals, strict=True)
    }
    messages = [
        *refits.left_out(tables["profile_points"], "points of the profile", "are left out of it"),
        *(message for one in profiles for message in one.cautions(mode)),
    ]
    tables["profile_intervals"] = pd.DataFrame(intervals)
    return refits.with_results(run, "profile", summary, tables, messages)


def _size_of_stock(model: Model) -> str:
    estimated = [estimate for estimate in model.estimates if estimate.phase > 0]
    require(estimated, "parameter", "is needed, since the model estimates nothing")
    scales = [one for one in estimated if one.owner.rpartition(".")[2] in ("B0", "R0", "K")]
    return (scales or estimated)[0].name


@attrs.define
class _Profile:
    held: Held
    cores: Cores
    rise: float  # of the objective, at the limits of the interval
    base: Point
    scale: float  # a standard error, or what stands in for one
    fits: dict[float, Point] = attrs.field(factory=dict)
    shown: set[float] = attrs.field(factory=set)  # the others only sharpen the interval

    @classmethod
    def around(cls, held: Held, mode: Mode, cores: Cores, rise: float) -> "_Profile":
        known = dict(zip(mode.names, mode.values, strict=True))
        start = np.array([known.get(estimate.name, estimate.start) for estimate in held.model.estimates])
        value = held.value_at(start)
        require(np.isfinite(value), held.name, "has no finite value at the base fit")
        se = np.nan if held.pinned else delta_se(lambda at: np.array([held.value_at(at)]), mode)[0]
        scale = se if se > 0 else (abs(value) or 1.0) / (2 * _REACH)
        base = attrs.evolve(held.point(attrs.evolve(mode, values=start), value), mode=mode)
        return cls(held, cores, rise, base, float(scale))

    @property
    def good(self) -> list[Point]:
        return [self.fits[at] for at in sorted(self.fits) if self.fits[at].status["status"] == CONVERGED]

    @property
    def best(self) -> Point:
        return min(self.good, key=lambda point: point.total, default=self.base)

    def trace(self, values: Sequence[float] | None, count: int) -> None:
        if not self.held.pinned:
            self.fits[self.base.value] = self.base
        self._fit([self._away(z) for z in np.linspace(-_REACH, _REACH, count)] if values is None else values)
        for step in range(1, _EXTENSIONS + 1) if values is None else ():
            reach = _REACH + 2.0**step - 1
            self._fit([self._away(side * reach) for side in (-1, 1) if self._is_open(side)])
        self._retry()
        if self.held.pinned:
            for _ in range(_REFINEMENTS):
                self._fit(self._lowest_between(), shown=False)
        for _ in range(_REFINEMENTS):
            self._fit([at for at, close in map(self._limit, (-1, 1)) if not close], shown=False)

    def interval(self) -> dict[str, float]:
        """A limit is NaN where the profile does not rise far enough."""
        lower, upper = (self._limit(side)[0] for side in (-1, 1))
        return {"base": self.base.value, "best": self.best.value, "lower": lower, "upper": upper}

    def cautions(self, mode: Mode) -> list[str]:
        name, cautions = self.held.name, []
        if not self.held.pinned and self.best.total < mode.objective - 2 * _CLOSE:
            cautions.append(
                f"The profile found a better fit than the base, by {mode.objective - self.best.total:.3g} at "
                f"{name} = {self.best.value:.6g}. Start the model from there."
            )
        for side, word, bound in zip((-1, 1), ("lower", "upper"), self.held.bounds, strict=True):
            if np.isnan(self._limit(side)[0]) and self.good:
                end = self.good[0 if side < 0 else -1].value
                where = f"its bound, {end:g}" if end == bound else f"{end:.4g}, the end of the profile"
                cautions.append(f"The interval of {name} has no {word} limit: it reaches {where}.")
        return cautions

    def records(self) -> list[dict[str, Any]]:
        return [
            {"value": point.value, "objective": point.total, "change": point.total - self.best.total}
            | point.status
            | {"terms": point.terms}
            for point in map(self.fits.__getitem__, sorted(self.shown))
        ]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Changes are from the best point, so those of the terms add up to that of the total."""
        good, best = [point for point in self.good if point.value in self.shown], self.best
        terms = [
            (point.value, term, score, score - best.terms[term])
            for point in good
            for term, score in point.terms.items()
        ]
        quantities = [(point.value, *entry) for point in good for entry in point.indicators.items()]
        tables = {
            "profile_points": pd.DataFrame(self.records()).drop(columns="terms"),
            "profile_terms": pd.DataFrame(terms, columns=["value", "term", "objective", "change"]),
            "profile_quantities": pd.DataFrame(quantities, columns=["value", "name", "estimate"]),
        }
        for table in tables.values():
            table.insert(0, "parameter", self.held.name)
        return tables

    def _away(self, errors: float) -> float:
        """So many standard errors from the base value, within the bounds, and above zero if that is."""
        centre, (low, high) = self.base.value, self.held.bounds
        value = centre + errors * self.scale
        if centre > 0 and (low >= 0 or self.held.position is None):
            value = centre * np.exp(errors * min(self.scale / centre, 0.5))
        return centre if abs(errors) < 1e-9 else float(np.clip(value, low, high))

    def _fit(self, values: Sequence[float], *, shown: bool = True, again: bool = False) -> None:
        """Each starts from the nearest fit so far."""
        values = list(dict.fromkeys(map(float, values)))
        self.shown.update(values if shown else ())
        values, good = [at for at in values if again or at not in self.fits], self.good or [self.base]
        jobs = [(at, min(good, key=lambda point: abs(point.value - at)).mode) for at in values]
        outcomes = self.cores.map(f"Profiling {self.held.name}", fit_held, jobs, (self.held, self.scale))
        for at, outcome in zip(values, outcomes, strict=True):
            self.fits[at] = outcome.result or Point(at, refits.failure(outcome.error))

    def _retry(self) -> None:
        """A fit that failed from the base may succeed from a neighbour."""
        if len(self.good) > 1:
            failed = [at for at, point in self.fits.items() if point.status["status"] != CONVERGED]
            self._fit(failed, again=True)

    def _is_open(self, side: int) -> bool:
        end = self.fits[min(self.fits) if side < 0 else max(self.fits)]
        return end.status["status"] == CONVERGED and end.total - self.best.total < self.rise

    def _lowest_between(self) -> list[float]:
        """The vertex of the parabola through the best point and its neighbours, if it promises less."""
        good, best = self.good, self.best
        if best not in good[1:-1]:
            return []
        three = good[good.index(best) - 1 :][:3]
        x, y = np.array([(point.value - best.value, point.total - best.total) for point in three]).T
        curve, slope, _ = np.polyfit(x / np.ptp(x), y, 2)
        promising = curve > 0 and slope**2 / (4 * curve) > _CLOSE / 100
        return [best.value - np.ptp(x) * slope / (2 * curve)] if promising else []

    def _limit(self, side: int) -> tuple[float, bool]:
        """Where the profile leaves the interval for the last time, and whether a fit is that close to it.

        The root of the rise is interpolated, which is exact for a parabola.
        """
        best = self.best
        outward = [point for point in self.good[::side] if side * (point.value - best.value) >= 0]
        rises = np.array([point.total - best.total for point in outward])
        if not len(rises) or (inner := np.flatnonzero(rises < self.rise)[-1]) == len(rises) - 1:
            return np.nan, True
        pair = slice(inner, inner + 2)
        limit = np.interp(self.rise**0.5, rises[pair] ** 0.5, [point.value for point in outward[pair]])
        return float(limit), bool(np.abs(rises[pair] - self.rise).min() < _CLOSE)
