"""What a fit with integrated parameters adds to a run: its marginal likelihood and AIC."""

import math
from typing import Any

import numpy as np

from koura.estimators.result import Mode
from koura.framework.language.model import Model

VOLUME = "laplace"  # the label of ln det(H) / 2 among the objective's terms


def volume_term(mode: Mode) -> dict[str, float]:
    return {VOLUME: mode.volume} if mode.volume else {}


def marginal_entry(model: Model, mode: Mode, found: dict[str, Any]) -> dict[str, Any]:
    """`found` is the model's `outputs`. Priors and penalties are left out."""
    if mode.integrated is None or not np.isfinite(mode.objective):
        return {}
    count = int(mode.integrated.sum())
    joint = sum(found["terms"][label] + constant for label, constant in found["constants"].items())
    total = float(joint + mode.volume - count / 2 * math.log(2 * math.pi))
    binder, parameters = model.binder(mode.values), sum(one.phase > 0 for one in model.estimates) - count
    jacobian = sum(
        binder.bind(seen.weight).item() * np.log(seen.observed[seen.used > 0]).sum()
        for seen in model.system.observations.values()
        if seen.likelihood.needs_positive
    )
    return {
        "marginal": {
            "negative_log_likelihood": total,
            "of_logarithms": total - float(jacobian),
            "aic": 2 * total + 2 * parameters,
            "parameters": parameters,
            "integrated": count,
        }
    }
