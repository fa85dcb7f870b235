"""The joint likelihood of records and random effects, with the exact derivatives that its sparsity allows.

Records are independent given their linear predictor, so JAX differentiates one density at a time, and
sparse products do the rest. The estimators and the Laplace code take these in place of differences.
"""

from functools import cached_property, partial
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, sparse

from koura.estimators.gradient import Gradient, Point
from koura.estimators.laplace.integrand import Integrand
from koura.estimators.laplace.precision import Precision
from koura.framework.compiling.settings import compile_function
from koura.framework.engine.target import Target
from koura.preparation.cpue.design import Design
from koura.preparation.cpue.families import Family
from koura.preparation.cpue.products import Products

_BLOCK = 512  # distinct catches at a time, so that one small program serves any number


class Likelihood:
    """Its parameters are z, the random effects, the family's shape, and the sd of each random term.

    The fixed coefficients are centre + root @ z, so that z is nearly standard normal in any units.
    """

    def __init__(self, family: Family, design: Design, y: np.ndarray, centre: np.ndarray) -> None:
        self.family, self.design, self.y = family, design, jax.device_put(y)
        self.centre, self.root = centre, np.eye(len(centre))
        sizes = [len(columns.labels) for columns in design.random]
        self.owner = np.repeat(np.arange(len(sizes)), sizes)  # [effect], its term
        self.edges = np.cumsum([len(centre), len(self.owner), len(family.shapes)]).tolist()
        distinct, repeats = np.unique(y, return_counts=True) if family.rest else (y[:0], y[:0])
        self.catches = np.array([distinct, repeats], dtype=float)
        self._rest: tuple[bytes | None, np.ndarray] = None, np.zeros(0)

    @cached_property
    def products(self) -> Products:
        return Products(self.design.random, len(self.y))

    def natural(self, values: np.ndarray) -> np.ndarray:
        """[..., parameter], with the fixed coefficients in place of z."""
        z, rest = np.split(values, self.edges[:1], axis=-1)
        return np.concatenate([self.centre + z @ self.root.T, rest], axis=-1)

    def unpack(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """The linear predictor [record], the random effects, the shape, and each effect's sd."""
        _, effects, shape, sds = np.split(values, self.edges)
        eta = self.design.offset + self.design.matrix @ self.natural(values)[: self.edges[1]]
        return eta, effects, shape, sds[self.owner]

    def chain(self, by_eta: Any, by_effect: Any, by_shape: Any, by_sd: np.ndarray) -> np.ndarray:
        """[parameter] from derivatives by each thing that `unpack` gives."""
        fixed, random = np.split(self.design.matrix.T @ np.asarray(by_eta), self.edges[:1])
        return np.concatenate(
            [fixed @ self.root, random + by_effect, by_shape, np.bincount(self.owner, by_sd)]
        )

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log likelihood and its gradient. The effects' 2 pi would cancel with Laplace's."""
        eta, effects, shape, sd = self.unpack(values)
        costs, by_eta, by_shape = map(np.asarray, _slopes(self.family, self.y, eta, shape))
        rest, squares = self._without_eta(shape), (effects / sd) ** 2
        cost = costs.sum() + rest[0] + np.sum(squares / 2 + np.log(sd))
        return float(cost), self.chain(by_eta, effects / sd**2, by_shape + rest[1:], (1 - squares) / sd)

    def among_effects(self, values: np.ndarray) -> np.ndarray:
        """The Hessian [effect, effect]."""
        eta, _, shape, sd = self.unpack(values)
        hessian = self.products.gram(np.asarray(_weights(self.family, self.y, eta, shape)))
        hessian[np.diag_indices_from(hessian)] += sd**-2
        return hessian

    def among_fixed(self, values: np.ndarray) -> np.ndarray:
        """The Hessian [z, z], as the random effects follow their mode."""
        own, across = self._with_fixed(values)
        if len(across):
            own = own - across.T @ linalg.cho_solve(linalg.cho_factor(self.among_effects(values)), across)
        return own

    def degrees_of_freedom(self, values: np.ndarray) -> np.ndarray:
        """[random term]: its share of the trace of the hat matrix."""
        own, across = self._with_fixed(values)
        hessian = self.among_effects(values) - across @ linalg.solve(own, across.T, assume_a="pos")
        variances = np.diag(linalg.cho_solve(linalg.cho_factor(hessian), np.eye(len(hessian))))
        return np.bincount(self.owner, np.maximum(1 - variances / self.unpack(values)[3] ** 2, 0))

    def _with_fixed(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The joint Hessian's blocks [z, z] and [effect, z]."""
        eta, _, shape, _ = self.unpack(values)
        weights = sparse.diags_array(np.asarray(_weights(self.family, self.y, eta, shape)))
        fixed = weights @ self.design.matrix[:, : self.edges[0]]
        own, across = np.split((self.design.matrix.T @ fixed).toarray() @ self.root, self.edges[:1])
        return self.root.T @ own, across

    def traceable(self) -> tuple["_Objective", tuple[np.ndarray, ...]]:
        """The same likelihood as a function for JAX, with its data. NUTS needs it so."""
        design, entries = self.design, self.design.matrix.tocoo(copy=False)
        data = (self.centre, self.root, *entries.coords, entries.data, design.offset, np.asarray(self.y))
        return _Objective(self.family, tuple(self.edges)), (*data, self.owner, self.catches)

    def _without_eta(self, shape: np.ndarray) -> np.ndarray:
        """That piece of the cost, followed by its gradient [shape]."""
        if self._rest[0] != shape.tobytes():
            padded = np.pad(self.catches, [(0, 0), (0, -self.catches.shape[1] % _BLOCK)])
            total = np.zeros(1 + len(shape))
            for start in range(0, padded.shape[1], _BLOCK):
                total += np.asarray(_rest(self.family, padded[:, start : start + _BLOCK], shape))
            self._rest = shape.tobytes(), total
        return self._rest[1]


class Joint(Gradient):
    costly = True

    def __init__(self, likelihood: Likelihood, target: Target) -> None:
        self.likelihood = likelihood
        super().__init__(target)

    def _compile(self, target: Target) -> None:
        """The likelihood has its own gradient."""

    def raw(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        self.evaluations += 1
        objective, gradient = self.likelihood(values)
        return objective, np.where(self.estimated, gradient, 0.0)

    def known_curvature(self, point: Point, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(self.likelihood.edges[0]), self.likelihood.among_fixed(point.values)


class RandomEffects(Integrand):
    """With `quick`, the curvature among fixed coefficients leaves out that of the log determinant."""

    def __init__(self, likelihood: Likelihood, quick: bool, target: Target, index: np.ndarray) -> None:
        super().__init__(target, index, Joint(likelihood, target))
        self.likelihood = likelihood
        self.outer_curvature = self.joint.known_curvature if quick else None

    def gradients(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        objectives, gradients = zip(*map(self.joint.raw, points), strict=True)
        return np.array(objectives), np.array(gradients)

    def precision(self, point: Point) -> Precision | None:
        hessian = self.likelihood.among_effects(point.values)
        if not np.isfinite(hessian).all():
            return None
        self.scale = np.diag(hessian) ** -0.5
        return Precision.of_matrix(hessian)

    def volume_slope(self, point: Point, precision: Precision) -> np.ndarray:
        likelihood, products = self.likelihood, self.likelihood.products
        eta, _, shape, sd = likelihood.unpack(point.values)
        inverse = products.needed_inverse(likelihood.among_effects(point.values))
        halves = products.leverages(inverse) / 2
        by_eta, by_shape = _weight_slopes(likelihood.family, likelihood.y, eta, shape, halves)
        return likelihood.chain(by_eta, 0.0, np.asarray(by_shape), -np.diag(inverse) / sd**3)


@attrs.frozen
class _Objective:
    family: Family
    edges: tuple[int, ...]

    def __call__(self, values: Any, data: Any) -> Any:
        centre, root, rows, columns, entries, offset, y, owner, (distinct, repeats) = data
        z, effects, shape, sds = jnp.split(values, self.edges)
        coefficients = jnp.concatenate([centre + root @ z, effects])
        eta = offset + jax.ops.segment_sum(entries * coefficients[columns], rows, len(y))
        cost = -self.family.with_eta(y, eta, *shape).sum()
        if self.family.rest:
            cost -= repeats @ self.family.rest(distinct, *shape)
        if len(owner):
            cost += jnp.sum((effects / sds[owner]) ** 2 / 2 + jnp.log(sds[owner]))
        return cost


def _curvatures(family: Family, y: Any, eta: Any, shape: Any) -> Any:
    slope = jax.grad(lambda eta: -family.with_eta(y, eta, *shape).sum())
    return jax.jvp(slope, (eta,), (jnp.ones_like(eta),))[1]


_weights = compile_function(_curvatures, static_argnums=0)


@partial(compile_function, static_argnums=0)
def _slopes(family: Family, y: Any, eta: Any, shape: Any) -> tuple[Any, ...]:
    costs, pull_back = jax.vjp(lambda eta, shape: -family.with_eta(y, eta, *shape), eta, shape)
    return costs, *pull_back(jnp.ones_like(costs))


@partial(compile_function, static_argnums=0)
def _weight_slopes(family: Family, y: Any, eta: Any, shape: Any, factors: Any) -> tuple[Any, Any]:
    return jax.vjp(partial(_curvatures, family, y), eta, shape)[1](factors)


@partial(compile_function, static_argnums=0)
def _rest(family: Family, catches: Any, shape: Any) -> Any:
    def cost(shape: Any) -> Any:
        assert family.rest is not None
        return -catches[1] @ family.rest(catches[0], *shape)

    value, gradient = jax.value_and_grad(cost)(shape)
    return jnp.append(value, gradient)
