"""The tidy tables of a fitted model."""

from typing import Any

import numpy as np
import pandas as pd

from koura.estimators.result import Mode
from koura.framework.describing.words import written
from koura.framework.language.model import Model
from koura.runs.outputs import series_names
from koura.runs.wording import indicator_title, indicator_units

MANY_STATES = 200


def has_many_states(mode: Mode) -> bool:
    """Whether so many parameters are integrated that work on each pair of them would outweigh the fit."""
    return mode.integrated is not None and bool(mode.integrated.sum() > MANY_STATES)


def parameter_table(model: Model, mode: Mode) -> pd.DataFrame:
    table = pd.DataFrame(
        {"name": list(mode.names), "value": mode.values, "se": mode.se, "at_bound": mode.at_bound}
    )
    for column in ("start", "lower", "upper", "phase"):
        table[column] = [getattr(estimate, column) for estimate in model.estimates]
    table["prior"] = [written(estimate.prior) if estimate.prior else "" for estimate in model.estimates]
    return table


def correlation_table(mode: Mode) -> pd.DataFrame:
    """Each pair once, but for those of two among many states. `correlation_matrix` gives them all."""
    names, listed = np.array(mode.names, dtype=object), np.ones(len(mode.names), dtype=bool)
    if mode.integrated is not None and has_many_states(mode):
        listed = ~mode.integrated
    first, second = np.nonzero(np.triu(listed[:, None] | listed, k=1))
    with np.errstate(all="ignore"):
        correlation = mode.covariance[first, second] / (mode.se[first] * mode.se[second])
    table = pd.DataFrame({"first": names[first], "second": names[second], "correlation": correlation})
    return table.dropna().reset_index(drop=True)


def quantity_table(model: Model, **columns: np.ndarray) -> pd.DataFrame:
    """`columns` are [indicator]."""
    indicators = model.system.indicators
    return pd.DataFrame(
        {
            "name": list(indicators),
            **columns,
            "unit": list(indicator_units(model.system).values()),
            "title": [indicator_title(model.system, found) for found in indicators.values()],
        }
    )


def trajectory_table(model: Model, **columns: np.ndarray) -> pd.DataFrame:
    """`columns` are [series, year]. Years after the model's last are `projected`."""
    names, years = series_names(model.system), np.array(model.grid.years)
    table = pd.DataFrame(
        np.repeat(np.reshape(names, (-1, 3)), len(years), axis=0), columns=["measure", "season", "area"]
    )
    table.insert(1, "year", np.tile(years, len(names)))
    return table.assign(
        **{name: np.ravel(values) for name, values in columns.items()},
        projected=table["year"] > model.grid.last_year,
    )


def fit_table(model: Model, name: str, fit: dict[str, Any]) -> pd.DataFrame:
    """One row for each observed value. `spread` is the likelihood's sd, or its effective sample size."""
    observation = model.system.observations[name]
    repeats = observation.observed.size // len(observation.observed)
    table = pd.DataFrame(observation.labels(model.grid)).assign(
        observed=observation.observed.ravel(),
        expected=np.ravel(fit["expected"]),
        spread=np.repeat(fit["spread"], repeats),
        residual=np.ravel(fit["residual"]),
    )
    return table[np.repeat(observation.used > 0, repeats)].reset_index(drop=True)


def data_set_summary(table: pd.DataFrame, fit: dict[str, Any]) -> dict[str, Any]:
    """The standard deviation (SDNR) and median size (MAR) of normalised residuals, and any closed forms."""
    residuals = table["residual"].dropna()
    closed = {key: np.squeeze(value) for key, value in fit["derived"].items()}
    return {"count": len(residuals), "sdnr": residuals.std(), "mar": residuals.abs().median(), **closed}
