"""Whether a model's observations can be simulated, and whether the draws are from what is scored."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from koura.framework.components.likelihood import Likelihood
from koura.framework.components.sample import Sample
from koura.framework.language.model import Model
from koura.runs.simulation import sample_in_use

_ROWS, _DRAWS = 5, 4000
_MOST_ERRORS = 5.5  # standard errors
_STEP = 1e-6


def faults_of_draws(model: Model, samples: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    binder, random = model.binder(), np.random.default_rng(0)
    for name, declared in model.system.observations.items():
        observation, sample = binder.bind(declared), sample_in_use(declared, samples[name])
        if not len(sample.observed):
            continue
        drawn, likelihood = np.asarray(observation.redrawn(sample, random)), observation.likelihood
        if drawn.shape != sample.observed.shape or not np.isfinite(drawn).all():
            yield f"{declared.address} cannot be simulated: it must draw one finite value for each datum."
        elif not likelihood.of_proportions and not any(likelihood.draw_cautions(sample)):
            for moved in _biases(likelihood, sample, random):
                yield (
                    f"{likelihood.address} draws data that would bias an estimate of {moved}. Its draws "
                    "and its density must be of one distribution, with every term that holds the sd."
                )


def _biases(likelihood: Likelihood, sample: Sample, random: np.random.Generator) -> Iterator[str]:
    """Over its own draws, the slope of a log density has a mean of zero."""
    rows = np.linspace(0, len(sample.observed) - 1, _ROWS).astype(int)
    many = sample.take(np.tile(rows, _DRAWS))
    many = many.with_observed(np.asarray(likelihood.draw(many, random)))
    for key, words in (("expected", "the prediction"), ("spread", "the sd")):
        moved = (attrs.evolve(many, **{key: getattr(many, key) * (1 + step)}) for step in (_STEP, -_STEP))
        up, down = (np.asarray(likelihood.score(one) + likelihood.constant(one)) for one in moved)
        slopes = (up - down).reshape(_DRAWS, _ROWS) / (2 * _STEP)
        allowed = _MOST_ERRORS * slopes.std(axis=0) / np.sqrt(_DRAWS) + _STEP
        if not np.all(np.abs(slopes.mean(axis=0)) <= allowed):
            yield words
