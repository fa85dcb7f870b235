"""Likelihoods, which score data, draw new data and give residuals."""

from koura.catalogue import exports

__getattr__, __dir__ = exports(__name__)
