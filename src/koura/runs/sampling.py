"""Samples a model's posterior, from a mode found afresh."""

import math
import time
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from koura import limits
from koura.errors import InputError, Problem, Problems, listed
from koura.estimators.nuts import DEFAULT_MAX_DRAWS, draw_posterior
from koura.framework.components.deviations import Deviations
from koura.framework.components.parameter import Estimate
from koura.framework.components.prior import LogUniform, Uniform
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.processes.process_error import ProcessError
from koura.runs.fitting import model_mode, point_at, run_at
from koura.runs.run import Run
from koura.runs.summarising import Derived, derive, with_posterior

MOST_CHAINS = 256
MOST_NUMBERS = 2_000_000_000  # chains x draws x (parameters + rows of data): 16 GB


def sample_model(
    model: Model,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 200,
    target_acceptance: float = 0.8,
    prior_only: bool = False,
    seed: int = 0,
    checkpoint: Path | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Run:
    """Fits the model and samples it. `draw_posterior` explains the settings."""
    _check_size(model, chains, draws, warmup)
    if prior_only:
        require_proper_priors(model)
    settings: dict[str, Any] = {"chains": chains, "draws": draws, "warmup": warmup, "workers": workers}
    # Flat priors have no single mode, and some others have none at all. The sampler finds its own centre.
    mode = point_at(model, model.start) if prior_only else model_mode(model, progress=progress)
    monitor = _Monitor(model, seed, progress)
    sampled = draw_posterior(
        model.target(with_data=not prior_only),
        mode,
        **settings,
        target_acceptance=target_acceptance,
        seed=seed,
        monitor=monitor,
        checkpoint=checkpoint,
        fingerprint=model.fingerprint + " prior only" * prior_only,
        progress=progress,
    )
    sampler = {
        "prior_only": prior_only,
        "chains": chains,
        "warmup": sampled.warmup,
        "target_acceptance": sampled.target_acceptance,
        "greatest_tree_depth": sampled.stats["tree_depth"].max(),
        "gradient_evaluations": sampled.gradient_evaluations,
        "seconds": sampled.seconds - monitor.seconds,
        "compile_seconds": sampled.compile_seconds,
        "summarising_seconds": monitor.seconds,
        "notes": sampled.notes,
    }
    if prior_only:
        mode = point_at(model, np.median(sampled.values, axis=(0, 1)))
    fitted = run_at(model, mode, seed=seed)
    return with_posterior(fitted, monitor.derived(sampled.values), sampled.stats, sampler)


def require_proper_priors(model: Model) -> None:
    """Raises InputError for each key whose prior has no finite area, and so cannot be drawn from."""
    improper: dict[str, list[str]] = {}
    for estimate in model.estimates:
        if estimate.phase > 0 and not _is_proper(model, estimate):
            improper.setdefault(estimate.owner, []).append(estimate.name)
    problems = Problems()
    for owner, names in improper.items():
        which = "" if names == [owner] else f" for {listed(names)}"
        cause = (
            f"has an improper prior{which}, which cannot be sampled without data; give it finite `bounds` "
            "(above 0, under log_uniform) or a normal, lognormal, beta, gamma or inverse_gamma prior"
        )
        problems.add(model.document.problem(owner, cause))
    problems.raise_any()


def has_joint_prior(model: Model, estimate: Estimate) -> bool:
    """Whether it is one of a series of yearly values, which have a density together."""
    holder, _, key = estimate.owner.rpartition(".")
    is_state = key == "state" and isinstance(model.components.get(holder), ProcessError)
    return is_state or isinstance(model.components.get(estimate.owner), Deviations)


def _is_proper(model: Model, estimate: Estimate) -> bool:
    bounded = math.isfinite(estimate.upper - estimate.lower)
    if has_joint_prior(model, estimate):
        owner = model.components.get(estimate.owner)
        return bounded or not isinstance(owner, Deviations) or owner.is_proper
    if isinstance(estimate.prior, LogUniform):
        return bounded and estimate.lower > 0
    return bounded or not (estimate.prior is None or isinstance(estimate.prior, Uniform))


def _check_size(model: Model, chains: int, draws: int | None, warmup: int) -> None:
    problems, length = Problems(), draws or DEFAULT_MAX_DRAWS
    for name, given, most in (
        ("chains", chains, MOST_CHAINS),
        ("draws", length, limits.MAX_DRAWS),
        ("warmup", warmup, limits.MAX_DRAWS),
    ):
        if given > most:
            problems.add(Problem("", name, f"may be at most {most:,}, not {given:,}"))
    problems.raise_any()
    rows = sum(len(observation.observed) for observation in model.system.observations.values())
    if (numbers := chains * length * (len(model.estimates) + rows)) > MOST_NUMBERS:
        cause = f"chains x draws x (parameters + rows of data) may be {MOST_NUMBERS:,}, not {numbers:,}"
        raise InputError(Problem("", "draws", cause))


@attrs.define
class _Monitor:
    """Gives the sampler the indicators to judge, and keeps all that was derived with them."""

    model: Model
    seed: int
    progress: Progress | None
    seconds: float = 0.0
    _last: Derived | None = None

    def __call__(self, values: np.ndarray) -> dict[str, np.ndarray]:
        indicators = np.moveaxis(self.derived(values).indicators, 2, 0)
        return dict(zip(self.model.system.indicators, indicators, strict=True))

    def derived(self, values: np.ndarray) -> Derived:
        if self._last is None or not np.array_equal(self._last.values, values):
            began, self._last = time.perf_counter(), None
            self._last = derive(self.model, values, seed=self.seed, progress=self.progress)
            self.seconds += time.perf_counter() - began
        return self._last
