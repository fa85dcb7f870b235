"""Fits a maturity ogive: the `logistic` curve of a model, with binomial errors."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from koura.errors import InputError, Problem, Problems, nearest
from koura.framework.engine.target import Target
from koura.framework.tables import Table, fold_label
from koura.framework.tables.given import Source
from koura.jobs.progress import Progress
from koura.preparation.inference import Sampling, estimate
from koura.preparation.maturity.fitted import LOG_19, PER_GROUP, Ogive
from koura.preparation.records import open_records, read_labels, refuse_rows, screen

_NARROWEST = 1e-3  # `to_95`, as a share of the sd of the sizes
_LEAST_SCALE = 0.01


def ogive(
    records: Source,
    x: str,
    y: str,
    *,
    mature: str | Sequence[str] | None = None,
    by: str | None = None,
    count: str | None = None,
    estimate_scale: bool = False,
    drop_incomplete: bool = False,
    sample: bool = False,
    draws: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Ogive:
    """Fit the share that is mature as a logistic curve of size or age, for each level of `by`.

    `records` is a path or a data frame. `x` names its column of sizes, and `y` that of stages, of which
    `mature` lists those that count as mature; without `mature`, `y` holds 0 or 1. `count` names a column
    of the number of animals in each row. With `estimate_scale` the curve may level off below 1.
    """
    if draws is not None and not sample:
        raise InputError(Problem("", "draws", "only NUTS makes draws; ask for it too."))
    table, warnings = screen(open_records(records), [x, y, *filter(None, (by, count))], drop_incomplete)
    stages = _stages(table, y, [mature] if isinstance(mature, str) else mature)
    frame = _read_animals(table, x, y, by, count, stages)
    groups = frame["group"].cat.categories.rename(table.find(by) if by else "group")
    target = _target(frame, groups, estimate_scale)
    mode, found = estimate(target, Sampling(draws, seed) if sample else None, progress)
    warnings += found.pop("messages")
    for group, midpoint in zip(groups, found["values"], strict=False):
        low, high = frame.loc[frame["group"] == group, "x"].agg(["min", "max"])
        if not low <= midpoint <= high:
            warnings.append(
                f"The midpoint for {group}, {midpoint:.4g}, is outside the sizes measured, "
                f"{low:g} to {high:g}."
            )
    return Ogive(
        file=table.file,
        messages=tuple(warnings),
        x=table.find(x),
        y=table.find(y),
        stages=stages,
        estimate_scale=estimate_scale,
        records=frame,
        log_likelihood=-float(mode.objective),
        groups=groups,
        **found,
    )


def _stages(table: Table, y: str, mature: Sequence[str] | None) -> dict[str, bool]:
    """Whether each stage in the records is mature."""
    found = [str(stage) for stage in read_labels(table, y).categories]
    if mature is None:
        if not set(found) <= {"0", "1"}:
            cause = f"holds more than 0 and 1, so say which stages are `mature`. {nearest('', found)}"
            raise InputError(table.problem(None, y, cause))
        return {stage: stage == "1" for stage in found}
    for stage in mature:
        if fold_label(stage) not in map(fold_label, found):
            raise InputError(table.problem(None, y, f"no record has {stage!r}. {nearest(stage, found)}"))
    return {stage: fold_label(stage) in map(fold_label, mature) for stage in found}


def _read_animals(
    table: Table, x: str, y: str, by: str | None, count: str | None, stages: dict[str, bool]
) -> pd.DataFrame:
    """A row for each group and size, with its `animals` and how many of them are `mature`."""
    problems, columns = Problems(), dict[str, Any](animals=1.0)
    with problems.catching():
        columns["group"] = (
            read_labels(table, by).rename_categories(str) if by else pd.Categorical(["all"] * len(table))
        )
    with problems.catching():
        columns["x"] = table.numbers(x, minimum=0)
    if count:
        with problems.catching():
            columns["animals"] = table.numbers(count, minimum=0)
            refuse_rows(table, columns["animals"] % 1 > 0, count, "must be a whole number of animals.")
    problems.raise_any()
    frame = pd.DataFrame(columns)
    frame["mature"] = frame["animals"] * np.array(list(stages.values()))[read_labels(table, y).codes]
    frame = frame.groupby(["group", "x"], observed=True, as_index=False).sum()
    for group, own in frame.groupby("group", observed=True):
        if cause := _why_no_ogive(own["x"], own["mature"], own["animals"] - own["mature"]):
            problems.add(table.problem(None, y, f"{f'for {group}, ' if by else ''}{cause}"))
    problems.raise_any()
    return frame[frame["animals"] > 0].reset_index(drop=True)


def _why_no_ogive(sizes: pd.Series, mature: pd.Series, immature: pd.Series) -> str | None:
    if not (mature.any() and immature.any()):
        state = "immature" if mature.any() else "mature"
        return f"no animal is {state}. Check which stages are `mature`, or leave those records out."
    if np.average(sizes, weights=mature) <= np.average(sizes, weights=immature):
        return "the mature animals are no larger than the rest. Check which stages are `mature`."
    if (largest := sizes[immature > 0].max()) <= (least := sizes[mature > 0].min()):
        return (
            f"no immature animal is above {largest:g} and no mature one below {least:g}, so the records "
            "give no width for the ogive. Pool them with others, or use a knife_edge curve."
        )
    return None


def _target(frame: pd.DataFrame, groups: pd.Index, estimate_scale: bool) -> Target:
    """Parameters are [PER_GROUP, group], flattened."""
    group = frame["group"].cat.codes.to_numpy(int)
    x, animals, mature = frame[["x", "animals", "mature"]].to_numpy(float).T

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.bincount(group, weights * values) / np.bincount(group, weights)

    midway = (mean(x, mature) + mean(x, animals - mature)) / 2
    spread, ones = np.sqrt(mean((x - mean(x, animals)[group]) ** 2, animals)), np.ones(len(groups))
    return Target(
        function=_with_plateau if estimate_scale else _rising_to_one,
        data=(x, mature, animals - mature, group),
        names=tuple(f"{name}[{label}]" for name in PER_GROUP for label in groups),
        start=np.concatenate([midway, spread, (0.8 if estimate_scale else 1.0) * ones]),
        lower=np.concatenate([-np.inf * ones, _NARROWEST * spread, _LEAST_SCALE * ones]),
        upper=np.concatenate([np.inf * ones, np.inf * ones, ones]),
        phase=np.repeat([1, 1, int(estimate_scale)], len(groups)),
    )


def _rising_to_one(values: Any, data: Any) -> Any:
    x, mature, immature, group = data
    midpoint, to_95, _ = values.reshape(3, -1)[:, group]
    logit = LOG_19 * (x - midpoint) / to_95
    return -jnp.sum(mature * jax.nn.log_sigmoid(logit) + immature * jax.nn.log_sigmoid(-logit))


def _with_plateau(values: Any, data: Any) -> Any:
    x, mature, immature, group = data
    midpoint, to_95, scale = values.reshape(3, -1)[:, group]
    logit = LOG_19 * (x - midpoint) / to_95
    rest = 1 - scale + scale * jax.nn.sigmoid(-logit) + 1e-100
    return -jnp.sum(mature * (jnp.log(scale) + jax.nn.log_sigmoid(logit)) + immature * jnp.log(rest))
