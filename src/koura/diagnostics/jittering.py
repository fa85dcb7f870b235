"""Refits from scattered starts, to look for a better optimum."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.special import expit, logit

from koura.diagnostics import refits
from koura.diagnostics.refits import CONVERGED, FAILED, Cores, require
from koura.estimators.gradient import Gradient
from koura.estimators.mode import Mode, find_mode
from koura.framework.components.deviations import Deviations
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.runs.fitting import evaluate
from koura.runs.run import Run
from koura.runs.subjects import Subject, model_of, opened

SAME_OPTIMUM = 0.01  # in the objective
_DRAWS = 20  # tries for a start at which the objective is finite
_EDGE = 0.05  # a parameter on a bound is scattered from this share of its range inside it


def jitter(
    model: Subject,
    *,
    starts: int = 20,
    spread: float = 0.3,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Refits, phase by phase, from `starts` points scattered around the base fit.

    `spread` is their sd on the logit or log scale of each parameter's bounds. Adds the tables
    `jitter_fits`, `jitter_quantities` and `jitter_parameters`, in which fit 0 is the base.
    """
    model = opened(model)
    loaded = model_of(model)
    require(starts >= 1, "starts", f"must be at least 1, not {starts}")
    require(0 < spread < np.inf, "spread", f"must be above 0, not {spread:g}")
    require(loaded.target().phase.any(), loaded.name, "estimates nothing")
    run, mode = refits.base_fit(model, seed, progress)
    seeds, shared = np.random.SeedSequence(seed).spawn(starts), (refits.portable(loaded), mode.values, spread)
    outcomes = Cores(workers, scheduler, progress).map("Jitter", _fit_scattered, seeds, shared)
    found = [
        _record(loaded, mode, loaded.start),
        *(one.result or refits.failure(one.error) for one in outcomes),
    ]
    fits = pd.DataFrame(found)[["status", "objective", "max_gradient", "message"]]
    fits.insert(0, "fit", fits.index)
    fits.insert(3, "change", fits["objective"] - mode.objective)
    best = int(fits["objective"].idxmin())
    tried, lowest = fits[1:], fits["objective"][best]
    converged = tried[tried["status"] == CONVERGED]
    beaten = bool(lowest < mode.objective - SAME_OPTIMUM)
    summary = {
        "starts": starts,
        "spread": spread,
        "tolerance": SAME_OPTIMUM,
        "converged": len(converged),
        "failed": int((tried["status"] == FAILED).sum()),
        "at_best": int((converged["objective"] < lowest + SAME_OPTIMUM).sum()),
        "at_base": int((converged["change"].abs() < SAME_OPTIMUM).sum()),
        "beats_base": beaten,
        "best_fit": best if beaten else 0,
        "best_objective": lowest,
        "fits": fits.to_dict("records"),
    }
    messages = refits.left_out(tried, "jittered fits", "are not counted as reaching an optimum")
    if beaten:
        messages.append(
            f"The base fit is not the best: jittered fit {best} is lower by {mode.objective - lowest:.3g}. "
            "Start the model from its values, which are in the table jitter_parameters."
        )
    tables = {
        "jitter_fits": fits,
        "jitter_quantities": _gathered(found, list(loaded.system.indicators), value="indicators"),
        "jitter_parameters": _gathered(found, list(mode.names), start="start", value="values"),
    }
    return refits.with_results(run, "jitter", summary, tables, messages)


def scattered(model: Model, values: np.ndarray, spread: float, random: np.random.Generator) -> np.ndarray:
    """A start near `values` and within the bounds.

    A deviation moves by `spread` times its sd, and any other parameter without bounds by `spread` times
    its size, or by `spread` if that is more. Held parameters stay.
    """
    target, binder = model.target(), model.binder(values)
    start = np.array(values, dtype=float)
    for at, estimate in enumerate(model.estimates):
        low, high, value = estimate.lower, estimate.upper, start[at]
        step, owner = spread * random.standard_normal(), model.components.get(estimate.owner)
        if isinstance(owner, Deviations):
            start[at] = np.clip(value + step * np.mean(binder.bind(owner).sd), low, high)
        elif np.isfinite(high - low):
            place = (value - low) / (high - low)
            place = place if 0 < place < 1 else np.clip(place, _EDGE, 1 - _EDGE)
            start[at] = low + (high - low) * expit(logit(place) + step)
        elif np.isfinite(low) or np.isfinite(high):
            bound, side = (low, 1) if np.isfinite(low) else (high, -1)
            distance = abs(value - bound) or abs(estimate.start - bound) or _EDGE
            start[at] = bound + side * distance * np.exp(step)
        else:
            start[at] = value + step * max(abs(value), 1.0)
    return np.where(target.phase > 0, start, values)


def _fit_scattered(shared: tuple[Model, np.ndarray, float], seed: np.random.SeedSequence) -> dict[str, Any]:
    model, values, spread = shared
    target, random = model.target(), np.random.default_rng(seed)
    gradient = Gradient(target)
    for _ in range(_DRAWS):
        if gradient(start := scattered(model, values, spread, random)).finite:
            break
    return _record(model, find_mode(attrs.evolve(target, start=start), covariance=False), start)


def _record(model: Model, mode: Mode, start: np.ndarray) -> dict[str, Any]:
    if (status := refits.status_of(mode))["status"] == FAILED:
        return status
    found = {"start": start, "values": mode.values, "indicators": evaluate(model, mode.values)["indicators"]}
    return status | {"objective": mode.objective, "max_gradient": mode.max_gradient} | found


def _gathered(found: list[dict[str, Any]], names: list[str], **columns: str) -> pd.DataFrame:
    parts = [
        pd.DataFrame({"fit": number, "name": names} | {column: fit[key] for column, key in columns.items()})
        for number, fit in enumerate(found)
        if "values" in fit
    ]
    return pd.concat(parts, ignore_index=True)
