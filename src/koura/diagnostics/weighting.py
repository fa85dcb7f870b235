"""Iterated data weights: Francis's for compositions, and SDNR tuning for indices."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
import tomlkit

from koura.diagnostics import refits
from koura.diagnostics.refits import require
from koura.diagnostics.variants import fixed_numbers, variant
from koura.errors import nearest
from koura.estimators.mode import find_mode
from koura.framework.components.observation import Observation
from koura.framework.language.model import Model
from koura.jobs.progress import Progress, silent
from koura.likelihoods.dirichlet_multinomial import DirichletMultinomial
from koura.likelihoods.lognormal_proportions import AdjustedLognormal
from koura.observations.compositions.composition import Composition
from koura.observations.index import Index
from koura.runs.fitting import evaluate, standard_errors
from koura.runs.residuals import mean_residuals
from koura.runs.run import Run
from koura.runs.soundness import judged
from koura.runs.subjects import Subject, model_of, opened
from koura.runs.tables import fit_table

SCENARIO = "reweighted"
SCENARIO_FILE = "reweighted.toml"
_FEWEST_ROWS = 3
_SUSPECT_RISE = 10
_WEIGHT_LIMITS = (1e-4, 1e4)  # times the first weight; past these, the iteration has run away


def francis_multiplier(residuals: np.ndarray) -> float:
    """Of the sample sizes, from the standardised residuals of mean age or size: Francis (2011), TA1.8."""
    return float(1 / np.var(residuals, ddof=1))


@attrs.frozen
class _Tuning:
    """How one data set is weighted."""

    name: str
    method: str  # "francis" or "sdnr"
    key: str  # the address of the key that is tuned
    area: str | None = None  # where it is tuned for one area's rows

    @property
    def address(self) -> str:
        return f"{self.key}.{self.area}" if self.area else self.key

    @property
    def label(self) -> str:
        return f"{self.name} in {self.area}" if self.area else self.name

    def multiplier(self, model: Model, fit: pd.DataFrame, values: np.ndarray) -> float:
        rows = fit if self.method == "sdnr" else mean_residuals(model, self.name, fit, values)
        residuals = rows["residual"][rows["area"] == self.area] if self.area else rows["residual"]
        if self.method == "sdnr":  # this weight divides the sd
            return float(1 / residuals.std())
        return francis_multiplier(residuals.to_numpy())


def reweight(
    model: Subject,
    *,
    only: Sequence[str] = (),
    by: str | None = None,
    iterations: int = 20,
    tolerance: float = 0.01,
    seed: int = 0,
    progress: Progress | None = None,
) -> Run:
    """Refits and reweights in turn, until no weight would change by more than `tolerance` of itself.

    `only` names the data sets; the default is every index and composition. With `by="area"`, each area of a
    data set has a weight of its own. Adds the tables `reweight_weights`, `reweight_steps` and
    `reweight_quantities`, and the file reweighted.toml.
    """
    model = opened(model)
    loaded = model_of(model)
    require(iterations >= 1, "iterations", f"must be at least 1, not {iterations}")
    require(tolerance > 0, "tolerance", f"must be above 0, not {tolerance:g}")
    require(by in (None, "area"), "by", f"must be area, not {by!r}")
    require(not by or len(loaded.grid.areas) > 1, "by", "needs a model with several areas")
    tunings, skipped = _tunings(loaded, [only] if isinstance(only, str) else only, by_area=bool(by))
    reasons = [f"{name} is not reweighted: {reason}." for name, reason in skipped.items()]
    require(tunings, loaded.name, " ".join(["has no data set to reweight.", *reasons]))
    progress = progress or silent
    run, mode = refits.base_fit(model, seed, progress)
    first = weights = {
        one.address: _by_area(loaded, one.key)[one.area or loaded.grid.areas[0]] for one in tunings
    }
    current, steps, trouble = loaded, [], f"{iterations} iterations were not enough"
    for iteration in range(iterations + 1):
        progress("Reweighting", iteration, None)
        fits = evaluate(current, mode.values)["fits"]
        with np.errstate(divide="ignore"):
            factors = [
                one.multiplier(current, fit_table(current, one.name, fits[one.name]), mode.values)
                for one in tunings
            ]
        steps += [
            (iteration, one.label, one.method, one.address, weights[one.address], factor)
            for one, factor in zip(tunings, factors, strict=True)
        ]
        if mode.converged and all(abs(factor - 1) <= tolerance for factor in factors):
            trouble = ""
        if not trouble or iteration == iterations:
            break
        proposed = {
            one.address: float(f"{weights[one.address] * factor:.5g}")
            for one, factor in zip(tunings, factors, strict=True)
        }
        if wild := [
            at for at in first if not _WEIGHT_LIMITS[0] < proposed[at] / first[at] < _WEIGHT_LIMITS[1]
        ]:
            trouble = f"{wild[0]} runs away, as when the model can fit a data set exactly"
            break
        changed = variant(loaded, _changes(loaded, tunings, proposed))
        refit = judged(changed, find_mode(changed.target(), warm_start=mode))
        if not refit.converged:
            trouble = f"the fit of iteration {iteration + 1} did not converge"
            break
        current, mode, weights = changed, refit, proposed
    progress("Reweighting", iteration, iteration)
    history = pd.DataFrame(steps, columns=["iteration", "data_set", "method", "key", "weight", "multiplier"])
    final = history[history["iteration"] == iteration].drop(columns="iteration").reset_index(drop=True)
    final.insert(3, "before", final["key"].map(first))
    quantities = run.table("quantities")[["name", "value", "se"]].assign(
        reweighted=evaluate(current, mode.values)["indicators"],
        reweighted_se=standard_errors(current, mode)[0],
    )
    text = _scenario(loaded, _changes(loaded, tunings, weights), trouble)
    summary = {
        "settled": not trouble,
        "iterations": iteration,
        "weights": weights,
        "skipped": skipped,
        "scenario": text,
    }
    tables = {"reweight_weights": final, "reweight_steps": history, "reweight_quantities": quantities}
    messages = reasons + [f"The weights did not settle: {trouble}."] * bool(trouble)
    messages += _further_weights(loaded, tunings)
    messages += [
        f"The Francis weight of {row.data_set} rose {row.weight / row.before:.0f}-fold. If deviations can "
        "follow each sample's mean, that shows their freedom and not the data's precision."
        for row in final.itertuples()
        if row.method == "francis" and row.weight > _SUSPECT_RISE * row.before
    ]
    return refits.with_results(run, "reweight", summary, tables, messages, {SCENARIO_FILE: text.encode()})


def _tunings(model: Model, only: Sequence[str], *, by_area: bool) -> tuple[list[_Tuning], dict[str, str]]:
    """Those that can be tuned, and why each of the others cannot."""
    observations, tunings, skipped = model.system.observations, [], {}
    for name in only:
        require(
            name in observations, "only", f"there is no observation {name!r}. {nearest(name, observations)}"
        )
    for name, observation in observations.items():
        if name in only if only else isinstance(observation, Index | Composition):
            likelihood = observation.likelihood
            # A closed-form sd would undo this likelihood's own `data_weight`.
            by_weight = isinstance(likelihood, AdjustedLognormal)
            by_means = by_weight or likelihood.needs_size
            key = "data_weight" if by_means else "sd_divisor"
            address = f"{observation.address}.weight" if by_weight else f"{likelihood.address}.{key}"
            whole = _Tuning(name, "francis" if by_means else "sdnr", address)
            rows = _rows_by_area(model, observation) if by_area and not by_weight else {}
            if reason := _obstacle(model, observation, address, by_means, by_area=bool(rows)):
                skipped[name] = reason
            elif not rows:
                tunings.append(whole)
            for area, count in () if reason else rows.items():
                if count >= _FEWEST_ROWS:
                    tunings.append(attrs.evolve(whole, area=area))
                else:
                    skipped[f"{name} in {area}"] = f"it has fewer than {_FEWEST_ROWS} rows"
    return tunings, skipped


def _rows_by_area(model: Model, observation: Observation) -> dict[str, int]:
    """Empty where its rows are not of single areas."""
    labels = pd.DataFrame(observation.labels(model.grid))
    if "area" not in labels or not labels["area"].isin(model.grid.areas).all():
        return {}
    areas = labels["area"].to_numpy()[:: len(labels) // len(observation.used)][observation.used > 0]
    return {area: count for area in model.grid.areas if (count := int(np.sum(areas == area)))}


def _by_area(model: Model, address: str) -> dict[str, float]:
    """A key's value in each area. Empty if it is estimated, or varies in another way."""
    if address not in model.system.parameters or address in model.system.estimated_keys:
        return {}
    value, areas = np.asarray(model.binder().value(address)), model.grid.areas
    if value.size != value.shape[2]:
        return {}
    return dict(zip(areas, np.broadcast_to(value.ravel(), len(areas)).tolist(), strict=True))


def _changes(model: Model, tunings: Sequence[_Tuning], weights: Mapping[str, float]) -> dict[str, Any]:
    """By key. An area that is not tuned keeps its weight."""
    changes: dict[str, Any] = {}
    for one in tunings:
        if one.area:
            # With `value`, every level is declared afresh.
            afresh = {"by": "area", "value": 1, **_by_area(model, one.key)}
            changes.setdefault(one.key, afresh)[one.area] = weights[one.address]
        else:
            changes[one.key] = weights[one.address]
    return changes


def _obstacle(model: Model, observation: Observation, address: str, by_means: bool, *, by_area: bool) -> str:
    likelihood, system = observation.likelihood, model.system
    if isinstance(likelihood, DirichletMultinomial):
        return "the Dirichlet-multinomial finds its own weight, if `theta` is estimated"
    own = [f"{likelihood.address}.{key}" for key in ("sd", "added_sd", "process_error")]
    if not by_means and ("sd" in observation.closed_forms() or system.estimated_keys.intersection(own)):
        return "the fit estimates its sd"
    if by_means and not isinstance(observation, Composition):
        return "it has no mean age or size"
    if np.count_nonzero(observation.used) < _FEWEST_ROWS:
        return f"it has fewer than {_FEWEST_ROWS} rows"
    if 0 in fixed_numbers(model, [f"{observation.address}.weight"]).values():
        return "its weight is 0"
    if fixed_numbers(model, [address]):
        return ""
    if _by_area(model, address):
        return "" if by_area else f"{address} varies by area, so it needs `--by area`"
    return f"{address} is not a single fixed number"


def _further_weights(model: Model, tunings: Sequence[_Tuning]) -> Iterator[str]:
    for tuning in {one.name: one for one in tunings}.values():
        address = f"observation.{tuning.name}.weight"
        weight = fixed_numbers(model, [address]).get(address, 1)
        if weight != 1 and address != tuning.address:
            yield (
                f"{tuning.name} is tuned as if its `weight` were 1, and its weight of {weight:g} then "
                "multiplies the result."
            )


def _scenario(model: Model, changes: Mapping[str, Any], trouble: str) -> str:
    name = SCENARIO
    while name in model.scenarios:  # a scenario cannot extend itself
        name += "_again"
    about = "Francis weights and SDNR tuning" + (" (NOT SETTLED)" if trouble else "")
    lines = [
        f"# Add this file to the model's `include`, or paste it in; then use --scenario {name}.",
        f"[scenario.{name}]",
        f'about = "{about}"',
        *([f"extends = {list(model.scenarios)}"] if model.scenarios else []),
        *(f"{address} = {_as_toml(weight)}" for address, weight in changes.items()),
    ]
    return "\n".join(lines) + "\n"


def _as_toml(weight: float | dict[str, Any]) -> str:
    if not isinstance(weight, dict):
        return repr(weight)
    table = tomlkit.inline_table()
    table.update(weight)
    return table.as_string()
