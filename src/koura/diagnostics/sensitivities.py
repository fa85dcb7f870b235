"""A model's scenarios side by side, with each data set left out in turn."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import pandas as pd

from koura.diagnostics import refits
from koura.diagnostics.cross_validation import Pointwise, cautions, pointwise, ranked
from koura.diagnostics.refits import CONVERGED, NOT_CONVERGED, Cores, require
from koura.diagnostics.variants import fixed_numbers, variant, with_numbers
from koura.errors import InputError, nearest
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.reports.intervals import indicator_estimates
from koura.runs.fitting import fit_model
from koura.runs.posterior import has_posterior
from koura.runs.run import SCENARIOS_FILE, Run
from koura.runs.sampling import sample_model
from koura.runs.subjects import Subject, opened

BASE = "base"
_GATHERED = {
    "quantities": "sensitivity_quantities",
    "objective": "sensitivity_terms",
    "trajectories": "sensitivity_trajectories",
}


@attrs.frozen(eq=False)
class _Result:
    record: dict[str, Any]
    tables: dict[str, pd.DataFrame] = attrs.field(factory=dict)
    pointwise: Pointwise | None = None


def sensitivity(
    model: Subject,
    *,
    only: Sequence[str] = (),
    leave_out: bool = True,
    sample: bool = False,
    draws: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Fits each scenario on top of the model as given, and the model without each data set.

    `only` names the scenarios; the default is all. With `sample`, each is sampled, and those on the base
    run's data are ranked in `sensitivity_loo`. Adds the tables `sensitivity` (side by side),
    `sensitivity_runs`, `sensitivity_quantities`, `sensitivity_terms` and `sensitivity_trajectories`.
    """
    model = opened(model)
    loaded = _with_its_scenarios(model) if isinstance(model, Run) else model
    require(sample or draws is None, "draws", "needs `sample`")
    wanted = _variants(loaded, [only] if isinstance(only, str) else only, leave_out)
    require(wanted, loaded.name, "has no scenario, nor a second data set, so there is nothing to compare")
    settings = sample, draws, seed, workers
    usable = isinstance(model, Run) and (has_posterior(model) or not sample)
    run = model if isinstance(model, Run) and usable else _run(loaded, *settings, progress)
    results = {BASE: _result(run, sample)} | dict.fromkeys(wanted, _Result({}))
    jobs = {}
    for label, (_, changes, scenarios) in wanted.items():
        try:
            changed = variant(loaded, changes, scenarios)
            jobs[label] = _with_weights_as_data(changed) if changes else changed
        except InputError as error:
            results[label] = _Result(refits.failure(error))
    cores = Cores(1 if sample and not scheduler else workers, scheduler, progress)  # chains use the cores
    for label, outcome in zip(jobs, cores.map("Scenarios", _job, list(jobs.values()), settings), strict=True):
        results[label] = outcome.result or _Result(refits.failure(outcome.error))
    about = {BASE: "The model as given"} | {label: entry[0] for label, entry in wanted.items()}
    runs = pd.DataFrame(
        [{"run": label, "about": about[label], **one.record} for label, one in results.items()]
    )
    tables = {"sensitivity_runs": runs}
    for own, name in _GATHERED.items():
        parts = {label: one.tables[own] for label, one in results.items() if one.tables}
        tables[name] = pd.concat(parts, names=["run"]).reset_index("run").reset_index(drop=True)
    tables["sensitivity"] = _side_by_side(results)
    summary = {"runs": {label: {"about": about[label]} | _entry(one) for label, one in results.items()}}
    messages = refits.left_out(runs, "runs of the comparison", "are marked so")
    if base := results[BASE].pointwise:
        sampled = {label: one.pointwise for label, one in results.items() if one.pointwise}
        tables["sensitivity_loo"] = ranked(
            {label: one for label, one in sampled.items() if not one.differs_from(base)}
        )
        summary["loo"] = tables["sensitivity_loo"].set_index("run").to_dict("index")
        messages += cautions(tables["sensitivity_loo"])
    return refits.with_results(run, "sensitivity", summary, tables, messages)


def _with_its_scenarios(run: Run) -> Model:
    """A saved run keeps them apart from its model."""
    model = run.model
    if model.declared_scenarios or SCENARIOS_FILE not in run.extras:
        return model
    tree = model.document.tree | tomllib.loads(run.extras[SCENARIOS_FILE].decode())
    return attrs.evolve(model, document=attrs.evolve(model.document, tree=tree))


def _variants(
    model: Model, only: Sequence[str], leave_out: bool
) -> dict[str, tuple[str, dict[str, Any], list[str]]]:
    """By label: what it is about, its changes and its scenarios."""
    declared, observations = model.declared_scenarios, model.system.observations
    for name in only:
        require(name in declared, "only", f"there is no scenario {name!r}. {nearest(name, declared)}")
    names = only or [name for name in declared if name not in model.scenarios]
    found: dict[str, tuple[str, dict[str, Any], list[str]]] = {
        f"scenario {name}" if name == BASE else name: (declared[name], {}, [name]) for name in names
    }
    for name, observation in observations.items() if leave_out and len(observations) > 1 else ():
        changes: dict[str, Any] = {f"{observation.address}.weight": 0}
        if getattr(observation, "q_prior", None):  # on a closed-form q, it would let the data back in
            changes["remove"] = [f"{observation.address}.q_prior"]
        found[f"without {name}"] = f"{observation.title or name} has no weight", changes, []
    return found


def _with_weights_as_data(model: Model) -> Model:
    """So that the runs without each data set share one compiled objective."""
    addresses = [f"{observation.address}.weight" for observation in model.system.observations.values()]
    return with_numbers(model, fixed_numbers(model, addresses))


def _run(
    model: Model, sample: bool, draws: int | None, seed: int, workers: int | None, progress: Progress | None
) -> Run:
    if sample:
        return sample_model(model, draws=draws, seed=seed, workers=workers, progress=progress)
    return fit_model(model, seed=seed, progress=progress)


def _job(settings: tuple[bool, int | None, int, int | None], model: Model) -> _Result:
    return _result(_run(model, *settings, None), settings[0])


def _result(run: Run, sampled: bool) -> _Result:
    """An indicator's `centre` is its mode; after sampling, its median, or a condition's probability."""
    summary = run.summary
    record = {
        "status": CONVERGED if run.converged else NOT_CONVERGED,
        "parameters": int((run.table("parameters")["phase"] > 0).sum()),
        "objective": summary["objective"]["total"],
        "message": " ".join(summary["messages"]),
    }
    # The base may have draws that the others lack.
    unshared = [] if sampled else ["q05", "median", "q95"]
    tables = {name: run.table(name).drop(columns=unshared, errors="ignore") for name in _GATHERED}
    tables["quantities"] = indicator_estimates(run, tables["quantities"])
    return _Result(
        record, tables, pointwise(run, run.title) if sampled and run.model.system.observations else None
    )


def _entry(result: _Result) -> dict[str, Any]:
    if not result.tables:
        return result.record
    quantities, terms = result.tables["quantities"].set_index("name"), result.tables["objective"]
    columns = [column for column in ("value", "se", "q05", "median", "q95") if column in quantities]
    by_name = {"quantities": quantities[columns].to_dict("index"), "terms": dict(terms.to_numpy().tolist())}
    return result.record | by_name


def _side_by_side(results: Mapping[str, _Result]) -> pd.DataFrame:
    """A column for each run, as papers have it. One that did not converge says so in its heading."""
    columns: dict[str, dict[str, float]] = {}
    for label, result in results.items():
        heading = label if result.record["status"] == CONVERGED else f"{label} ({result.record['status']})"
        columns[heading] = {}
        if result.tables:
            quantities, terms = result.tables["quantities"], result.tables["objective"]
            columns[heading] = dict(zip(quantities["name"], quantities["centre"], strict=True))
            columns[heading]["objective: total"] = result.record["objective"]
            columns[heading] |= {f"objective: {term}": value for term, value in terms.to_numpy().tolist()}
    names = dict.fromkeys(name for column in columns.values() for name in column)
    order = sorted(names, key=lambda name: name.startswith("objective: "))
    return pd.DataFrame(columns, index=order, dtype=float).rename_axis("name").reset_index()
