"""The tidy tables of an evaluation. `results` is always [draw, situation, region, indicator]."""

import functools
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from koura.framework.language.model import Model
from koura.management.mse.draws import Draws
from koura.management.mse.study import Study
from koura.runs.summarising import QUANTILES

_BESIDE_RANKS = ("mean_catch", "mean_cpue", "aav", "rebuild_years")


def performance_table(study: Study, situations: pd.DataFrame, results: np.ndarray) -> pd.DataFrame:
    """The mean of each indicator over the draws, for each situation and region."""
    regions = [region.name for region in study.regions]
    table = situations.loc[situations.index.repeat(len(regions))].reset_index()
    means = results.mean(axis=0).reshape(len(table), -1)
    return table.assign(region=regions * len(situations), **dict(zip(study.indicators, means.T, strict=True)))


def spread_table(study: Study, situations: pd.DataFrame, results: np.ndarray) -> pd.DataFrame:
    """Quantiles over the draws."""
    levels = [situations.index, [region.name for region in study.regions], list(study.indicators)]
    index = pd.MultiIndex.from_product(levels, names=["situation", "region", "indicator"])
    # One situation at a time, so that the table of results is never copied whole.
    quantiles = [np.quantile(one, list(QUANTILES.values()), axis=0) for one in results.swapaxes(0, 1)]
    columns = np.moveaxis(np.array(quantiles), 1, -1).reshape(len(index), -1)
    return pd.DataFrame(columns, index, list(QUANTILES)).dropna().reset_index()


def criteria_met(study: Study, results: np.ndarray) -> dict[str, np.ndarray]:
    """By criterion, [draw, situation]."""
    lookup = functools.partial(_indicator, study, results)
    return {name: found.evaluate(lookup, np) > 0 for name, found in study.conditions.items()}


def _indicator(study: Study, results: np.ndarray, name: str) -> np.ndarray:
    region, position = study.locate(name)
    return results[:, :, region, position]


def ranking_table(study: Study, situations: pd.DataFrame, results: np.ndarray) -> pd.DataFrame:
    """By the probability of meeting all the criteria in the same run, and then by mean catch."""
    table = situations[["strategy", "rule"]].reset_index()
    if met := criteria_met(study, results):
        joint = np.all(list(met.values()), axis=0).mean(axis=0)
        table = table.assign(joint=joint, joint_se=np.sqrt(joint * (1 - joint) / len(results)))
        table = table.assign(**{name: runs.mean(axis=0) for name, runs in met.items()})
    shown = [name for name in _BESIDE_RANKS if study.region.target is not None or name != "rebuild_years"]
    table = table.assign(**{name: _indicator(study, results, name).mean(axis=0) for name in shown})
    table = table.sort_values([*(["joint"] if met else []), "mean_catch"], ascending=False, kind="stable")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table.reset_index(drop=True)


def effects_table(study: Study, performance: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """For each level of each key, the means over all levels of the others."""
    columns, indicators = ["strategy", "key", "level", "region"], list(study.indicators)
    frames = [
        performance.assign(key=key, level=performance[key]).groupby(columns, sort=False)[indicators].mean()
        for key in keys
    ]
    return pd.concat(frames).reset_index() if frames else pd.DataFrame(columns=[*columns, *indicators])


def trajectory_table(
    model: Model, study: Study, chosen: Sequence[int], samples: dict[int, dict[str, Any]]
) -> pd.DataFrame:
    """Some draws of some situations, from the model's last year on. `samples` come from `simulate`."""
    years, regions = model.grid.years[model.grid.year_count - 1 :], [region.name for region in study.regions]
    rows, frames = np.asarray(chosen) - 1, []
    for draw, found in samples.items():
        levels = [[draw + 1], years, chosen, regions]
        index = pd.MultiIndex.from_product(levels, names=["draw", "year", "situation", "region"])
        columns = {}
        for name in ("tac", "catch", "cpue"):
            later = found["series"][name]
            first = np.broadcast_to(found["start"][name], later.shape[1:])
            columns[name] = np.concatenate([first[None], later])[:, rows].ravel()
        target = np.broadcast_to(found["start"]["target"], (len(years), len(rows), len(regions))).ravel()
        frames.append(pd.DataFrame(columns | {"target": target}, index))
    return pd.concat(frames).reset_index()


def parameter_table(model: Model, draws: Draws) -> pd.DataFrame:
    quantiles = np.quantile(draws.values, list(QUANTILES.values()), axis=0).reshape(len(QUANTILES), -1)
    names = [estimate.name for estimate in model.estimates]
    return pd.DataFrame(
        {"name": names, "source": draws.sources, **dict(zip(QUANTILES, quantiles, strict=True))}
    )


def runs_file(
    model: Model,
    study: Study,
    situations: pd.DataFrame,
    results: np.ndarray,
    values: np.ndarray,
    draws: np.ndarray,
) -> bytes:
    """NetCDF of every run's indicators, in single precision, and every draw's parameters."""
    import xarray as xr

    axes = ("draw", "situation", "region")
    variables: dict[str, Any] = {
        name: (axes, results[..., at], {"long_name": title})
        for at, (name, title) in enumerate(study.indicators.items())
    }
    encoding = {name: {"dtype": "float32", "zlib": True, "complevel": 1} for name in variables}
    coordinates: dict[str, Any] = {
        "draw": draws + 1,
        "situation": situations.index.to_numpy(),
        "region": [region.name for region in study.regions],
        **{name: ("situation", situations[name].to_numpy(dtype=str)) for name in ("strategy", "rule")},
    }
    if model.estimates:
        variables["parameters"] = ("draw", "parameter"), values
        coordinates["parameter"] = [estimate.name for estimate in model.estimates]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.nc"
        xr.Dataset(variables, coordinates).to_netcdf(path, engine="h5netcdf", encoding=encoding)
        return path.read_bytes()
