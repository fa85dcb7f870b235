"""A model's results at one vector of estimates."""

from typing import Any

import jax
import numpy as np

from koura.framework.language.model import Model
from koura.runs.outputs import outputs


def evaluate(model: Model, values: np.ndarray, projection: int = 0) -> dict[str, Any]:
    """`outputs`, in numpy."""
    return jax.device_get(model.compiled(outputs)(np.asarray(values, dtype=float), np.int32(projection)))
