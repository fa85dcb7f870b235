"""Simulates data from the fitted model and refits them: the bias and interval coverage of each indicator."""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd

from koura.diagnostics import refits
from koura.diagnostics.refits import CONVERGED, Cores, require
from koura.diagnostics.variants import fixed_numbers, with_numbers
from koura.errors import InputError, Problem
from koura.estimators.mode import find_mode
from koura.estimators.result import Mode
from koura.estimators.uncertainty import delta_se
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.penalties.hold import Hold
from koura.reports.intervals import indicator_estimates
from koura.runs.closed_forms import without_closed_forms
from koura.runs.fitting import evaluate
from koura.runs.run import Run
from koura.runs.simulation import (
    chosen_observations,
    draw_cautions,
    draw_history,
    in_sentences,
    simulate_observations,
)
from koura.runs.soundness import judged
from koura.runs.subjects import Subject, model_of, opened

LEVEL = 0.9  # of the intervals that reports show
_MOST_HISTORIES = 200  # tried for one that can supply the catches


def selftest(
    model: Subject,
    *,
    replicates: int = 100,
    new_deviations: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Refits `replicates` sets of data that are simulated at the base fit.

    With `new_deviations`, each has its own history of deviations and process errors too. Adds the tables
    `selftest`, `selftest_fits` and `selftest_estimates`.
    """
    model = opened(model)
    loaded = model_of(model)
    require(replicates >= 2, "replicates", f"must be at least 2, not {replicates}")
    require(loaded.system.indicators, loaded.name, "has no indicators to test")
    names = chosen_observations(loaded, ())
    run, mode = refits.base_fit(model, seed, progress)
    seeds, shared = (
        np.random.SeedSequence(seed).spawn(replicates),
        (refits.portable(loaded), mode, new_deviations),
    )
    outcomes = Cores(workers, scheduler, progress).map("Self-test", _replicate, seeds, shared)
    found = [{"replicate": one.index + 1} | (one.result or refits.failure(one.error)) for one in outcomes]
    fits = pd.DataFrame(found).reindex(columns=["replicate", "status", "histories", "message"])
    estimates = _estimates(run, [one for one in found if one["status"] == CONVERGED])
    table = bias_and_coverage(estimates)
    summary = {
        "replicates": replicates,
        "converged": int((fits["status"] == CONVERGED).sum()),
        "new_deviations": new_deviations,
        "level": LEVEL,
        "quantities": table.set_index("name").to_dict("index"),
    }
    messages = refits.left_out(fits, "self-test replicates", "are left out, which may bias the rest")
    messages += in_sentences(draw_cautions(loaded, mode.values, names))
    if redrawn := int((fits["histories"] - 1).sum()):
        messages.append(
            f"The self-test drew {redrawn} histories again, as they could not supply the catches."
        )
    tables = {"selftest": table, "selftest_fits": fits, "selftest_estimates": estimates}
    return refits.with_results(run, "selftest", summary, tables, messages)


def bias_and_coverage(estimates: pd.DataFrame) -> pd.DataFrame:
    """From rows of `name`, `truth`, `value`, `low` and `high`. Errors are relative to the truth's size.

    Each `_se` is a Monte Carlo standard error. Coverage is among the replicates that have an interval.
    """
    rows = []
    for name, own in estimates.groupby("name", sort=False):
        error = ((own["value"] - own["truth"]) / own["truth"].abs().replace(0, np.nan)).dropna()
        bounded = own[own["high"] > own["low"]]
        coverage = bounded["truth"].between(bounded["low"], bounded["high"]).mean()
        bias = error.median(), error.mean(), error.sem(), (error**2).mean() ** 0.5
        coverage_se = np.sqrt(coverage * (1 - coverage) / len(bounded)) if len(bounded) else np.nan
        rows.append((name, own["truth"].median(), *bias, coverage, coverage_se, len(bounded)))
    columns = ["name", "truth", "median_bias", "mean_bias", "mean_bias_se", "rmse", "coverage", "coverage_se"]
    return pd.DataFrame(rows, columns=[*columns, "intervals"])


def _estimates(run: Run, found: list[dict[str, Any]]) -> pd.DataFrame:
    """With the intervals that a report would show. Conditions have none, and are left out."""
    columns = ["replicate", "name", "truth", "value", "se"]
    if not found:
        return pd.DataFrame(columns=[*columns, "low", "high"])
    names = {"name": list(run.model.system.indicators)}
    table = pd.concat(
        [pd.DataFrame({key: (one | names)[key] for key in columns}) for one in found], ignore_index=True
    )
    table = indicator_estimates(attrs.evolve(run, tables={"quantities": table}))
    return table[~table["condition"]][[*columns, "low", "high"]].reset_index(drop=True)


def _replicate(shared: tuple[Model, Mode, bool], seed: np.random.SeedSequence) -> dict[str, Any]:
    model, base, new_deviations = shared
    random, values, histories = np.random.default_rng(seed), base.values, 1
    if new_deviations:
        values, histories = _possible_history(model, values, random)
        model = _with_new_holds(model, values, random)
    simulated = simulate_observations(model, values, random)
    mode = judged(simulated, find_mode(simulated.target(), warm_start=base))
    indicators = functools.partial(_indicators, simulated)
    se = without_closed_forms(model, delta_se(indicators, mode))
    found = {"truth": indicators(values), "value": indicators(mode.values), "se": se}
    return refits.status_of(mode) | found | {"histories": histories}


def _indicators(model: Model, values: np.ndarray) -> np.ndarray:
    return evaluate(model, values)["indicators"]


def _possible_history(
    model: Model, values: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, int]:
    """New deviations under which the stock supplies the catches as the fitted one does, and the tries."""

    def shortfall(values: np.ndarray) -> float:
        terms = evaluate(model, values)["terms"]
        return sum(score for label, score in terms.items() if label.startswith("shortfall."))

    allowed = shortfall(values) + 1e-6
    for count in range(1, _MOST_HISTORIES + 1):
        drawn = draw_history(model, values, random)
        if shortfall(drawn) <= allowed:
            return drawn, count
    cause = f"none of {_MOST_HISTORIES} new histories could supply the catches; test with the fitted one"
    raise InputError(Problem("", "new_deviations", cause))


def _with_new_holds(model: Model, values: np.ndarray, random: np.random.Generator) -> Model:
    """A hold on an indicator acts as a datum, so it follows the new history as the data do."""
    truth = dict(zip(model.system.indicators, _indicators(model, values), strict=True))
    numbers = {}
    for hold in model.system.penalties.values():
        known = fixed_numbers(model, [f"{hold.address}.at", f"{hold.address}.sd"])
        if isinstance(hold, Hold) and hold.indicator.name in truth and len(known) == 2:
            numbers[f"{hold.address}.at"] = random.normal(
                truth[hold.indicator.name], known[f"{hold.address}.sd"]
            )
    return with_numbers(model, numbers)
