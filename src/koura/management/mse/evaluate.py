"""A whole management strategy evaluation, from a model or run to its tables."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, listed
from koura.files.json_text import plain
from koura.framework.language.model import Model
from koura.jobs.executor import one_blas_thread
from koura.jobs.progress import Progress, silent
from koura.management.mse import tables
from koura.management.mse.chunks import run_draws, work_for
from koura.management.mse.draws import draw_parameters, fault_of_draws
from koura.management.mse.operating import changes_since_fit, operating_model
from koura.management.mse.plan import situation_table, study_of
from koura.management.mse.study import Study
from koura.management.mse.tuning import tuned
from koura.runs.fitting import fit_model
from koura.runs.posterior import has_posterior
from koura.runs.provenance import provenance
from koura.runs.run import Run, as_run

if TYPE_CHECKING:
    import xarray as xr

RUNS_FILE = "mse_runs.nc"
SAMPLE_DRAWS = 10  # whose trajectories are kept
BEST_SHOWN = 20


def mse(
    model: Model | Run | str | Path,
    strategies: str | Path | None = None,
    *,
    scenario: str | Sequence[str] = (),
    set: Mapping[str, Any] | Sequence[str] = (),
    data: str | Path | None = None,
    posterior: Run | str | Path | None = None,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    chunk_size: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Tries the strategies of a model, or of a saved run, in a closed loop, and ranks their rules.

    `strategies` is a file to merge into the model, before `scenario` and `set`. A run gives the parameters.
    A model with observations is first fitted, or sampled if its `run` key says so. Any other is drawn from
    its priors. `posterior` is a run of another model, which gives those in `mse.from_posterior`.

    Finished chunks of `chunk_size` draws are kept in the folder `checkpoint`, and reused while the inputs are
    unchanged. `scheduler` is the address of a Dask cluster. None of these changes the results.
    """
    operating, own = operating_model(model, strategies, scenario, set, None if data is None else Path(data))
    other = None if posterior is None else as_run(posterior)
    return evaluate(
        operating,
        own,
        other,
        seed=seed,
        chunks=None if checkpoint is None else Path(checkpoint),
        chunk_size=chunk_size,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )


def mse_runs(run: Run | str | Path) -> "xr.Dataset":
    """Every run's performance indicators [draw, situation, region], and every draw's parameters."""
    import xarray as xr

    run = as_run(run)
    if RUNS_FILE not in run.extras:
        raise InputError(Problem(str(run.folder or ""), "", "holds no evaluation; `koura mse` makes one"))
    with xr.open_dataset(io.BytesIO(run.extras[RUNS_FILE]), engine="h5netcdf") as dataset:
        return dataset.load()


def with_evaluation(run: Run, *, seed: int = 0, progress: Progress | None = None) -> Run:
    """A fit or sample, with the evaluation that its model declares added to it."""
    found = evaluate(run.model, run, seed=seed, progress=progress)
    summary = {name: found.summary[name] for name in ("runs", "mse", "converged")}
    summary["messages"] = [*run.summary["messages"], *found.summary["messages"]]
    return run.adding(summary, found.tables, found.extras)


def evaluate(
    model: Model,
    own: Run | None = None,
    other: Run | None = None,
    *,
    seed: int = 0,
    chunks: Path | None = None,
    chunk_size: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """`own` is a run of this model, and `other` one of another."""
    study = study_of(model)
    if chunk_size is not None and chunk_size < 1:
        raise InputError(Problem("", "chunk_size", f"must be at least 1, not {chunk_size}"))
    if own is None and model.system.observations:
        from koura.runs.sampling import sample_model  # slow to import

        estimate = sample_model if "sample" in model.asked else fit_model
        own = estimate(model, seed=seed, progress=progress)
    draws = draw_parameters(model, study.draws, seed, own, other)
    unsound = [
        f"These results are no basis for advice, since for {run.title!r} {fault}."
        for run, stream in ((own, "own"), (other, "other"))
        if run is not None and not has_posterior(run) and (fault := fault_of_draws(run, seed, stream))
    ]

    def run_all(model: Model) -> tuple[np.ndarray, np.ndarray, int]:
        """The results of the viable draws, their indices, and how many draws were reused."""
        results, viable, reused = run_draws(
            work_for(model, seed),
            draws.values,
            (study.situations, len(study.regions)),
            chunk_size=chunk_size,
            folder=chunks,
            workers=workers,
            scheduler=scheduler,
            progress=progress or silent,
        )
        used = np.flatnonzero(viable)
        return _usable(model, situation_table(study_of(model)), results, used), used, reused

    tried, tuning, untuned = tuned(model, lambda one: run_all(one)[0]) if study.tune else (model, [], [])
    situations, work = situation_table(study_of(tried)), work_for(tried, seed)
    results, used, reused = run_all(tried)
    performance = tables.performance_table(study, situations, results)
    ranking = tables.ranking_table(study, situations, results)
    best = list(ranking.drop_duplicates("strategy").sort_values("situation")["situation"])
    with one_blas_thread():
        samples = {int(draw): work.simulate(draws.values[draw], draw) for draw in used[:SAMPLE_DRAWS]}
    frames = {
        "mse_ranking": ranking,
        "mse_performance": performance,
        "mse_spread": tables.spread_table(study, situations, results),
        "mse_effects": tables.effects_table(study, performance, list(situations.columns[2:])),
        "mse_trajectories": tables.trajectory_table(model, study, best, samples),
        "mse_parameters": tables.parameter_table(model, draws),
    }
    if tuning:
        frames["mse_tuning"] = pd.DataFrame(tuning)
    sources = [run for run in (own, other) if run is not None]
    about = provenance(model, seed)
    summary = {
        "format": about["format"],
        "converged": len(used) == study.draws and all(run.converged for run in sources),
        "runs": len(used) * len(situations),
        "messages": [*unsound, *untuned, *_cautions(model, own, sources, study.draws, len(used))],
        "mse": _described(model, study, len(used))
        | {"draws_reused": reused, "best": ranking.head(BEST_SHOWN).to_dict("records")}
        | ({"tuning": tuning} if tuning else {}),
        **about,
    }
    extras = {RUNS_FILE: tables.runs_file(model, study, situations, results, draws.values[used], used)}
    return Run(summary=plain(summary), tables=frames, inputs=model.files, extras=extras, model=model)


def _usable(model: Model, situations: pd.DataFrame, results: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The results of the viable draws. A rule that gives no number is a fault, never a draw to leave out."""
    if not len(used):
        cause = (
            "no draw has a stock to manage: it dies out under [initial], has no catch to scale, or lacks a "
            "reference point that is used"
        )
        raise model.document.error("mse", cause)
    for row, draw in enumerate(used):  # in place, since the table may be large
        results[row] = results[draw]
        broken = ~np.isfinite(results[row, :, :, 0]).all(axis=1)
        if broken.any():
            strategy, rule = situations.iloc[broken.argmax()][["strategy", "rule"]]
            raise model.document.error(
                f"strategy.{strategy}", f"{rule} gives a catch that is not a number, in draw {draw + 1}"
            )
    return results[: len(used)]


def _described(model: Model, study: Study, draws: int) -> dict[str, Any]:
    return {
        "situations": study.situations,
        "draws": draws,
        "years": [model.grid.last_year + 1, model.grid.years[-1]],
        "catch_unit": model.system.population.weight_unit
        if study.fleet.counted_in == "weight"
        else model.system.population.numbers_unit,
        "judged_on": study.judged_on,
        "region": study.region.name,
        "regions": {region.name: region.title or region.name for region in study.regions},
        "strategies": {strategy.name: strategy.title or strategy.name for strategy in study.strategies},
        "indicators": study.indicators,
        "criteria": {name: formula.text for name, formula in study.conditions.items()},
    }


def _cautions(model: Model, own: Run | None, sources: Sequence[Run], asked: int, used: int) -> list[str]:
    cautions = []
    if used < asked:
        cautions.append(
            f"{asked - used:,} of the {asked:,} draws are left out for every rule: the stock dies out "
            "under the starting conditions, has no catch to scale, or lacks a reference point that is used. "
            "The rest are a biased sample."
        )
    for run in sources:
        if not run.converged:
            cautions.append(f"The run of {run.title!r} that gives the parameters did not converge.")
        if not has_posterior(run):
            cautions.append(
                f"Parameters are drawn from a normal approximation at the mode of {run.title!r}; "
                "`koura sample` gives their posterior."
            )
        if run is not own:
            cautions += [f"{run.title}: {note}" for note in run.summary["model"]["notes"]]
    if own is not None and (changed := changes_since_fit(own, model)):
        cautions.append(f"The parameters were estimated before these changes: {listed(changed)}.")
    return cautions
