"""Refits from scattered starts, to look for a better optimum."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.special import expit, logit

from koura.diagnostics import refits
from koura.diagnostics.refits import CONVERGED, FAILED, Cores, require
from koura.estimators.gradient import Gradient
from koura.estimators.mode import find_mode
from koura.estimators.result import Mode
from koura.framework.components.deviations import Deviations
from koura.framework.components.parameter import Estimate
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.runs.fitting import evaluate
from koura.runs.run import Run
from koura.runs.soundness import judged
from koura.runs.subjects import Subject, model_of, opened

SAME_OPTIMUM = 0.01  # in the objective
_DRAWS = 20  # tries for a start at which the objective is finite
_USUAL_SPREAD = 0.3  # at which a parameter beside a bound is scattered by its standard error
_BESIDE = 2.0  # standard errors from a bound
_EDGE = 0.2  # in their place, this share of a parameter's size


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
    seeds, shared = (
        np.random.SeedSequence(seed).spawn(starts),
        (refits.portable(loaded), mode.values, mode.se, spread),
    )
    outcomes = Cores(workers, scheduler, progress).map("Jitter", _fit_scattered, seeds, shared)
    found = [
        _record(loaded, mode, loaded.start),
        *(one.result or refits.failure(one.error) for one in outcomes),
    ]
    fits = pd.DataFrame(found)[["status", "objective", "max_gradient", "message"]]
    fits.insert(0, "fit", fits.index)
    fits.insert(3, "change", fits["objective"] - mode.objective)
    # Where an sd has collapsed, a lower objective is not a better fit.
    sound = np.array([True, *(fit.get("sound", False) for fit in found[1:])])
    best = int(fits["objective"][sound].idxmin())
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


def scattered(
    model: Model, values: np.ndarray, se: np.ndarray, spread: float, random: np.random.Generator
) -> np.ndarray:
    """A start near `values` and within the bounds.

    A deviation moves by `spread` times its sd. Held parameters stay.
    """
    target, binder = model.target(), model.binder(values)
    start = np.array(values, dtype=float)
    for at, estimate in enumerate(model.estimates):
        step, owner = spread * random.standard_normal(), model.components.get(estimate.owner)
        if isinstance(owner, Deviations):
            start[at] = _reflected(start[at] + step * np.mean(binder.bind(owner).sd), estimate)
        else:
            start[at] = _moved(estimate, start[at], se[at], step)
    return np.where(target.phase > 0, start, values)


def _moved(estimate: Estimate, value: float, se: float, step: float) -> float:
    low, high, size = estimate.lower, estimate.upper, max(abs(value), 1.0)
    room = min(value - low, high - value)
    if not np.isfinite(room):
        return value + step * size
    # A logit or logarithm would hardly move a parameter that is beside its bound.
    if np.isfinite(se):
        beside, reach = room < _BESIDE * se, min(se / _USUAL_SPREAD, high - low)
    else:
        reach = min(max(abs(value), abs(estimate.start - value)) or 1.0, high - low)
        beside = room < _EDGE * reach
    if beside:
        return _reflected(value + step * reach, estimate)
    if np.isfinite(high - low):
        place = (value - low) / (high - low)
        slope = (high - low) * place * (1 - place)  # vast between bounds that are only a formality
        return low + (high - low) * expit(logit(place) + step * min(1.0, size / slope))
    bound = low if np.isfinite(low) else high
    return bound + (value - bound) * np.exp(step * min(1.0, size / room))


def _reflected(value: float, estimate: Estimate) -> float:
    """Folded back inside the bounds."""
    low, high = estimate.lower, estimate.upper
    if np.isfinite(width := high - low):
        return float(np.clip(high - abs((value - low) % (2 * width) - width), low, high))
    return 2 * low - value if value < low else 2 * high - value if value > high else value


def _fit_scattered(
    shared: tuple[Model, np.ndarray, np.ndarray, float], seed: np.random.SeedSequence
) -> dict[str, Any]:
    model, values, se, spread = shared
    target, random = model.target(), np.random.default_rng(seed)
    gradient = Gradient(target)
    for _ in range(_DRAWS):
        if gradient(start := scattered(model, values, se, spread, random)).finite:
            break
    mode = find_mode(attrs.evolve(target, start=start), covariance=False)
    return _record(model, judged(model, mode), start)


def _record(model: Model, mode: Mode, start: np.ndarray) -> dict[str, Any]:
    if (status := refits.status_of(mode))["status"] == FAILED:
        return status
    found = {"start": start, "values": mode.values, "indicators": evaluate(model, mode.values)["indicators"]}
    return (
        status | {"objective": mode.objective, "max_gradient": mode.max_gradient, "sound": mode.sound} | found
    )


def _gathered(found: list[dict[str, Any]], names: list[str], **columns: str) -> pd.DataFrame:
    parts = [
        pd.DataFrame({"fit": number, "name": names} | {column: fit[key] for column, key in columns.items()})
        for number, fit in enumerate(found)
        if "values" in fit
    ]
    return pd.concat(parts, ignore_index=True)
