"""A leapfrog step that divides itself where the density is too sharp for it, as at a wall or in a funnel.

The idea is that of WALNUTS (Bou-Rabee, Carpenter, Kleppe & Liu 2025). A step is made in 1, 2, 4, ... parts,
the fewest over which the energy stays within a tolerance. If the way back would take fewer, it could not be
retraced, so the trajectory turns round where it stands instead. Either way the step is reversible and keeps
volume, which is all that NUTS asks of it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from blackjax.mcmc.integrators import IntegratorState

MOST_PARTS = 32
DIVERGENT = 1000  # the rise in energy at which a trajectory has diverged


class Tallied(NamedTuple):
    """A gradient and the work done on the way to it. blackjax carries it along as it would the gradient."""

    gradient: Any
    evaluations: Any = 0.0
    divided: Any = 0.0  # steps


class _Point(NamedTuple):
    position: jax.Array
    momentum: jax.Array
    log_density: jax.Array
    gradient: jax.Array

    @property
    def energy(self) -> jax.Array:
        return self.momentum @ self.momentum / 2 - self.log_density


class _Attempt(NamedTuple):
    """A step in so many parts, of which some are made, with the least and greatest energy so far."""

    point: _Point
    parts: Any
    made: Any
    low: jax.Array
    high: jax.Array


class _Search(NamedTuple):
    attempt: _Attempt
    origin: _Point  # of each attempt: the step's start, and on the way back its end
    chosen: Any = 0.0  # parts; zero until the way out is found
    evaluations: Any = 0.0
    irreversible: Any = False
    over: Any = False


def halving_step(
    density: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    tolerance: Any,
    state: IntegratorState,
    step_size: Any,
) -> IntegratorState:
    """One step under a unit metric. With an infinite `tolerance` it is a plain leapfrog step.

    `density` gives the log density and its gradient. One loop makes every attempt, out and back, so that the
    model is compiled once.
    """
    tally = state.logdensity_grad
    start = _Point(state.position, state.momentum, state.logdensity, tally.gradient)
    most = jnp.where(tolerance < jnp.inf, MOST_PARTS, 1)

    def make_part(search: _Search) -> _Search:
        attempt, outward = search.attempt, search.chosen == 0
        point = _leapfrog(density, attempt.point, jnp.where(outward, step_size, -step_size) / attempt.parts)
        low, high = jnp.minimum(attempt.low, point.energy), jnp.maximum(attempt.high, point.energy)
        failed = ~(high - low <= tolerance) & (attempt.parts < most)
        arrived = ~failed & (attempt.made + 1 == attempt.parts)
        landed, irreversible = arrived & outward, arrived & ~outward
        origin, chosen = _either(landed, (point, attempt.parts), (search.origin, search.chosen))
        again = _begin(origin, jnp.where(landed, 1.0, 2 * attempt.parts))
        attempt = _either(failed | landed, again, _Attempt(point, attempt.parts, attempt.made + 1, low, high))
        # Turning round must not hide a divergence.
        diverged = landed & ~(point.energy - start.energy <= DIVERGENT)
        over = irreversible | diverged | (attempt.parts == chosen)
        return _Search(attempt, origin, chosen, search.evaluations + 1, irreversible, over)

    search = jax.lax.while_loop(lambda search: ~search.over, make_part, _Search(_begin(start, 1.0), start))
    end = _either(search.irreversible, start._replace(momentum=-start.momentum), search.origin)
    tally = Tallied(end.gradient, tally.evaluations + search.evaluations, tally.divided + (search.chosen > 1))
    return IntegratorState(end.position, end.momentum, end.log_density, tally)


def _begin(origin: _Point, parts: Any) -> _Attempt:
    return _Attempt(origin, parts, 0.0, origin.energy, origin.energy)


def _leapfrog(density: Callable[..., Any], point: _Point, step_size: jax.Array) -> _Point:
    momentum = point.momentum + step_size * 0.5 * point.gradient
    position = point.position + step_size * momentum
    log_density, gradient = density(position)
    return _Point(position, momentum + step_size * 0.5 * gradient, log_density, gradient)


def _either(condition: jax.Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda first, second: jnp.where(condition, first, second), one, other)
