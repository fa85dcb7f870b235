import attrs
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import POSITIVE, number
from koura.framework.components.sample import Sample
from koura.likelihoods.proportions import OfProportions, multinomial, pearson


@component("dirichlet_multinomial")
class DirichletMultinomial(OfProportions):
    """An overdispersed multinomial, whose weight can be estimated.

    ln Gamma(n + b) - ln Gamma(b) - sum of (ln Gamma(n observed + b expected) - ln Gamma(b expected))
    b = theta n, where n is the sample size
    effective sample size = (1 + theta n) / (1 + theta)

    Thorson et al. (2017), the linear form.
    """

    of_counts = needs_size = True

    theta: Value = number("Near 0, samples count for little; large, it is the multinomial.", valid=POSITIVE)

    def settle(self, sample: Sample) -> Sample:
        theta = sample.places.pick(self.theta)
        return attrs.evolve(sample, spread=(1 + theta * sample.size) / (1 + theta))

    def score(self, sample: Sample) -> Array:
        size, total = sample.size, self._concentration(sample)
        shapes = total[:, None] * jnp.where(sample.observed > 0, sample.expected, 1.0)
        cells = gammaln(size[:, None] * sample.observed + shapes) - gammaln(shapes)
        return gammaln(size + total) - gammaln(total) - cells.sum(axis=1)

    def constant(self, sample: Sample) -> Array:
        return gammaln(sample.size[:, None] * sample.observed + 1).sum(axis=1) - gammaln(sample.size + 1)

    def residuals(self, sample: Sample) -> Array:
        return pearson(sample, sample.spread)

    def draw(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        shapes = np.maximum(sample.expected * self._concentration(sample)[:, None], 1e-300)
        return multinomial(np.array([random.dirichlet(row) for row in shapes]), sample.size, random)

    def _concentration(self, sample: Sample) -> Array:
        return sample.places.pick(self.theta) * sample.size
