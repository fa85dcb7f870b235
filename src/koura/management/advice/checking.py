"""Whether draws from a fit's covariance can stand for its uncertainty.

Where the posterior lies along a curved ridge, as under heavy fishing, such draws leave it, and give a stock
that is nothing like the one that was fitted.
"""

import attrs
import numpy as np

from koura.framework.components.measure import Standing
from koura.framework.language.model import Model
from koura.management.advice.declared import Status
from koura.management.advice.ensemble import Ensemble, extended
from koura.management.advice.standing import biomass_of_each
from koura.reports.series import status_series
from koura.runs.draws import over_draws

_MOST_SHIFT = 0.2  # of the median, as a share of the 80% interval: about half a standard error
_WIDTHS = 0.6, 1.6  # of that interval, over the delta method's
_SLIGHT = 0.02  # a difference in ln(biomass) that never matters


def checked(model: Model, ensemble: Ensemble) -> Ensemble:
    """With a `fault` if the last year's biomass in the draws is unlike the delta method's."""
    if ensemble.near is None or (status := status_of(model)) is None:
        return ensemble
    judged = model.with_system(others=model.system.others | {"status": {"status": status}})
    values = np.concatenate([ensemble.values, ensemble.near])
    found = over_draws(judged, biomass_of_each, (), (values,), "Checking the draws", None)["biomass"]
    drawn, near = np.split(found, [len(ensemble.values)])
    with np.errstate(all="ignore"):
        points = np.nanquantile([drawn, extended(near)], [0.1, 0.5, 0.9], axis=1)
        low, middle, high = np.log(points)
        width = high - low
        centred = abs(middle[0] - middle[1]) <= _MOST_SHIFT * width[1] + _SLIGHT
        if centred and _WIDTHS[0] * width[1] - _SLIGHT <= width[0] <= _WIDTHS[1] * width[1] + _SLIGHT:
            return ensemble
        own, delta = (f"{one[0]:.2f} to {one[2]:.2f}" for one in (points / near[0]).T)
    fault = (
        f"draws from the fit's covariance do not reproduce the fit: 80% of them put the last year's biomass "
        f"at {own} times its estimate, and the delta method at {delta}. Use `koura sample`"
    )
    return attrs.evolve(ensemble, fault=fault)


def status_of(model: Model) -> Status | None:
    """As declared, with its defaults filled in."""
    system, status = model.system, model.components.get("status") or Status()
    assert isinstance(status, Status)
    if not system.fleets:
        return None
    held = getattr(system.references[status.target], "held_fleets", ())
    status = attrs.evolve(
        status, fleets=status.fleets or tuple(name for name in system.fleets if name not in held)
    )
    if status.biomass:
        return status
    spawners = {one for process in system.processes.values() if (one := getattr(process, "spawners", None))}
    if len(spawners) == 1:
        return attrs.evolve(status, biomass=spawners.pop())
    if series := status_series(system):
        return attrs.evolve(status, biomass=system.measures[series.measure], season=series.season)
    unnamed = (found for found in model.components.values() if isinstance(found, Standing))
    return next((attrs.evolve(status, biomass=found) for found in unnamed), None)
