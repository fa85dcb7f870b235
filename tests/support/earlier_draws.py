"""How Koura 0.1.0 drew the size samples that are bundled with cra3 and gough."""

import numpy as np

from koura.likelihoods.lognormal_proportions import AdjustedLognormal
from koura.likelihoods.normal_proportions import WeightedNormal


def draw_as_bundled(monkeypatch):
    def multinomial(self, sample, random):
        share = sample.expected
        size = np.sum(share**2 * (1 - share) * (share + self.offset), axis=1) / sample.spread**2
        count = np.maximum(np.rint(size), 1).astype(np.int64)
        return random.multinomial(count, share / share.sum(axis=1, keepdims=True)) / count[:, None]

    def gamma(self, sample, random):
        drawn = random.gamma(sample.expected / sample.spread[:, None] ** 2)
        return drawn / drawn.sum(axis=1, keepdims=True)

    for cls, draw in ((WeightedNormal, multinomial), (AdjustedLognormal, gamma)):
        monkeypatch.setattr(cls, "draw", draw)
        monkeypatch.setattr(cls, "draw_cautions", lambda *_: iter(()))
