"""Observations and ageing errors. Likelihoods, measures and penalties can be imported from here too."""

from koura.catalogue import exports

__getattr__, __dir__ = exports(__name__)
