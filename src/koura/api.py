"""The main jobs, each from a model or run to results. Each imports only what it needs, to start sooner."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import koura
from koura.errors import nearest
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.runs.fitting import fit_model
from koura.runs.loading import Data, ModelLike, as_model
from koura.runs.run import Run, as_run

# What `run = [...]` in a model file may ask for.
_DIAGNOSTICS = ("profile", "retro", "jitter", "reweight", "selftest", "residuals", "laplace", "sensitivity")
STEPS = ("sample", "mse", *_DIAGNOSTICS)


def check_asked(model: Model) -> None:
    for step in model.asked:
        if step not in STEPS:
            raise model.document.error("run", f"there is no step {step!r}. {nearest(step, STEPS)}")


def fit(
    model: ModelLike,
    *,
    seed: int = 0,
    at_start: bool = False,
    start_from: Run | str | Path | Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> Run:
    """The posterior mode, with standard errors. Look at `converged` before using it.

    `start_from` is a run, or values by name, that replace the start values of the same names. `at_start`
    gives the results at the start values and estimates nothing, so `converged` is false.
    """
    if isinstance(start_from, pd.Series):
        start_from = start_from.to_dict()
    earlier = start_from if start_from is None or isinstance(start_from, Mapping) else as_run(start_from)
    return fit_model(as_model(model), seed=seed, at_start=at_start, start_from=earlier, progress=progress)


def sample(
    model: ModelLike,
    *,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 200,
    target_acceptance: float = 0.8,
    prior_only: bool = False,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Run:
    """The posterior, by NUTS from a mode found afresh. Look at `converged` before using it.

    `draws` and `warmup` are for each chain. By default there are 1,000 draws (500 if the sampler warps its
    coordinates), and up to 4,000 if convergence needs them. Progress is saved in the file `checkpoint`, and
    resumed from it if the model, data and settings are unchanged. `prior_only` leaves the data out.
    """
    from koura.runs.sampling import sample_model

    return sample_model(
        as_model(model),
        chains=chains,
        draws=draws,
        warmup=warmup,
        target_acceptance=target_acceptance,
        prior_only=prior_only,
        seed=seed,
        checkpoint=None if checkpoint is None else Path(checkpoint),
        workers=workers,
        progress=progress,
    )


def run(
    model: ModelLike,
    *,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
) -> Run:
    """Fits the model, then does what its `run` key lists, then projects it. `checkpoint` is for sampling."""
    from koura.management.mse.chunks import chunks_beside
    from koura.management.mse.evaluate import evaluate, with_evaluation
    from koura.management.mse.plan import study_of

    model = as_model(model)
    check_asked(model)
    if "mse" in model.asked:
        study_of(model)  # a missing table is refused before any fit
        if not model.system.observations:  # an operating model, with nothing to fit
            return evaluate(model, seed=seed, chunks=chunks_beside(checkpoint), progress=progress)
    if "sample" in model.asked:  # first, since it fits the model itself and other steps may use its draws
        result = sample(model, seed=seed, checkpoint=checkpoint, progress=progress)
    else:
        result = fit(model, seed=seed, progress=progress)
    for step in model.asked:
        if step != "sample":
            add_results = with_evaluation if step == "mse" else getattr(koura, step)
            result = add_results(result, seed=seed, progress=progress)
    return project(result, progress=progress) if model.system.has_dynamics else result


def project(
    run: Run | str | Path,
    *,
    scenario: str | Sequence[str] = (),
    set: Mapping[str, Any] | Sequence[str] = (),
    data: Data = None,
    from_mode: bool = False,
    replicates: int | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Run:
    """Projects a run under each of its model's projections, with the same random numbers for each.

    A sampled run is projected from every draw, each with a random future. A fit, or any run with
    `from_mode`, is projected from the mode with no random variation and with delta-method errors.
    `replicates` draws that many random futures from the mode instead. The default `seed` is the run's.

    `scenario`, `set` and `data` are as for `load`, but raise InputError if they would change the fit.
    """
    from koura.management.projections import project_run
    from koura.runs.amending import amend

    run = as_run(run)
    if scenario or set or data:
        run = amend(run, scenario=scenario, set=set, data=data, progress=progress)
    return project_run(run, from_mode=from_mode, replicates=replicates, seed=seed, progress=progress)
