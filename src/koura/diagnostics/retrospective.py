"""Retrospective analysis: Mohn's rho, and the skill of hindcasts of each index and survey."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from koura.diagnostics import refits
from koura.diagnostics.cutting import cut_model
from koura.diagnostics.masking import rows_kept
from koura.diagnostics.peels import Peel, Peeling, fit_peel
from koura.diagnostics.reach import row_years, times_pooled_past
from koura.diagnostics.refits import CONVERGED, Cores, require
from koura.errors import InputError
from koura.framework.components.indicator import MeasureAt
from koura.framework.components.measure import Standing
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.observations.index import Index
from koura.observations.numbers.at_bins import NumbersAtBins
from koura.runs.outputs import series_names
from koura.runs.posterior import has_posterior
from koura.runs.run import Run
from koura.runs.sampling import sample_model
from koura.runs.subjects import Subject, model_of, opened

_SERIES = ["measure", "season", "area"]
_GIVEN = ("catch", "catch_not_taken")  # measures that repeat the input
_CELL = ["season", "area", "category", "bin"]
_HINDCAST = ["data_set", "peel", "year", *_CELL, "observed", "predicted", "naive"]


def mohns_rho(peeled: ArrayLike, whole: ArrayLike) -> float:
    """The mean relative difference of each peel's last year from the whole fit in that year (Mohn 1999)."""
    return float(np.mean(np.asarray(peeled, dtype=float) / np.asarray(whole, dtype=float) - 1))


def mase(observed: ArrayLike, predicted: ArrayLike, naive: ArrayLike) -> float:
    """Mean absolute error, over that of the naive forecast (Hyndman & Koehler 2006)."""
    errors, naive_errors = (np.abs(np.subtract(observed, other)).mean() for other in (predicted, naive))
    return float(errors / naive_errors) if naive_errors > 0 else np.nan


def retro(
    model: Subject,
    *,
    peels: int = 5,
    sample: bool = False,
    draws: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Refits without the last 1 to `peels` years. With `sample`, posterior medians are compared.

    Adds the tables `retro_peels`, `retro_rho`, `retro_mase`, `retro_trajectories`, `retro_quantities`
    and `retro_hindcasts`. `draws` is for each chain.
    """
    model = opened(model)
    whole = model_of(model)
    most = whole.grid.year_count - 2
    require(whole.system.has_dynamics, whole.name, "has no population, and so no years to peel")
    require(1 <= peels <= most, "peels", f"must be from 1 to {most} for this model, not {peels}")
    require(sample or draws is None, "draws", "needs `sample`")
    cuts, records = {}, {}
    for peel in range(1, peels + 1):
        try:
            cuts[peel] = cut_model(whole, peel)
        except InputError as error:
            records[peel] = refits.failure(error)
    if sample and not (isinstance(model, Run) and has_posterior(model)):
        model = sample_model(whole, draws=draws, seed=seed, workers=workers, progress=progress)
    run, mode = refits.base_fit(model, seed, progress)
    peeling = Peeling(refits.portable(whole), mode, sample, draws, seed)
    cores = Cores(1 if sample and not scheduler else workers, scheduler, progress)  # chains use the cores
    fitted: dict[int, Peel] = {}
    for peel, outcome in zip(cuts, cores.map("Peels", fit_peel, list(cuts.values()), peeling), strict=True):
        if outcome.error:
            records[peel] = refits.failure(outcome.error)
            continue
        found = outcome.result
        records[peel] = found.status | {
            "objective": found.objective,
            "shared_objective": found.shared_objective,
        }
        if found.status["status"] == CONVERGED:
            fitted[peel] = found
    table = pd.DataFrame(
        [
            {"peel": peel, "last_year": whole.grid.last_year - peel, **records[peel]}
            for peel in sorted(records)
        ]
    )
    series = _trajectories(run, fitted, "median" if sample else "value")
    hindcasts = pd.DataFrame(list(_hindcasts(whole, cuts, fitted)), columns=_HINDCAST)
    tables = {
        "retro_peels": table,
        "retro_rho": _rho(series, whole.grid.last_year),
        "retro_mase": _skill(whole, hindcasts),
        "retro_trajectories": series,
        "retro_quantities": _quantities(run, cuts, fitted, sample),
        "retro_hindcasts": hindcasts,
    }
    summary = {name: tables[f"retro_{name}"].to_dict("records") for name in ("peels", "rho", "mase")}
    messages = [*refits.left_out(table, "peels", "are left out of rho and MASE"), *_cautions(whole, fitted)]
    return refits.with_results(run, "retro", {"sampled": sample, **summary}, tables, messages)


def _cautions(whole: Model, fitted: Mapping[int, Peel]) -> Iterator[str]:
    for name, observation in whole.system.observations.items():
        years = row_years(observation, whole.grid)
        if years is None or years.max() < whole.grid.first_year:
            yield f"The rows of {name} have no dates within the model's years, so every peel keeps them all."
    if blind := [str(peel) for peel, found in fitted.items() if found.forecast is None]:
        yield f"Peels {', '.join(blind)} cannot be run on through the later years, and so have no hindcasts."


def _trajectories(run: Run, fitted: Mapping[int, Peel], column: str) -> pd.DataFrame:
    """Peel 0 is the whole fit. A peel's `forecast` row is the year after its last, with the real catch."""
    whole = run.table("trajectories")
    whole = whole[~whole["projected"].astype(bool)]
    parts = [whole[[*_SERIES, "year"]].assign(peel=0, value=whole[column], forecast=False)]
    for peel, found in fitted.items():
        parts += _of_peel(run.model, peel, found)
    table = pd.concat(parts, ignore_index=True)
    return table[~table["measure"].isin(_GIVEN)].reset_index(drop=True)


def _of_peel(whole: Model, peel: int, found: Peel) -> Iterator[pd.DataFrame]:
    """Each series, less any mean over years that the peel lacks."""
    grid, kept, values = whole.grid, found.series.shape[1], found.series
    if found.forecast is not None:
        values = np.column_stack([values, found.forecast[:, kept]])
    for name, row in zip(series_names(whole.system), values, strict=True):
        rows, (measure, season, _) = np.arange(len(row)), name
        late = times_pooled_past(whole.system.measures[measure], grid, grid.last_year - peel)[rows]
        lost = late[:, grid.seasons.index(season)] if season in grid.seasons else late.any(axis=1)
        columns = {"year": grid.first_year + rows, "peel": peel, "value": row, "forecast": rows == kept}
        yield pd.DataFrame(dict(zip(_SERIES, name, strict=True)) | columns)[~lost]


def _rho(series: pd.DataFrame, last_year: int) -> pd.DataFrame:
    whole = series[series["peel"] == 0][[*_SERIES, "year", "value"]].rename(columns={"value": "whole"})
    ends = series[(series["peel"] > 0) & (series["year"] >= last_year - series["peel"])].merge(whole)
    rows = []
    for name, own in ends[ends["whole"].abs() > 0].groupby(_SERIES, sort=False):
        parts = own[~own["forecast"]], own[own["forecast"]]
        rho = [mohns_rho(part["value"], part["whole"]) if len(part) else np.nan for part in parts]
        rows.append((*name, *rho, len(parts[0])))
    return pd.DataFrame(rows, columns=[*_SERIES, "rho", "forecast_rho", "peels"])


def _hindcasts(
    whole: Model, cuts: Mapping[int, Model], fitted: Mapping[int, Peel]
) -> Iterator[tuple[Any, ...]]:
    """Each value of the first year that a peel lacks, and the latest kept of its season, area and bin."""
    for name, observation in whole.system.observations.items():
        at_bins = isinstance(observation, NumbersAtBins) and isinstance(observation.measure, Standing)
        if not (at_bins or isinstance(observation, Index)):
            continue
        labels = observation.labels(whole.grid)
        rows = pd.DataFrame({"season": "year", "area": "all"} | labels)
        bins = [labels[key] for key in ("age", "size") if key in labels]
        rows = rows.assign(category=labels.get("category", "all"), bin=bins[0] if bins else np.nan)
        rows = rows.assign(observed=observation.observed).sort_values("year", kind="stable")
        in_peel = {peel: rows_kept(observation, cuts[peel].system.observations.get(name)) for peel in fitted}
        for cell, own in rows.groupby(_CELL, sort=False, dropna=False):
            for peel, found in fitted.items():
                kept = cuts[peel].system.observations.get(name, observation)
                year = whole.grid.last_year - peel + 1 + kept.reads_next_year()
                earlier = own["observed"][(own["year"] < year) & in_peel[peel][own["row"]]]
                for row in own[own["year"] == year].itertuples() if len(earlier) else ():
                    if name in found.hindcasts:
                        predicted = found.hindcasts[name][row.row]
                        yield name, peel, year, *cell, row.observed, predicted, earlier.iloc[-1]


def _skill(whole: Model, hindcasts: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, own in hindcasts.groupby("data_set", sort=False):
        values = own[["observed", "predicted", "naive"]].to_numpy(dtype=float).T
        logged = whole.system.observations[name].likelihood.needs_positive
        with np.errstate(divide="ignore"):
            rows.append((name, mase(*(np.log(values) if logged else values)), len(own)))
    return pd.DataFrame(rows, columns=["data_set", "mase", "predictions"])


def _quantities(
    run: Run, cuts: Mapping[int, Model], fitted: Mapping[int, Peel], sampled: bool
) -> pd.DataFrame:
    """`year` is the one that an indicator was read in, which moves with the peel."""
    columns = ["value", "se", *(["q05", "median", "q95", "mean"] if sampled else [])]
    whole = {column: run.table("quantities")[column].to_numpy() for column in columns}
    parts = []
    for peel, model in ({0: run.model} | {peel: cuts[peel] for peel in fitted}).items():
        years = [
            model.grid.first_year + found.rows[1] - 1
            if isinstance(found, MeasureAt) and found.rows
            else np.nan
            for found in model.system.indicators.values()
        ]
        labels = {"peel": peel, "name": list(model.system.indicators), "year": years}
        parts.append(pd.DataFrame(labels | (fitted[peel].indicators if peel else whole)))
    return pd.concat(parts, ignore_index=True)
