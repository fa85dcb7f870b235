import attrs
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from scipy.special import digamma, softmax

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import POSITIVE, number, setting
from koura.framework.components.sample import Sample
from koura.likelihoods.proportions import OfProportions, pearson


@component("dirichlet")
class Dirichlet(OfProportions):
    """The Dirichlet, with shapes a = sample size x data_weight x expected. Its weight can be estimated.

    sum of (ln Gamma(a) - (a - 1) ln observed) - ln Gamma(sum of a)

    It has no density at a proportion of zero, so `observed_floor` can sway the fit: pool sparse tails.
    """

    needs_size = True

    data_weight: Value = number("Multiplies sample sizes.", 1.0, valid=POSITIVE)
    observed_floor: float = setting(
        "The least that an observed proportion counts as.", float, 1e-6, valid=POSITIVE
    )

    def settle(self, sample: Sample) -> Sample:
        return attrs.evolve(sample, spread=self._precision(sample) + 1)

    def score(self, sample: Sample) -> Array:
        shapes = self._shapes(sample)
        cells = gammaln(shapes) - (shapes - 1) * jnp.log(jnp.maximum(sample.observed, self.observed_floor))
        return cells.sum(axis=1) - gammaln(shapes.sum(axis=1))

    def constant(self, sample: Sample) -> Array:
        return jnp.zeros(len(sample.observed))

    def residuals(self, sample: Sample) -> Array:
        return pearson(sample, sample.spread)

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        return np.array([random.dirichlet(row) for row in self._shapes(sample)])

    def without_noise(self, sample: Sample) -> np.ndarray:
        """The geometric mean of samples, at which the score is level."""
        return softmax(digamma(self._shapes(sample)), axis=1)

    def _precision(self, sample: Sample) -> Array:
        return sample.size * sample.places.pick(self.data_weight)

    def _shapes(self, sample: Sample) -> Array:
        return self._precision(sample)[:, None] * sample.expected + 1e-100
