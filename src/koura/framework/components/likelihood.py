"""Likelihoods score data, draw new data and give residuals."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.components.component import Component, component
from koura.framework.components.keys import Number, keys_of
from koura.framework.components.sample import Sample


@component(family="likelihood")
class Likelihood(Component):
    """Scores are negative log-likelihoods less the constants that no parameter can change."""

    of_proportions: ClassVar[bool] = False
    of_counts: ClassVar[bool] = False  # its density is that of the counts, proportions x sample size
    needs_positive: ClassVar[bool] = False
    needs_size: ClassVar[bool] = False
    needs_errors: ClassVar[bool] = False  # a CV for each proportion

    def closed_forms(self) -> tuple[str, ...]:
        """The keys that are written as "closed_form", which `settle` puts in `Sample.derived`."""
        numeric = [name for name, key, _ in keys_of(type(self)) if isinstance(key, Number)]
        return tuple(name for name in numeric if isinstance(getattr(self, name), str))

    def settle(self, sample: Sample) -> Sample:
        """The sample with its `spread` filled in. The other methods take a settled sample."""
        raise NotImplementedError

    def score(self, sample: Sample) -> Array:
        """[row]."""
        raise NotImplementedError

    def constant(self, sample: Sample) -> Array:
        """[row]: what `score` leaves out of the full negative log density."""
        raise NotImplementedError

    def residuals(self, sample: Sample) -> Array:
        """Normalised, in the shape of the data; NaN for a cell that is not scored, or is empty."""
        raise NotImplementedError

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        """New data. Called with numpy arrays, outside compiled code."""
        raise NotImplementedError

    def draw_cautions(self, sample: Sample) -> Iterator[str]:
        """Each way in which `draw` is not from the distribution that is scored."""
        yield from ()

    def without_noise(self, sample: Sample) -> np.ndarray:
        """The data that no other prediction would fit better."""
        return sample.expected

    def cell_variance(self, sample: Sample) -> Array:
        """[row, class]: what each proportion adds to the variance of a sample's mean; NaN if not known."""
        return sample.expected / (sample.spread[:, None] if self.needs_size else np.nan)
