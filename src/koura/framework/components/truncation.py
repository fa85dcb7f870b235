"""Normal distributions that are cut off at bounds."""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from koura.framework.components.arrays import Array


def log_mass_within(bounds: tuple[float, float], mean: Array, sd: Array) -> Array:
    lower, upper = (ndtr((end - mean) / sd) if math.isfinite(end) else float(end > 0) for end in bounds)
    return jnp.log(upper - lower)


def draw_within(
    bounds: tuple[float, float], mean: np.ndarray, sd: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    drawn = random.normal(mean, sd)
    if (outside := (drawn < bounds[0]) | (drawn > bounds[1])).any():
        from scipy.stats import truncnorm  # slow to import, and seldom needed

        ends = ((end - mean[outside]) / sd[outside] for end in bounds)
        drawn[outside] = truncnorm.rvs(*ends, mean[outside], sd[outside], random_state=random)
    return drawn
