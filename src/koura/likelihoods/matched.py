"""Draws for likelihoods that are not densities of proportions, and so cannot be drawn from exactly."""

from collections.abc import Iterator

import numpy as np

from koura.framework.components.component import component
from koura.framework.components.sample import Sample
from koura.likelihoods.proportions import OfProportions

_MOST_INFLATION = 16.0


@component()
class Matched(OfProportions):
    """Its draws scatter as nearly as they can as it says, and are scaled to give residuals an sd of 1."""

    def scatter(self, sample: Sample, inflation: float, random: np.random.Generator) -> np.ndarray:
        """Proportions [row, class], with variances that grow with `inflation`."""
        raise NotImplementedError

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        return self.scatter(sample, self._inflation(sample, cells=30_000, trials=4, seed=0), random)

    def rough_draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        """A quicker `draw`, for when many are pooled and the errors in their scaling average out."""
        inflation = self._inflation(sample, cells=400, trials=1, seed=int(random.integers(2**32)))
        return self.scatter(sample, inflation, random)

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        yield (
            f"{self.type_name} is not a density of proportions, so the draws only approximate it, with "
            "their scatter scaled towards residuals of sd 1; an sd that is estimated from them may be biased"
        )

    def _inflation(self, sample: Sample, cells: int, trials: int, seed: int) -> float:
        """From trial draws of so many cells, each with the same random numbers."""
        copies = -(-cells // max(sample.expected.size, 1))
        trial, inflation = sample.take(np.tile(np.arange(len(sample.expected)), copies)), 1.0
        for _ in range(trials):
            drawn = self.scatter(trial, inflation, np.random.default_rng(seed))
            residuals = np.asarray(self.residuals(trial.with_observed(drawn)))
            residuals = residuals[np.isfinite(residuals)]
            if not residuals.any():
                break
            inflation = float(np.clip(inflation / residuals.var(), 1 / _MOST_INFLATION, _MOST_INFLATION))
        return inflation


def gamma_shares(
    expected: np.ndarray, shapes: np.ndarray, least: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Proportions [row, class] about `expected`, from gamma variates. Those under `least` become zero."""
    shapes = np.maximum(shapes, 1e-300)
    # Dividing by the sum takes most from the classes that vary most, which the second factor makes good.
    means = expected * (1 + expected / shapes)
    drawn = means * (random.gamma(shapes) / shapes) + 1e-300 * expected
    drawn /= drawn.sum(axis=1, keepdims=True)
    drawn *= drawn >= np.minimum(least, drawn.max(axis=1, keepdims=True))
    return drawn / drawn.sum(axis=1, keepdims=True)
