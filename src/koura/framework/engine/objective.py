"""A model's objective, which is compiled once for each structure and takes its numbers as data."""

from collections.abc import Callable
from typing import Any

import attrs
import jax
import numpy as np
from jax.extend.core import DropVar, Jaxpr, Literal

from koura.framework.compiling.epochs import once_an_epoch
from koura.framework.compiling.packing import Structure
from koura.framework.components.arrays import Array
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.system import System


@attrs.frozen
class Objective:
    """The negative log posterior: the sum of a model's terms."""

    structure: Structure
    with_data: bool = True

    def __call__(self, values: Array, data: Any) -> Array:
        traced = jax.make_jaxpr(self._total)(values, data)
        return once_an_epoch(_without_repeats(traced.jaxpr), traced.consts, values, *data)[0]

    def _total(self, values: Array, data: Any) -> Array:
        terms = Evaluation(self.structure.fill(data), values).terms(data=self.with_data)
        return sum(terms.values(), start=0.0 * values.sum())


def by_epoch(system: System, function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of one vector of estimates, with the objective's saving on keys that seldom change.

    To take many vectors, batch the function that this returns.
    """
    if not any(parameter.changes_at for parameter in system.parameters.values()):
        return function

    def shortened(*arguments: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = once_an_epoch(traced.jaxpr, traced.consts, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return shortened


def _without_repeats(program: Jaxpr) -> Jaxpr:
    """Does each operation once, as where an equilibrium and the history share a growth matrix.

    The compiler would merge the repeats, but not their reverse passes.
    """
    results: dict[Any, Any] = {}
    earlier: dict[Any, Any] = {}
    kept = []

    def renamed(atoms: Any) -> list[Any]:
        return [atom if isinstance(atom, Literal) else earlier.get(atom, atom) for atom in atoms]

    for equation in program.eqns:
        inputs = renamed(equation.invars)
        named = tuple((a.aval, np.asarray(a.val).tobytes()) if isinstance(a, Literal) else a for a in inputs)
        work = equation.primitive, named, tuple(equation.params.items())
        if work in results and not equation.effects:
            earlier.update(zip(equation.outvars, results[work], strict=True))
        else:
            if not any(isinstance(result, DropVar) for result in equation.outvars):
                results[work] = equation.outvars
            kept.append(equation.replace(invars=inputs))
    return program.replace(eqns=kept, outvars=renamed(program.outvars))
