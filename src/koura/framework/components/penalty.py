"""Penalties: terms of the objective that are neither data nor the prior of one parameter."""

from koura.framework.components.arrays import Array
from koura.framework.components.component import Component, component
from koura.framework.components.results import Results


@component(family="penalty")
class Penalty(Component):
    """A term of the objective that is neither data nor the prior of one parameter."""

    has_section = True

    def score(self, results: Results) -> Array:
        raise NotImplementedError
