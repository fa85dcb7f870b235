"""Floors and steps that have a gradient everywhere."""

import jax
import jax.numpy as jnp

from koura.framework.components.arrays import Array


def levelled_off(value: Array, least: Array) -> Array:
    """Below `least` it falls smoothly towards zero, and stays above."""
    return jnp.where(value < least, least**2 / (2 * least - jnp.minimum(value, least)), value)


def soft_step(value: Array, steepness: float) -> Array:
    """Near 0 below zero and near 1 above it, as Stock Synthesis joins two curves."""
    return jax.nn.sigmoid(steepness * value / (1 + jnp.abs(value)))
