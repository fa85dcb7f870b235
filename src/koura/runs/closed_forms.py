"""Which indicators use a q or an sd that was found in closed form, and so have no standard error."""

import numpy as np

from koura.framework.components.indicator import FormulaIndicator, Indicator
from koura.framework.language.model import Model


def without_closed_forms(model: Model, errors: np.ndarray) -> np.ndarray:
    """The indicators' standard errors [indicator], with NaN for each that uses a closed form.

    The delta method sees only how such a value follows the estimates, and not its own sampling error.
    That is most of the error of a q where the stock's size is well known, and all of that of an sd.
    """
    closed = {
        f"observation.{name}.{key}"
        for name, observation in model.system.observations.items()
        for key in observation.closed_forms()
    }
    known: dict[str, bool] = {}

    def uses_one(indicator: Indicator) -> bool:
        if indicator.address not in known:
            named = indicator.parsed.names if isinstance(indicator, FormulaIndicator) else ()
            known[indicator.address] = not closed.isdisjoint(named) or any(map(uses_one, indicator.inputs()))
        return known[indicator.address]

    return np.where([uses_one(found) for found in model.system.indicators.values()], np.nan, errors)
