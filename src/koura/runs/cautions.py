"""What a model's components say about a vector of estimates, for the reader of any result."""

import numpy as np

from koura.framework.components.conditions import Conditions
from koura.framework.language.model import Model


def cautions_at(model: Model, values: np.ndarray) -> list[str]:
    binder = model.binder(values)
    with np.errstate(all="ignore"):
        return [
            f"{found.address}.{key}".rstrip(".") + f": {cause}."
            for found in model.components.values()
            if not isinstance(found, Conditions)
            for key, cause in binder.bind(found).cautions(binder.grid)
        ]
