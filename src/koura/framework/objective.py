"""A model's objective, which is compiled once for each structure and takes its numbers as data."""

from typing import Any

import attrs

from koura.framework.component import Array
from koura.framework.evaluation import Evaluation
from koura.framework.packing import Structure


@attrs.frozen
class Objective:
    """The negative log posterior: the sum of a model's terms."""

    structure: Structure
    with_data: bool = True

    def __call__(self, values: Array, data: Any) -> Array:
        terms = Evaluation(self.structure.fill(data), values).terms(data=self.with_data)
        return sum(terms.values(), start=0.0 * values.sum())
