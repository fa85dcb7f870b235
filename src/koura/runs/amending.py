"""Changes a finished run's model in ways that leave its fit as it is: projections, futures, indicators."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from koura.errors import InputError, Problem, listed
from koura.estimators.result import Mode
from koura.framework.describing.words import written
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.runs.draws import by_chain, in_turn, present_of
from koura.runs.fitting import evaluate, point_at, run_at
from koura.runs.loading import Data, load
from koura.runs.posterior import chains_of, has_posterior, read_group
from koura.runs.restarting import mode_found_again
from koura.runs.run import SCENARIOS_FILE, Run
from koura.runs.summarising import derive, with_posterior

_PROBES = 8  # points around the mode at which the two objectives are compared
_TOLERANCE: dict[str, Any] = {"rtol": 1e-9, "atol": 1e-8, "equal_nan": True}


def amend(
    run: Run,
    *,
    scenario: str | Sequence[str] = (),
    set: Mapping[str, Any] | Sequence[str] = (),
    data: Data = None,
    progress: Progress | None = None,
) -> Run:
    """The run's estimates and draws, with all results worked out again for the changed model.

    Raises InputError if the changes alter what is estimated, or the objective around the mode or at any draw.
    """
    model = _changed_model(run, scenario, set, data)
    _require_same_estimates(run.model, model)
    _require_same_terms(run, model)
    seed = run.summary["seed"]
    mode = mode_of(run, progress=progress)
    fitted = attrs.evolve(run_at(model, mode, seed=seed), mode=mode)
    if not has_posterior(run):
        return fitted
    stats = {str(name): array.to_numpy() for name, array in read_group(run, "sample_stats").data_vars.items()}
    derived = derive(model, chains_of(run), seed=seed, progress=progress)
    # A run in format 1 may hold draws from before their centring.
    as_saved = (
        derived.present
        if np.allclose(derived.values, chains_of(run))
        else present_of(model, in_turn(chains_of(run)))
    )
    objective = by_chain(as_saved.objective, len(derived.values))
    if differing := np.count_nonzero(~np.isclose(objective, stats["objective"], **_TOLERANCE)):
        raise _refusal(f"the objective at {differing} of the {objective.size} draws")
    return with_posterior(fitted, derived, stats, run.summary["sampler"])


def mode_of(run: Run, *, progress: Progress | None = None) -> Mode:
    """The run's estimates, with the Hessian found there again. Unless they are a mode, it has no errors."""
    if not run.summary.get("mode_converged", run.converged):
        return point_at(run.model, run.values, "The fit that these results rest on did not converge.")
    return mode_found_again(run, progress)


def _changed_model(
    run: Run, scenario: str | Sequence[str], set: Mapping[str, Any] | Sequence[str], data: Data
) -> Model:
    """Read from the run's own copy of its inputs, and the scenarios that its model offered."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in run.inputs.items():
            (Path(folder) / name).write_bytes(content)
        path = Path(folder) / "model.toml"
        path.write_bytes(run.inputs["model.toml"] + b"\n" + run.extras.get(SCENARIOS_FILE, b""))
        try:
            model = load(path, scenario=scenario, set=set, data=data)
        except InputError as error:
            inputs = str((run.folder or Path()) / "inputs")
            raise InputError(
                *(
                    Problem(
                        problem.file.replace(folder, inputs),
                        problem.place,
                        problem.cause.replace(folder, inputs),
                    )
                    for problem in error.problems
                )
            ) from None
    return attrs.evolve(model, name=run.model.name, scenarios=(*run.model.scenarios, *model.scenarios))


def _require_same_estimates(old: Model, new: Model) -> None:
    before, after = (
        {
            one.name: (at, one.lower, one.upper, one.phase > 0, written(one.prior) if one.prior else "")
            + ((one.start,) if one.phase == 0 else ())
            for at, one in enumerate(model.estimates)
        }
        for model in (old, new)
    )
    changed = sorted(before.keys() ^ after.keys()) or [name for name in before if before[name] != after[name]]
    if changed:
        raise _refusal(f"how {listed(changed)} {'is' if len(changed) == 1 else 'are'} estimated")


def _require_same_terms(run: Run, model: Model) -> None:
    target, values = model.target(), run.values
    se = np.nan_to_num(run.table("parameters")["se"].to_numpy(dtype=float))
    steps = np.random.default_rng(0).standard_normal((_PROBES, len(values))) * np.where(
        se > 0, se, 0.01 * values
    )
    for point in (values, *np.clip(values + steps, (values + target.lower) / 2, (values + target.upper) / 2)):
        before, after = (evaluate(one, point)["terms"] for one in (run.model, model))
        changed = [
            label
            for label in before | after
            if not np.isclose(before.get(label, 0.0), after.get(label, 0.0), **_TOLERANCE)
        ]
        if changed:
            raise _refusal(f"the objective, in {listed(changed)}")


def _refusal(what: str) -> InputError:
    cause = (
        f"These changes alter {what}, so the saved estimates would not belong to the changed model. A "
        "finished run takes changes to projections, population.project_to, futures and indicators; for any "
        "other, fit or sample the model again."
    )
    return InputError(Problem("", "", cause))
