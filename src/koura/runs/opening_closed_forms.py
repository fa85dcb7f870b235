"""Closed forms in a model that integrates: each becomes a parameter, started at its closed-form value.

The value that fits best for one set of deviations is not the one that fits best over all of them.
"""

import math
from typing import Any

import jax
import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.components.observation import Observation
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System
from koura.framework.language.model import Model


def opened_closed_forms(model: Model) -> list[tuple[str, Any]]:
    """Changes by address; none unless the model integrates and has closed forms."""
    closed = {name: keys for name, seen in model.system.observations.items() if (keys := _closed_keys(seen))}
    if not (model.integrates and closed):
        return []
    found = jax.device_get(model.compiled(_closed_forms)(model.start))
    changes: list[tuple[str, Any]] = []
    for name, keys in closed.items():
        for key in keys:
            starts = np.ravel(found[name][key])
            usable = np.isfinite(starts) & (starts > 0)  # `koura check` explains any that is not
            starts = np.where(usable, starts, 1.0)
            changes += _as_parameter(model, model.system.observations[name], key, starts.tolist())
    return changes


def _closed_keys(observation: Observation) -> list[str]:
    return [
        *observation.likelihood.closed_forms(),
        *(["q"] if isinstance(getattr(observation, "q", None), str) else []),
    ]


def _closed_forms(system: System, values: Array) -> dict[str, dict[str, Array]]:
    evaluation = Evaluation(system, values)
    return {name: evaluation.sample(name).derived for name in system.observations}


def _as_parameter(model: Model, observation: Any, key: str, starts: list[float]) -> list[tuple[str, Any]]:
    """On the log scale unless it has a prior, since that is where a closed form is flat."""
    address = f"{observation.address}.q" if key == "q" else f"{observation.likelihood.address}.{key}"
    written = model.document.tree["observation"][observation.name]
    gone = [
        f"{observation.address}.{own}"
        for own in ("q_prior", "q_bounds", "q_weights")
        if key == "q" and own in written
    ]
    prior, bounds = (written.get("q_prior"), observation.q_bounds) if key == "q" else (None, None)
    scale = (lambda value: value) if prior else (lambda value: math.log(value) if value else -math.inf)
    extra = ({"bounds": [scale(end) for end in bounds]} if bounds else {}) | (
        {"prior": prior} if prior else {}
    )
    cells = [{"start": scale(float(np.clip(start, *bounds or (0, None))))} | extra for start in starts]
    number: dict[str, Any] = cells[0]
    if len(cells) > 1:
        areas = [model.grid.areas[at] for at in np.unique(observation.places.area)]
        unseen = dict.fromkeys(model.grid.areas, scale(1.0))
        number = {"by": "area"} | unseen | dict(zip(areas, cells, strict=True))
    if prior:
        return [("remove", gone), (address, number)]
    shared = f"parameter.ln_{key}_{observation.name}"
    return [("remove", gone), (shared, number), (address, f"exp({shared})")]
