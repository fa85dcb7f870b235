"""Harvest rules, and the other parts of a strategy evaluation."""

from koura.catalogue import exports

__getattr__, __dir__ = exports(__name__)
