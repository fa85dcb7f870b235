"""What the diagnostics share: the base fit, and many refits through the executor."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem
from koura.estimators.mode import find_mode
from koura.estimators.result import Mode
from koura.framework.engine.target import Target
from koura.framework.language.model import Model
from koura.jobs.executor import Outcome, run_jobs
from koura.jobs.progress import Progress, silent
from koura.runs.fitting import model_mode, run_at
from koura.runs.run import Run
from koura.runs.soundness import judged
from koura.runs.subjects import model_of

CONVERGED, NOT_CONVERGED, FAILED = "converged", "not converged", "failed"


@attrs.frozen
class Cores:
    """Where refits run, and who is told of their progress."""

    workers: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None

    def map(
        self, label: str, function: Callable[[Any, Any], Any], jobs: Sequence[Any], shared: Any
    ) -> list[Outcome]:
        """The outcome of `function(shared, job)` for each job, in order."""
        progress, outcomes = self.progress or silent, list[Outcome]()
        if jobs:
            progress(label, 0, len(jobs))
            for outcome in run_jobs(
                function, jobs, shared=shared, workers=self.workers, scheduler=self.scheduler
            ):
                outcomes.append(outcome)
                progress(label, len(outcomes), len(jobs))
        return sorted(outcomes, key=lambda outcome: outcome.index)


def base_fit(subject: Model | Run, seed: int, progress: Progress | None) -> tuple[Run, Mode]:
    """The run that results are added to, and its mode."""
    model = model_of(subject)
    if not isinstance(subject, Run):
        mode = model_mode(model, progress=progress)
        return run_at(model, mode, seed=seed), mode
    target = model.target()
    target = attrs.evolve(target, start=subject.values, phase=np.minimum(target.phase, 1))
    return subject, judged(model, find_mode(target, progress=progress))


def portable(model: Model) -> Model:
    """A copy without what it has cached on this machine's device."""
    return attrs.evolve(model)


def with_held(target: Target, values: Mapping[int, float]) -> Target:
    """The target with the parameters at these positions held."""
    start, phase = target.start.copy(), target.phase.copy()
    start[list(values)], phase[list(values)] = list(values.values()), 0
    return attrs.evolve(target, start=start, phase=phase)


def status_of(mode: Mode) -> dict[str, str]:
    if mode.converged:
        return {"status": CONVERGED, "message": ""}
    status = NOT_CONVERGED if np.isfinite(mode.max_gradient) else FAILED
    return {"status": status, "message": " ".join(mode.messages[:1])}


def failure(error: object) -> dict[str, str]:
    return {"status": FAILED, "message": str(error)}


def left_out(rows: pd.DataFrame, what: str, consequence: str) -> list[str]:
    """A message on the rows whose `status` is not converged, if there are any."""
    bad = rows[rows["status"] != CONVERGED]
    if bad.empty:
        return []
    count = f"{len(bad)} of {len(rows)} {what} failed or did not converge, and {consequence}."
    return [f"{count} The first: {bad['message'].iloc[0]}"]


def with_results(
    run: Run,
    key: str,
    summary: Any,
    tables: Mapping[str, pd.DataFrame],
    messages: Sequence[str] = (),
    extras: Mapping[str, bytes] | None = None,
) -> Run:
    told = list(dict.fromkeys([*run.summary["messages"], *messages]))
    return run.adding({key: summary, "messages": told}, tables, extras)


def require(condition: object, argument: str, cause: str) -> None:
    if not condition:
        raise InputError(Problem("", argument, cause))
