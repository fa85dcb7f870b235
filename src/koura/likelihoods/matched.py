"""Draws for likelihoods that are not densities of proportions, and so cannot be drawn from exactly."""

from collections.abc import Iterator

import numpy as np

from koura.framework.components.component import component
from koura.framework.components.sample import Sample
from koura.likelihoods.proportions import OfProportions

_TRIAL_CELLS = 30_000
_TRIALS = 4
_MOST_INFLATION = 16.0


@component()
class Matched(OfProportions):
    """Its draws scatter as nearly as they can as it says, and are scaled to give residuals an sd of 1."""

    def scatter(self, sample: Sample, inflation: float, random: np.random.Generator) -> np.ndarray:
        """Proportions [row, class], with variances that grow with `inflation`."""
        raise NotImplementedError

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        return self.scatter(sample, self._inflation(sample), random)

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        yield (
            f"{self.type_name} is not a density of proportions, so the draws only approximate it, with "
            "their scatter scaled towards residuals of sd 1; an sd that is estimated from them may be biased"
        )

    def _inflation(self, sample: Sample) -> float:
        """From trials with random numbers of their own, so that it depends on the sample alone."""
        copies = -(-_TRIAL_CELLS // max(sample.expected.size, 1))
        trial, inflation = sample.take(np.tile(np.arange(len(sample.expected)), copies)), 1.0
        for _ in range(_TRIALS):
            drawn = self.scatter(trial, inflation, np.random.default_rng(0))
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
