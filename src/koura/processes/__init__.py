"""Processes, and what they are made of: curves, increments, stock-recruit curves, fleets and deviations."""

from koura.catalogue import exports

__getattr__, __dir__ = exports(__name__)
