"""SAM's own example: North Sea cod."""

from pathlib import Path

import numpy as np
import pandas as pd
from outside import Finding, Outside, written

import koura
from koura.framework.language.model import Model

OBJECTIVE = 145.5167  # with every constant, of the logarithms of the data
_F, _FITTED = "fleet.all.vulnerability.deviations", ("catch_at_age", "IBTS_Q1", "IBTS_Q3")
# In SAM's order: each of its parameters, and the addresses that Koura's estimates of it begin with.
PARAMETERS = {
    "logFpar": [f"observation.{name}.q" for name in _FITTED[1:]],
    "logSdLogFsta": [f"{_F}.sd"],
    "logSdLogN": ["process.recruitment.strength.deviations.sd", "process.survival.sd"],
    "logSdLogObs": [f"observation.{name}.likelihood.sd" for name in _FITTED],
    "itrans_rho": [f"{_F}.bin_rho"],
    "logScale": ["parameter.catch_scale"],
}
SERIES = {"SSB": "ln_ssb", "recruits": "ln_recruits", "Fbar": "ln_fbar"}


def gaps(run: koura.Run, data: Path) -> dict[str, float]:
    """The largest differences from SAM, as shares of its values, except for that of the objective."""
    theirs, yearly = (pd.read_csv(data / f"expected_{name}.csv") for name in ("parameters", "by_year"))
    names = [
        name
        for kind in theirs["name"].unique()
        for address in PARAMETERS[kind]
        for name in run.parameters.index
        if name.startswith(address)
    ]
    natural = np.where(theirs["name"] == "itrans_rho", np.tanh(theirs["value"]), np.exp(theirs["value"]))
    rows = [(measure, year) for measure in SERIES for year in yearly["year"]]
    series = run.table("trajectories").set_index(["measure", "year"]).loc[rows]
    values = np.exp(np.concatenate([yearly[column] for column in SERIES.values()]))
    errors = values * np.concatenate([yearly[f"{column}_se"] for column in SERIES.values()])
    last = [len(yearly) - 1, -1]
    indicators = run.quantities.loc[["SSB_2015", "Fbar_2015"]]

    def largest(ours: pd.Series, expected: np.ndarray) -> float:
        return float(np.abs(ours.to_numpy() / expected - 1).max())

    both = pd.concat([series, indicators])
    return {
        "objective": abs(run.summary["marginal"]["of_logarithms"] - OBJECTIVE),
        "parameters": largest(run.parameters["value"][names], natural),
        "yearly": largest(both["value"], np.append(values, values[last])),
        "errors": largest(both["se"], np.append(errors, errors[last])),
    }


def same_fit(model: Model, data: Path) -> Finding:
    run = koura.fit(model)
    if not run.converged:
        return Finding("not converged", False)
    found, allowed = gaps(run, data), {"objective": 5e-5, "parameters": 1e-3, "yearly": 1e-3, "errors": 0.02}
    text = (
        f"Objective {run.summary['marginal']['of_logarithms']:.4f}; 34 parameters within "
        f"{found['parameters']:.1e}; yearly SSB, recruits and Fbar within {found['yearly']:.1e}, and their "
        f"standard errors within {found['errors']:.1e}"
    )
    return Finding(text, all(found[what] <= allowed[what] for what in allowed))


MODELS = [
    Outside(
        name="north_sea_cod",
        against="SAM",
        folder="sam/north_sea_cod",
        load=written("north_sea_cod.toml"),
        refitted=same_fit,
    )
]
