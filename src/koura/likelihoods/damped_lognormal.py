from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, setting
from koura.framework.components.sample import Sample
from koura.likelihoods.values import OfValues

_LARGEST = 1e6  # draw, as a multiple of the prediction
_STEPS = 30


@component("damped_lognormal")
class DampedLognormal(OfValues):
    """A lognormal that stays finite when the prediction is zero, as a catch's may be early in a fit.

    ln s + ln((1 + c) observed / (expected + c observed))^2 / (2 s^2)

    Methot & Wetzel (2013).
    """

    needs_positive = True

    damping: float = setting("c.", float, 0.1, valid=POSITIVE)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.sd_is == "cv":
            yield "sd_is", "it takes the sd of the logarithm; a table's CVs can be given with `error_is`"

    def errors(self, sample: Sample) -> Array:
        return jnp.log((1 + self.damping) / (sample.expected / sample.observed + self.damping))

    def sd_from(self, kind: str, given: np.ndarray, observed: np.ndarray) -> np.ndarray:
        return (
            given if kind == "sd" else np.sqrt(np.log1p((given if kind == "cv" else given / observed) ** 2))
        )

    def best_scale(self, sample: Sample, weights: Array, prior: object = None) -> Array:
        """By Gauss-Newton steps from the lognormal's."""
        ratios = (sample.expected / sample.observed)[None]
        scale = jnp.exp(-jnp.sum(weights * jnp.log(ratios), axis=1) / weights.sum(axis=1))

        def step(_: int, scale: Array) -> Array:
            scaled = scale[:, None] * ratios
            errors, slopes = (
                jnp.log((1 + self.damping) / (scaled + self.damping)),
                scaled / (scaled + self.damping),
            )
            return scale * jnp.exp(
                jnp.sum(weights * slopes * errors, axis=1) / jnp.sum(weights * slopes**2, axis=1)
            )

        return jax.lax.fori_loop(0, _STEPS, step, scale)

    def constant(self, sample: Sample) -> Array:
        stretch = 1 + self.damping * sample.observed / sample.expected
        return super().constant(sample) + jnp.log(sample.observed * stretch)

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        ratios = (1 + self.damping) * np.exp(-random.normal(0, sample.spread)) - self.damping
        return sample.expected / np.maximum(ratios, 1 / _LARGEST)
