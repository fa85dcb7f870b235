"""Penalties: terms of the objective that are neither data nor the prior of one parameter."""

from koura.catalogue import exports

__getattr__, __dir__ = exports(__name__)
