"""The arithmetic of one step's fishing. Rates are [fleet, area], and `prepared` is a fishing process's."""

import jax.numpy as jnp

from koura.framework.components.arrays import Array, Arrays

TINY = 1e-30  # keeps an empty stock's rate finite


def per_cell(by_fleet_and_area: Array) -> Array:
    return by_fleet_and_area[:, :, None, None]


def landable(numbers: Array, prepared: Arrays) -> Array:
    """What each fleet would land at a rate of 1."""
    return jnp.sum(prepared["landed"] * numbers[None], axis=(2, 3))


def rates_wanted(vulnerable: Array, prepared: Arrays) -> Array:
    """Before any cap."""
    from_catch = (
        prepared["catch"] / (vulnerable + TINY) if "catch" in prepared else jnp.zeros_like(vulnerable)
    )
    return from_catch + prepared.get("harvest_rate", 0.0)


def killing(rate: Array, prepared: Arrays) -> Array:
    """[area, category, bin]: the share killed (Pope) or F (Baranov), of all fleets together."""
    return jnp.sum(per_cell(rate) * prepared["dead"], axis=0)


def pope_hazard(rate: Array, prepared: Arrays) -> Array:
    """[fleet, area, category, bin]: -ln(1 - share killed), divided as the deaths are."""
    killed = killing(rate, prepared)[None]
    small = killed < 1e-6
    per_death = jnp.where(small, 1 + killed / 2, -jnp.log1p(-killed) / jnp.where(small, 1.0, killed))
    return per_cell(rate) * prepared["dead"] * per_death


def mean_survival(total: Array) -> Array:
    """(1 - exp(-Z)) / Z."""
    small = total < 1e-6
    return jnp.where(small, 1 - total / 2, -jnp.expm1(-total) / jnp.where(small, 1.0, total))


def log_shortfall(asked: Array, taken: Array) -> Array:
    """ln(asked / taken), which stays finite where either is zero."""
    floor = 1e-12 * asked + TINY
    return jnp.log((asked + floor) / (taken + floor))
