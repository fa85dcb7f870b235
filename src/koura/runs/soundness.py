"""Whether a model's mode is an answer. The lowest point of the objective may be none."""

import attrs
import numpy as np

from koura.errors import listed, ranges
from koura.estimators.result import Mode
from koura.framework.engine.target import Target
from koura.framework.language.model import Model
from koura.runs.collapse import collapsed_sds
from koura.runs.evaluating import evaluate

MOST = 0.5  # of an area's recorded catch


def judged(model: Model, mode: Mode, target: Target | None = None, years: int | None = None) -> Mode:
    """The mode, or an unsound one with no errors if an sd has collapsed or most of the catch is not taken.

    The reasons replace the estimator's messages, whose advice would mislead. `target` is the one that was
    fitted, where that is not the model's own, and `years` is how many it covered, if not all.
    """
    if not np.isfinite(mode.max_gradient) or not mode.sound:
        return mode
    faults = [*unsupplied(model, mode.values, years), *collapsed_sds(model, mode, target)]
    if not faults:
        return mode
    return attrs.evolve(
        mode,
        converged=False,
        sound=False,
        messages=tuple(faults),
        se=np.full_like(mode.se, np.nan),
        covariance=np.full_like(mode.covariance, np.nan),
    )


def unsupplied(model: Model, values: np.ndarray, years: int | None = None) -> list[str]:
    """A message if, in any area, the stock supplies less than half of the recorded catch."""
    if not model.system.fleets:
        return []
    grid, found = model.grid, evaluate(model, values)["findings"]["fleet"]
    rows = slice(years or grid.year_count)
    places = {"": slice(None)} | {f" in {area}": slice(at, at + 1) for at, area in enumerate(grid.areas)}
    for where, areas in places.items():
        taken, missed = (found[kind][rows, areas].sum(axis=1) for kind in ("catch", "catch_not_taken"))
        if missed.sum() > MOST * (asked := taken.sum() + missed.sum()):
            short = ranges(np.array(grid.years)[np.flatnonzero(missed > 0)])
            return [
                f"This fit is no answer: the stock supplies only {100 * taken.sum() / asked:.2g}% of the "
                f"recorded catch{where}, and falls short in {short}. {_remedy(model, values)}"
            ]
    return []


def _remedy(model: Model, values: np.ndarray) -> str:
    limited = [
        estimate.name
        for estimate, value in zip(model.estimates, values, strict=True)
        if estimate.phase > 0 and value >= estimate.upper
    ]
    larger = (
        f"raise the upper bounds of {listed(limited)}"
        if limited
        else "give the stock's size a larger start, bounds or prior, and check that the fleets select animals"
    )
    return (
        f"Check the units: a catch in weight must be in {model.system.population.weight_unit}, like the "
        f'stock, and one in numbers needs `counted_in = "numbers"`. If they are right, {larger}.'
    )
