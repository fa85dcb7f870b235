"""The compiled part of sampling: a stretch of blackjax's NUTS transitions for one chain."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc.hmc import HMCState
from blackjax.optimizers.dual_averaging import DualAveragingState, dual_averaging

from koura.estimators.bounds import Bounds
from koura.estimators.convergence import MAX_TREE_DEPTH
from koura.estimators.geometry import Geometry
from koura.estimators.halving import DIVERGENT, Tallied, halving_step
from koura.framework.compiling.programs import program

LONGEST_STRETCH = 250
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the unit interval
STATISTICS = ("diverging", "tree_depth", "n_steps", "energy", "acceptance_rate", "step_size", "lp")


class Walker(NamedTuple):
    """All that one chain carries from a transition to the next, in whitened coordinates."""

    position: np.ndarray  # [dimension]
    log_density: np.ndarray
    gradient: np.ndarray  # [dimension]
    tuning: np.ndarray  # blackjax's dual averaging state, which begins with the log step and its average


class Stretch(NamedTuple):
    """Which transitions to make. Random numbers depend on the key and the transition's number alone."""

    key: np.ndarray  # two uint32
    first: np.ndarray
    length: np.ndarray
    acceptance: np.ndarray  # what the step size is tuned to; zero holds it
    tolerance: np.ndarray  # of the energy within a step, beyond which the step is halved
    shortening: (
        np.ndarray
    )  # the greatest share by which a transition's step size falls short of the tuned one


def begin_tuning(step_size: float) -> np.ndarray:
    return np.array([np.log(step_size), np.log(step_size), 1.0, 0.0, np.log(step_size)])


def compile_transitions(function: Callable[..., Any], *arguments: Any) -> Future:
    """`advance` for this target function. It holds the only copy of the model that sampling compiles."""
    return program(("nuts", function), partial(advance, function), *arguments)


def advance(
    function: Callable[..., Any],
    walker: Walker,
    stretch: Stretch,
    geometry: Geometry,
    bounds: Bounds,
    estimated: jax.Array,
    data: Any,
) -> tuple[tuple[Any, ...], jax.Array]:
    """The walker's fields after a stretch, and a record [transition, position + gradient + statistic]."""

    def unconstrained(free: jax.Array) -> tuple[jax.Array, jax.Array]:
        values, slope, bend = bounds.constrain(free, jnp)
        objective, gradient = jax.value_and_grad(function)(values, data)
        return jnp.log(jnp.abs(slope)).sum() - objective, jnp.where(estimated, bend - gradient * slope, 0.0)

    def with_gradient(position: jax.Array) -> tuple[jax.Array, jax.Array]:
        log_density, gradient = geometry.density(unconstrained, position, jnp)
        return jnp.where(jnp.isfinite(log_density), log_density, -jnp.inf), gradient

    step = partial(halving_step, with_gradient, stretch.tolerance)
    kernel = blackjax.nuts.build_kernel(lambda *_: step, DIVERGENT)
    _, tune, _ = dual_averaging(gamma=0.1)
    key = jax.random.wrap_key_data(jnp.asarray(stretch.key), impl="philox4x32")  # quicker than the default

    def transition(count: jax.Array, carry: tuple[Any, jax.Array]) -> tuple[Any, jax.Array]:
        (position, log_density, gradient, tuning), record = carry
        step_size = jnp.exp(tuning[0]) * (1 - stretch.shortening * ((stretch.first + count) * GOLDEN % 1))
        moved, info = kernel(
            jax.random.fold_in(key, stretch.first + count),
            HMCState(position, log_density, Tallied(gradient)),
            with_gradient,
            step_size,
            np.ones(len(walker.position)),
            MAX_TREE_DEPTH,
        )
        ends = (info.trajectory_leftmost_state, info.trajectory_rightmost_state)
        work = jax.tree.map(jnp.add, *(end.logdensity_grad for end in ends))
        # Halving keeps the acceptance high at any step size, so a divided step counts as a rejected one.
        acceptance = info.acceptance_rate * (1 - work.divided / info.num_integration_steps)
        tuned = jnp.stack(tune(DualAveragingState(*tuning), stretch.acceptance - acceptance))
        statistics = (
            info.is_divergent,
            info.num_trajectory_expansions,
            work.evaluations,
            info.energy,
            info.acceptance_rate,
            step_size,
            moved.logdensity,
        )
        gradient = moved.logdensity_grad.gradient
        row = jnp.hstack([moved.position, gradient, jnp.array(statistics, dtype=float)])
        record = jax.lax.dynamic_update_index_in_dim(record, row, count, 0)
        tuning = jnp.where(stretch.acceptance > 0, tuned, tuning)
        return Walker._make([moved.position, moved.logdensity, gradient, tuning]), record

    record = jnp.zeros((LONGEST_STRETCH, 2 * len(walker.position) + len(STATISTICS)))
    walker, record = jax.lax.fori_loop(0, stretch.length, transition, (walker, record))
    return tuple(walker), record
