"""Checks that an observation's simulated data agree with how its likelihood scores them."""

from collections.abc import Callable

import attrs
import numpy as np

from koura.framework.components.history import History
from koura.framework.components.observation import Observation
from koura.framework.components.sample import Sample

_ROWS = 12_000
_REFITTED_ROWS = 200  # where each set of draws needs a prediction of its own
_STEP = 1e-4
_CHANCE = 4.5  # standard errors


def check_simulation(observation: Observation, history: History, seed: int = 0) -> None:
    """Raises AssertionError unless, at the generating values,

    - noise-free data leave the score flat in every prediction,
    - the residuals of draws have an sd of 1, and
    - the score's slope has a mean of 0 and a variance equal to its curvature, as under its own density.
      Draws that `draw_cautions` labels as inexact are excused this, and need an sd only near 1.

    The observation is bound, uses every row, and has no closed forms.
    """
    random, likelihood = np.random.default_rng(seed), observation.likelihood
    rows = np.arange(len(observation.observed))
    sample = observation.fit(history).take(rows)

    def refitted(data: np.ndarray) -> Sample:
        return observation.with_observed(data).fit(history).take(rows)

    exact = refitted(observation.redrawn(sample, None))
    slope, curvature = _derivatives(likelihood.settle, likelihood.score, exact, random)
    assert np.all(np.abs(slope) < 1e-4 * np.abs(curvature) ** 0.5), "noise-free data pull on the predictions"

    if np.allclose(exact.expected, refitted(observation.redrawn(sample, random)).expected, rtol=1e-12):
        many = sample.take(np.resize(rows, _ROWS))
        drawn = _with_data(many, observation.redrawn(many, random))
    else:
        drawn = _joined(
            [refitted(observation.redrawn(sample, random)) for _ in range(_REFITTED_ROWS // len(rows))]
        )
    residuals = np.asarray(likelihood.residuals(drawn))
    residuals = residuals[~np.isnan(residuals)]
    labelled, count = any(observation.draw_cautions(sample)), len(drawn.observed)
    allowed = _CHANCE * np.std(residuals**2) / 2 / count**0.5 + 0.05 * labelled
    assert abs(residuals.std() - 1) < allowed, f"the residuals have an sd of {residuals.std():.3f}"
    if not labelled:
        slope, curvature = _derivatives(likelihood.settle, likelihood.score, drawn, random)
        scale = np.mean(curvature)
        for values, fault in (
            (slope / scale**0.5, "are off centre"),
            ((slope**2 - curvature) / scale, "differ in spread"),
        ):
            assert abs(values.mean()) < _CHANCE * values.std() / count**0.5, (
                f"the draws {fault}, by the score"
            )


def _with_data(sample: Sample, data: np.ndarray) -> Sample:
    """Proportions sum to 1, and any other sum goes into the size."""
    if data.ndim == 1 or np.allclose(sums := data.sum(axis=1), 1):
        return sample.with_observed(data)
    return attrs.evolve(sample, observed=data / sums[:, None], size=sums)


def _joined(samples: list[Sample]) -> Sample:
    first = samples[0]
    whole = first.take(np.tile(np.arange(len(first.observed)), len(samples)))
    names = "observed", "expected", "spread"
    return attrs.evolve(
        whole, **{name: np.concatenate([getattr(one, name) for one in samples]) for name in names}
    )


def _derivatives(
    settle: Callable[[Sample], Sample],
    score: Callable[[Sample], np.ndarray],
    sample: Sample,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """[row]: the score's slope and curvature, as the predictions are scaled or, for proportions, tilted."""
    proportions = sample.expected.ndim == 2
    direction = random.standard_normal(sample.expected.shape[1]) if proportions else 1.0

    def at(step: float) -> np.ndarray:
        expected = sample.expected * np.exp(step * direction)
        expected = expected / expected.sum(axis=1, keepdims=True) if proportions else expected
        return np.asarray(score(settle(attrs.evolve(sample, expected=expected))))

    step = _STEP if proportions else _STEP / 10
    down, centre, up = at(-step), at(0), at(step)
    return (up - down) / (2 * step), (up - 2 * centre + down) / step**2
