"""The other tables of a model: its population, seasons, start, indicators and projections."""

from koura.catalogue import exports

__getattr__, __dir__ = exports(__name__)
