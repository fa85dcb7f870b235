"""Where vulnerability changes by year, as a state-space model's F does, a harvest rate alone says little.

A rate is carried from one year's conditions to another's so that rate x peak vulnerability stays the same.
"""

import jax.numpy as jnp

from koura.framework.components.arrays import Array, varies
from koura.framework.components.fleet import Fleet
from koura.framework.engine.binder import Binder
from koura.framework.engine.evaluation import Evaluation


def peak_of(fleet: Fleet) -> Array:
    """[year, season, area]: a bound fleet's highest vulnerability. Any axis may have length 1."""
    return jnp.max(fleet.vulnerability, axis=(3, 4))


def peak_under(binder: Binder, fleet: str) -> Array:
    return peak_of(binder.bind(binder.system.fleets[fleet]))


def changing_peaks(evaluation: Evaluation) -> dict[str, Array]:
    """In the model's years, for each fleet whose vulnerability changes over them."""
    binder = evaluation.binder_for("history")
    fleets = binder.bind(evaluation.system.fleets)
    return {name: peak_of(fleet) for name, fleet in fleets.items() if varies(fleet.vulnerability, "year")}


def carried(rate: Array, old_peak: Array, new_peak: Array) -> Array:
    return rate * jnp.where(new_peak > 0, old_peak / jnp.where(new_peak > 0, new_peak, 1.0), 1.0)
