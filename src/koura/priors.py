"""Priors, for estimated values."""

from koura.catalogue import exports

__getattr__, __dir__ = exports(__name__)
