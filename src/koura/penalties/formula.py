from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.keys import number
from koura.framework.components.penalty import Penalty
from koura.framework.components.results import Results


@component("formula")
class FormulaPenalty(Penalty):
    """Adds a formula to the objective, such as the negative log Jacobian of a transformation."""

    formula: Value = number("A formula of keys, with a single value.", varies_by=())

    def score(self, results: Results) -> Array:
        return self.formula.reshape(())
