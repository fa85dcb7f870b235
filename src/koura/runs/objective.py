"""A model's objective as a pure function of one vector, for other JAX libraries."""

from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.estimators.bounds import Bounds
from koura.framework.compiling.packing import Structure
from koura.framework.components.arrays import Array
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.objective import Objective
from koura.framework.language.model import Model
from koura.runs.loading import ModelLike, as_model

_MARGIN = 0.01  # of its size: how far inside a bound an unbounded vector starts


def objective(model: ModelLike, *, unbounded: bool = False) -> "ModelObjective":
    """The negative log posterior, as a function that `jax.jit`, `jax.grad`, optax and blackjax accept.

    Its vector holds the estimated parameters on their natural scale. With `unbounded`, it holds the logit of
    each that has two bounds and the logarithm of the distance from one, so that any vector is allowed.
    """
    model = as_model(model)
    target = model.target()
    free = np.flatnonzero(target.phase > 0)
    start, lower, upper = target.start[free], target.lower[free], target.upper[free]
    bounds = Bounds.between(lower, upper) if unbounded else None
    if bounds:
        margin = _MARGIN * np.minimum(np.maximum(np.abs(start), 1.0), upper - lower)
        start = bounds.unconstrain(bounds.inside(start, margin))
        lower, upper = np.full(len(free), -np.inf), np.full(len(free), np.inf)
    return ModelObjective(tuple(target.names[at] for at in free), start, lower, upper, model, free, bounds)


@attrs.frozen(eq=False, repr=False, slots=False)
class ModelObjective:
    """Call it with a vector [parameter]. Parameters that are held by `phase = 0` are not in that."""

    names: tuple[str, ...]
    start: np.ndarray
    lower: np.ndarray  # -inf where there is no bound
    upper: np.ndarray
    _model: Model
    _free: np.ndarray  # where each is among the model's estimates
    _bounds: Bounds | None  # those that the vector's coordinates hide

    def __repr__(self) -> str:
        return f"<Objective of {self._model.title!r}: {len(self.names)} parameters>"

    def __call__(self, vector: Array) -> Array:
        """The sum of the terms. It takes no notice of `lower` and `upper`."""
        return _total(*self._arguments(vector))

    def terms(self, vector: Array) -> dict[str, Array]:
        """By label, as in a run's `objective` table."""
        return _terms(*self._arguments(vector))

    def log_density(self, vector: Array) -> Array:
        """The log posterior of the vector, less a constant: what a sampler needs. -inf outside the bounds."""
        vector = self._checked(vector)
        inside = jnp.all((vector >= self.lower) & (vector <= self.upper))
        return jnp.where(inside, self._mapped(vector)[1] - self(vector), -jnp.inf)

    def natural(self, vector: Array) -> Array:
        """[parameter]: the values that the vector stands for."""
        return self._mapped(self._checked(vector))[0]

    def _arguments(self, vector: Array) -> tuple[Structure, Array, Any]:
        structure, data = self._model.packed
        return structure, jnp.asarray(self._model.start).at[self._free].set(self.natural(vector)), data

    def _checked(self, vector: Array) -> Array:
        vector = jnp.asarray(vector, dtype=float)
        if vector.shape != (len(self.names),):
            cause = f"takes a vector of {len(self.names)} values, not an array of shape {vector.shape}"
            raise ValueError(f"the objective {cause}; for several vectors, use jax.vmap")
        return vector

    def _mapped(self, vector: Array) -> tuple[Array, Array]:
        """The natural values, and the logarithm of their Jacobian."""
        if self._bounds is None:
            return vector, jnp.zeros(())
        # The map has two branches, which meet at 0; its own slopes are right there too.
        point = jax.lax.stop_gradient(_differentiable_once(vector))
        values, slope, bend = self._bounds.constrain(point, jnp)
        moved = _differentiable_once(vector) - point
        return values + slope * moved, jnp.sum(jnp.log(jnp.abs(slope)) + bend * moved)


@jax.custom_jvp
def _differentiable_once(values: Array) -> Array:
    """Equilibria are exact only to first order, so a further derivative would be wrong without a sign."""
    return values


@jax.custom_jvp
def _not_differentiable(values: Array) -> Array:
    return values


@_differentiable_once.defjvp
def _first_derivative(at: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    return _not_differentiable(at[0]), change[0]


@_not_differentiable.defjvp
def _second_derivative(at: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    raise TypeError("only the objective's first derivative is exact; for a Hessian, difference its gradient")


def _sum_of_terms(structure: Structure, values: Array, data: Any) -> Array:
    return Objective(structure)(_differentiable_once(values), data)


def _each_term(structure: Structure, values: Array, data: Any) -> dict[str, Array]:
    return Evaluation(structure.fill(data), _differentiable_once(values)).terms()


_total, _terms = (jax.jit(function, static_argnums=0) for function in (_sum_of_terms, _each_term))
