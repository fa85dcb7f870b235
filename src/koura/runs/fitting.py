"""Fits a model, and gathers the results."""

import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import attrs
import numpy as np
import pandas as pd

from koura.errors import ranges
from koura.estimators.gradient import Gradient
from koura.estimators.mode import find_mode
from koura.estimators.result import Mode
from koura.estimators.uncertainty import delta_se
from koura.files.json_text import plain
from koura.framework.language.model import Model
from koura.framework.language.toml_text import write_toml
from koura.jobs.executor import one_blas_thread
from koura.jobs.progress import Progress
from koura.runs import tables
from koura.runs.cautions import cautions_at
from koura.runs.centring import as_used, before_centring, centred_mode
from koura.runs.closed_forms import without_closed_forms
from koura.runs.evaluating import evaluate
from koura.runs.marginal import marginal_entry, volume_term
from koura.runs.outputs import outputs, results_of_each
from koura.runs.provenance import provenance
from koura.runs.residual_groups import with_residual_groups
from koura.runs.run import SCENARIOS_FILE, Run
from koura.runs.soundness import judged
from koura.runs.start_from import start_values_from
from koura.runs.start_values import explain_start

_AT_START = "Nothing was estimated: these results are at the start values, and have no standard errors."
_JOINT = " The objective is the joint one, with nothing integrated out."


@one_blas_thread()
def fit_model(
    model: Model,
    *,
    seed: int = 0,
    at_start: bool = False,
    start_from: Run | Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> Run:
    start, origin = (model.start, "") if start_from is None else start_values_from(model, start_from)
    mode = _start_point(model, start) if at_start else model_mode(model, start=start, progress=progress)
    run = run_at(model, mode, seed=seed)
    if origin:
        parameters = run.table("parameters").assign(start=start)
        run = run.adding({"messages": [*run.summary["messages"], origin]}, {"parameters": parameters})
    return run.adding({"at_start": True}) if at_start else run


def _start_point(model: Model, start: np.ndarray) -> Mode:
    if not np.isfinite(total := sum(evaluate(model, start)["terms"].values())):
        raise explain_start(model, f"The objective is {total} at the start values.", start)
    return point_at(model, start, _AT_START + _JOINT * model.integrates)


def point_at(model: Model, values: np.ndarray, message: str = "") -> Mode:
    target = model.target()
    return Mode.unfitted(target.names, values, target.lower, target.upper, *filter(None, [message]))


def model_mode(
    model: Model, *, with_data: bool = True, start: np.ndarray | None = None, progress: Progress | None = None
) -> Mode:
    """Raises InputError if the objective is not finite at the start values, by default the model's."""
    start = model.start if start is None else start
    target = attrs.evolve(model.target(with_data=with_data), start=start)
    Gradient(target)  # traced first, since the fit waits for it
    with ThreadPoolExecutor(1) as background:
        ready = background.submit(evaluate, model, model.start)  # compiles while the fit runs
        mode = find_mode(target, progress=progress)
        ready.result()
    if not np.isfinite(mode.max_gradient) and np.array_equal(mode.values, start):
        raise explain_start(model, mode.messages[0], start)
    return judged(model, mode) if with_data else mode


@one_blas_thread()
def standard_errors(model: Model, mode: Mode, projection: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """By the delta method, for the indicators [indicator] and the measures [series, year]."""
    compiled, indicators = model.compiled(outputs), model.system.indicators

    def flat(values: np.ndarray) -> np.ndarray:
        found = compiled(values, np.int32(projection))
        return np.concatenate([found["indicators"], np.ravel(found["series"])])

    def at_many(points: np.ndarray) -> np.ndarray:
        return np.asarray(model.compiled(results_of_each)(points, np.int32(projection)))

    errors = delta_se(flat, mode, at_many if tables.has_many_states(mode) else None)
    of_indicators, of_series = np.split(errors, [len(indicators)])
    of_indicators = without_closed_forms(model, of_indicators)
    conditions = [found.is_condition for found in indicators.values()]
    return np.where(conditions, np.nan, of_indicators), of_series.reshape(-1, len(model.grid.years))


def run_at(model: Model, mode: Mode, *, seed: int = 0) -> Run:
    found = evaluate(model, mode.values)
    indicator_se, series_se = standard_errors(model, mode)
    fits = {name: tables.fit_table(model, name, found["fits"][name]) for name in model.system.observations}
    terms = {label: float(value) for label, value in found["terms"].items()}
    terms = dict.fromkeys(fits, 0.0) | terms | volume_term(mode)  # the data first, in the file's order
    shown = centred_mode(model, mode)
    frames = {
        "quantities": tables.quantity_table(model, value=found["indicators"], se=indicator_se),
        "parameters": tables.parameter_table(model, shown).assign(
            **before_centring(model, mode.values), **as_used(model, mode.values)
        ),
        "correlations": tables.correlation_table(shown),
        "objective": pd.DataFrame({"term": list(terms), "value": list(terms.values())}),
        "trajectories": tables.trajectory_table(model, value=found["series"], se=series_se),
        **{f"fit_{name}": table for name, table in fits.items()},
    }
    about = provenance(model, seed)
    summary = {
        "format": about["format"],
        "converged": mode.converged,
        "max_gradient": mode.max_gradient,
        "messages": [*mode.messages, *_cautions(frames, cautions_at(model, mode.values))],
        "objective": {"total": sum(terms.values()), "terms": terms},
        **marginal_entry(model, mode, found),
        "parameters": _by_name(frames["parameters"], "value", "se", "at_bound"),
        "quantities": _by_name(frames["quantities"], "value", "se"),
        "data_sets": {
            name: tables.data_set_summary(table, found["fits"][name]) for name, table in fits.items()
        },
        **about,
    }
    scenarios = model.document.tree.get("scenario")
    extras = {SCENARIOS_FILE: write_toml({"scenario": scenarios}).encode()} if scenarios else {}
    run = Run(summary=plain(summary), tables=frames, inputs=model.files, extras=extras, model=model)
    return with_residual_groups(run)


def _by_name(table: pd.DataFrame, *columns: str) -> dict[str, Any]:
    return table.set_index("name")[list(columns)].to_dict("index")


def _cautions(frames: dict[str, pd.DataFrame], of_components: list[str]) -> list[str]:
    cautions, series, quantities = [*of_components], frames["trajectories"], frames["quantities"]
    missed = series[(series["measure"] == "catch_not_taken") & (series["value"] > 0)]
    for projected, rows in missed.groupby("projected"):
        years = ranges(rows["year"])
        which = "projected" if projected else "recorded"
        cautions.append(f"The stock could not supply all the {which} catch in {years}: see catch_not_taken.")
    explained = " ".join(of_components)
    if undefined := [
        name
        for name in quantities["name"][~np.isfinite(quantities["value"])]
        if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", explained)
    ]:
        cautions.append(f"These indicators have no finite value: {', '.join(undefined)}.")
    return cautions
