"""Measures: series that are read off a population's history."""

from koura.catalogue import exports

__getattr__, __dir__ = exports(__name__)
