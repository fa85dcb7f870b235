"""Simulated data as a folder of tables, which `--data` reads in place of the model's own."""

import math
import tempfile
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, Problems, nearest
from koura.files.json_text import plain, to_json
from koura.files.storage import save_files
from koura.framework.components.observation import Observation
from koura.framework.components.source import Source
from koura.framework.language.document import extend_document
from koura.framework.language.inputs import SIMULATED_BY_KOURA, simulated_name
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.likelihoods.values import Normal
from koura.observations.compositions.composition import Composition
from koura.observations.series import Series
from koura.runs.fitting import model_mode
from koura.runs.loading import model_from
from koura.runs.provenance import provenance
from koura.runs.run import Run
from koura.runs.simulated_tables import Rewriter
from koura.runs.simulation import (
    chosen_observations,
    draw_cautions,
    draw_history,
    in_sentences,
    predict,
    sample_in_use,
    simulate_observations,
)
from koura.runs.subjects import Subject, model_of, opened


@attrs.frozen(eq=False, repr=False)
class Simulation:
    """`model` has the new data, `files` are its tables, and `summary` is what `--json` prints."""

    model: Model
    files: dict[str, bytes]
    summary: dict[str, Any]

    @property
    def parameters(self) -> pd.DataFrame:
        """The `value` of each, by name, that generated the data."""
        return pd.DataFrame.from_dict(self.summary["parameters"], "index", columns=["value"]).rename_axis(
            "name"
        )

    def save(self, folder: str | Path) -> None:
        save_files(Path(folder), {**self.files, "summary.json": to_json(self.summary)})

    def __repr__(self) -> str:
        return f"<Simulation of {self.model.title!r}: {', '.join(self.summary['tables'])}>"


def simulate(
    model: Subject,
    *,
    fitted: bool = False,
    values: Mapping[str, float] | None = None,
    noise_free: bool = False,
    new_deviations: bool = False,
    only: Sequence[str] = (),
    digits: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Simulation:
    """Draws a model's observations and writes them into copies of its tables.

    The parameters are the start values, or the estimates if `model` is a run or is `fitted` first. `values`
    replaces some of them by name, and `new_deviations` then draws deviations and process errors afresh.
    `only` names the observations; the default is all. `digits` rounds to that many significant digits.
    """
    subject = opened(model)
    model, rng = model_of(subject), np.random.default_rng(seed)
    names, given = chosen_observations(model, only), _by_position(model, {} if values is None else values)
    if digits is not None and digits not in range(1, 16):
        raise InputError(Problem("", "digits", f"must be a whole number from 1 to 15, not {digits}"))
    truth, of_fit = _starting_point(subject, fitted, progress)
    truth[list(given)] = list(given.values())
    if new_deviations:
        truth = draw_history(model, truth, rng)
    observations = simulate_observations(model, truth, rng, not noise_free, only).system.observations
    drawn = {name: _as_a_table_holds(observations[name]) for name in names}
    messages = [
        f"{name}: {count} of the draws fell below zero, which a table cannot hold, and were written as zero."
        for name in names
        if (count := np.sum(observations[name].observed < drawn[name]))
    ]
    how = "without noise" if noise_free and not new_deviations else f"with seed {seed}"
    approximate = {} if noise_free else draw_cautions(model, truth, names)
    messages += in_sentences(approximate)
    tables = _tables(model, observations, drawn, digits, how, approximate)
    files = _copies(model) | tables
    summary = {
        **provenance(model, seed),
        **of_fit,
        "simulated": names,
        "noise": not noise_free,
        "approximate": list(approximate),
        "tables": list(tables),
        "messages": [*of_fit.get("messages", ()), *messages, *_cautions(model, truth, names, noise_free)],
        "parameters": {e.name: {"value": value} for e, value in zip(model.estimates, truth, strict=True)},
    }
    return Simulation(_read_back(model, files, drawn, digits), files, plain(summary))


def _as_a_table_holds(observation: Observation) -> np.ndarray:
    signed = isinstance(observation, Series) and observation.least is None
    return observation.observed if signed else np.maximum(observation.observed, 0.0)


def _starting_point(
    subject: Model | Run, fitted: bool, progress: Progress | None
) -> tuple[np.ndarray, dict[str, Any]]:
    """The parameters, and what the summary says of the fit that gave them."""
    if isinstance(subject, Run):
        of_run = {"converged": subject.converged, "messages": subject.summary["messages"]}
        return np.array(subject.values, dtype=float), of_run
    if not fitted:
        return subject.start, {}
    mode = model_mode(subject, progress=progress)
    return mode.values.copy(), {"converged": mode.converged, "messages": mode.messages}


def _by_position(model: Model, values: Mapping[str, float]) -> dict[int, float]:
    if not hasattr(values, "items"):
        raise InputError(Problem("", "values", "must map the names of parameters to numbers"))
    positions, problems = {estimate.name: at for at, estimate in enumerate(model.estimates)}, Problems()
    for name, value in values.items():
        if name not in positions:
            cause = f"the model estimates no {name!r}; load it with `set` to change a fixed key. "
            problems.add(Problem("", "values", cause + nearest(name, positions)))
            continue
        low, high = model.estimates[positions[name]].lower, model.estimates[positions[name]].upper
        if not (isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high):
            problems.add(
                Problem("", "values", f"{name} must be a number from {low:g} to {high:g}, not {value}")
            )
    problems.raise_any()
    return {positions[name]: value for name, value in values.items()}


def _tables(
    model: Model,
    simulated: Mapping[str, Observation],
    drawn: dict[str, np.ndarray],
    digits: int | None,
    how: str,
    approximate: Collection[str],
) -> dict[str, bytes]:
    observations = model.system.observations
    by_file: dict[str, Any] = {}
    for name in sorted(drawn, key=lambda name: -observations[name].observed.size):
        by_file.setdefault(simulated_name(observations[name].data), []).append(name)
    tables = {}
    for file, names in sorted(by_file.items()):
        sources = [observations[name].data for name in names]
        if len({source.file_name for source in sources}) > 1:
            cause = f"{' and '.join(names)} read different files of this name; rename one to simulate them"
            raise InputError(Problem(file, "", cause))
        rewriter = Rewriter(sources[0].whole, model.grid, digits)
        for name in names:
            rewriter.put(observations[name], drawn[name], getattr(simulated[name], "row_sums", None))
        scenarios = "".join(f", scenario {scenario}" for scenario in model.scenarios)
        comment = (
            f"{SIMULATED_BY_KOURA} from {model.name}{scenarios}, {how}. Not real data: {', '.join(names)}."
        )
        if inexact := [name for name in names if name in approximate]:
            comment += f" Not drawn exactly as scored: {', '.join(inexact)}."
        tables[file] = rewriter.finished().to_csv(comment).encode()
    return tables


def _copies(model: Model) -> dict[str, bytes]:
    """The tables that came from `data`, which the new folder takes the place of."""
    inputs = model.inputs
    sources = [found for found in model.components.values() if isinstance(found, Source)]
    given = [source for source in sources if source.file_name in inputs.given.values()]
    copies = {simulated_name(source): inputs.contents[source.file_name] for source in given}
    if inputs.data_folder is None:
        return copies
    folder = inputs.data_folder.resolve()
    used = {source.file_name for source in sources}
    for path, name in inputs.names.items():
        if name in used and path.is_relative_to(folder):
            copies[path.relative_to(folder).as_posix()] = inputs.contents[name]
    return copies


def _read_back(
    model: Model, files: dict[str, bytes], drawn: dict[str, np.ndarray], digits: int | None
) -> Model:
    """Loads the model on the new tables, and refuses any that do not give what was drawn."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            path = Path(folder, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        loaded = model_from(extend_document(model.document), model.name, model.scenarios, Path(folder))
    tolerance = max(10.0 ** (1 - (digits or 15)), 1e-11)
    for name, observation in loaded.system.observations.items():
        wanted = drawn.get(name, model.system.observations[name].observed)
        same_shape = wanted.shape == observation.observed.shape
        if not (same_shape and np.allclose(observation.observed, wanted, rtol=tolerance, atol=1e-11)):
            cause = (
                f"shares cells of {observation.data.table} with another observation, and one table cannot "
                "hold the values of both; give each its own column or file"
            )
            raise model.document.error(observation.address, cause)
    return loaded


def _cautions(model: Model, values: np.ndarray, names: list[str], noise_free: bool) -> list[str]:
    cautions, terms = [], predict(model, values)["terms"]
    if any(label.startswith("shortfall.") and value > 1e-9 for label, value in terms.items()):
        cautions.append(
            "At these values the stock cannot supply all the catch, so a fit will not return to them."
        )
    return cautions + (_noise_free_cautions(model, values, names) if noise_free else [])


def _noise_free_cautions(model: Model, values: np.ndarray, names: list[str]) -> list[str]:
    """A fit to exact data shrinks any sd that it can, and moves the estimates to do so."""
    observations, here, cautions = model.system.observations, predict(model, values)["samples"], []
    if closed := [name for name in names if "sd" in observations[name].closed_forms()]:
        cautions.append(f"Before fitting noise-free data, fix the closed-form sd of {', '.join(closed)}.")
    for name in names:
        seen = observations[name]
        if not isinstance(seen, Composition):
            continue
        cautions += in_sentences({name: list(seen.floor_cautions(sample_in_use(seen, here[name])))})
        if seen.likelihood.needs_errors and seen.rescale and not seen.observed[seen.used > 0].all():
            cautions.append(
                f"{name} has zero cells, which stay zero, so the others are scaled up and a fit will not "
                "return to these values; set `rescale = false`."
            )
    steps = 1e-4 * np.random.default_rng(0).uniform(0.5, 1, len(values)) * np.maximum(np.abs(values), 1e-2)
    upper = np.array([estimate.upper for estimate in model.estimates])
    nearby = np.where(values + steps < upper, values + steps, values - steps)
    there = predict(model, nearby)["samples"]

    def spread(name: str, predicted: dict[str, Any]) -> np.ndarray:
        likelihood, sample = observations[name].likelihood, sample_in_use(observations[name], predicted[name])
        is_cv = isinstance(likelihood, Normal) and likelihood.sd_is == "cv"
        return sample.spread / sample.expected if is_cv else sample.spread

    if moving := [
        name
        for name in names
        if name not in closed and not np.allclose(spread(name, here), spread(name, there), rtol=1e-10, atol=0)
    ]:
        cautions.append(
            f"Before fitting noise-free data, fix the spread of {', '.join(moving)}: it depends on estimated "
            "parameters, which a fit would move to shrink it. Tags take a fixed one as `likelihood.sd`."
        )
    return cautions
