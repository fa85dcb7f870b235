"""Finds the multiple of a pattern of fishing at which a goal peaks, or crosses zero.

The search marches up the logarithm of the multiple until the stock collapses or the cap stops all further
fishing, so it has no fixed range. It then closes in on each promising point by Newton's method, kept within
a bracket, and checks what it found. Every round tries three points, so the dynamics are compiled once.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from koura.framework.compiling.derivatives import moving_as, traced_twins
from koura.framework.components.arrays import Array

# At a multiple of 1, about all of the most exposed animals would be caught.
_FIRST, _STRIDE, _POINTS = math.log(0.004), math.log(1.7), 60
_BELOW_FIRST = 25.0  # how far the first bracket reaches down
_WIDTH = 3e-4  # between the points of a round that closes in
_SETTLED, _NEARLY = 1e-10, 1e-6  # Newton steps
_RIVAL = 0.15  # a lesser peak of the march within this share of the highest is also followed up
_MOST_ROUNDS = 200


Goal = Callable[[Any, Array], Array]  # of a year at equilibrium, and its multiple


class Trial(NamedTuple):
    goal: Array
    state: Any
    alive: Array
    capped: Array  # whether the cap holds back any fleet
    effort: Array  # rises with the multiple until it holds back all


class Found(NamedTuple):
    log_multiple: Array
    goal: Array
    state: Any
    capped: Array
    verified: Array  # whether it is a peak, or a crossing, of a living stock


class _Search(NamedTuple):
    rounds: Array
    marching: Array
    goals: Array  # [point] of the march; -inf where there is none
    waiting: Array  # [point] still to be followed up, the present one first
    bracket: Array  # [3]: below, the next try, above
    guess: Any
    best: Found


def search(trial: Callable[[Array, Any], Trial], guess: Any, *, peak: bool) -> tuple[Found, Array]:
    """`trial(log_multiple, guess)` solves one equilibrium. Unless `peak`, the goal rises through zero.

    Also returns whether the stock was alive at any multiple. The result has exact first derivatives.
    """
    guess = jax.lax.stop_gradient(guess)
    live, frozen = traced_twins(trial, jnp.zeros(()), guess)
    around = _WIDTH * jnp.arange(-1.0, 2.0)

    def one_round(at: _Search) -> _Search:
        points = jnp.where(at.marching, _log_multiple(3 * at.rounds + jnp.arange(3)), at.bracket[1] + around)
        tried = jax.lax.map(lambda point: frozen(point, at.guess), points)
        moved = _pick(at.marching, _march(at, tried, guess, peak), _close_in(at, tried, guess, peak))
        return moved._replace(rounds=at.rounds + 1)

    no = jnp.array(False)
    nothing = Found(jnp.array(_FIRST), jnp.array(-jnp.inf), guess, no, no)
    unvisited = jnp.full(_POINTS, -jnp.inf)
    first = _Search(jnp.array(0), ~no, unvisited, jnp.zeros(_POINTS, bool), jnp.zeros(3), guess, nothing)
    last = jax.lax.while_loop(
        lambda at: (at.marching | at.waiting.any()) & (at.rounds < _MOST_ROUNDS), one_round, first
    )
    found = last.best

    tried = jax.lax.map(lambda point: live(point, found.state), found.log_multiple + around)
    excess, slope = _excess(tried, peak)
    shift = -excess / jax.lax.stop_gradient(jnp.where(_has_slope(tried, slope), slope, jnp.inf))
    state = jax.tree.map(
        lambda rows: rows[1] + shift * jax.lax.stop_gradient(rows[2] - rows[0]) / (2 * _WIDTH), tried.state
    )
    log_multiple, state = moving_as((found.log_multiple, found.state), (shift, state))
    return found._replace(log_multiple=log_multiple, state=state), jnp.isfinite(
        last.goals
    ).any() | found.verified


def _march(at: _Search, tried: Trial, unfished: Any, peak: bool) -> _Search:
    done = 3 * at.rounds + 3
    goals = jax.lax.dynamic_update_slice(at.goals, jnp.where(tried.alive, tried.goal, -jnp.inf), (done - 3,))
    exhausted = tried.alive[2] & ((tried.effort[2] <= tried.effort[1] * (1 + 1e-9)) | (done >= _POINTS))
    if peak:
        # Past the cap the pattern is no longer kept, so only a goal that is still rising is followed there.
        best = goals.max()
        level = 1e-9 * jnp.abs(best)
        passed = tried.capped[2] & (tried.goal[2] < best - level)
        before, after = (
            jnp.pad(goals, 1, constant_values=-jnp.inf)[ends] for ends in (slice(-2), slice(2, None))
        )
        waiting = (
            (goals >= before - level) & (goals > after + level) & (goals >= best - _RIVAL * jnp.abs(best))
        )
    else:
        crossed = (jnp.arange(_POINTS) < done) & ~(jnp.isfinite(goals) & (goals < 0))
        passed, waiting = crossed.any(), crossed & (jnp.cumsum(crossed) == 1)
    waiting = waiting | ((jnp.arange(_POINTS) == 0) & ~jnp.isfinite(goals).any())
    marching = tried.alive[2] & ~exhausted & ~passed
    guess = _pick(marching, _row(tried.state, 2), unfished)
    return at._replace(
        marching=marching,
        goals=goals,
        waiting=waiting,
        bracket=_bracket(waiting),
        guess=guess,
    )


def _close_in(at: _Search, tried: Trial, unfished: Any, peak: bool) -> _Search:
    below, here, above = at.bracket
    excess, slope = _excess(tried, peak)
    alive = tried.alive.all()
    too_far = ~alive | (excess > 0)
    below, above = jnp.where(too_far, below, here), jnp.where(too_far, here, above)
    step = jnp.where(alive & _has_slope(tried, slope), -excess / slope, jnp.inf)
    following = jnp.where((below <= here + step) & (here + step <= above), here + step, (below + above) / 2)

    # A peak may also be a kink, or the level that the cap imposes.
    highest = tried.goal[1] >= tried.goal.max() - 1e-12 * jnp.abs(tried.goal[1])
    level = peak & alive & highest & tried.capped[1] & ~_has_slope(tried, slope)
    finished = (jnp.abs(step) < _SETTLED) | (above - below < _SETTLED) | level
    verified = alive & (highest if peak else jnp.abs(step) < _NEARLY)
    found = Found(here, tried.goal[1], _row(tried.state, 1), tried.capped[1], verified)
    better = finished & verified & (found.goal > at.best.goal)
    waiting = at.waiting & ~(finished & (jnp.cumsum(at.waiting) == 1))
    return at._replace(
        waiting=waiting,
        bracket=jnp.where(finished, _bracket(waiting), jnp.array([below, following, above])),
        # A larger stock is the safer guess, since an area that has collapsed cannot be revived.
        guess=_pick(finished, unfished, _pick(too_far, at.guess, _row(tried.state, 0))),
        best=_pick(better, found, at.best),
    )


def _excess(tried: Trial, peak: bool) -> tuple[Array, Array]:
    """What rises through zero at the answer, and its slope."""
    low, middle, high = tried.goal
    rise = (high - low) / (2 * _WIDTH)
    return (-rise, (2 * middle - low - high) / _WIDTH**2) if peak else (middle, rise)


def _has_slope(tried: Trial, slope: Array) -> Array:
    """Whether it is more than rounding."""
    return slope > 1e-13 * jnp.abs(tried.goal).max() / _WIDTH**2


def _bracket(waiting: Array) -> Array:
    point = waiting.argmax()
    here = _log_multiple(point)
    return jnp.array([here - jnp.where(point == 0, _BELOW_FIRST, _STRIDE), here, here + _STRIDE])


def _log_multiple(point: Array) -> Array:
    return _FIRST + _STRIDE * point


def _row(tree: Any, at: int) -> Any:
    return jax.tree.map(lambda array: array[at], tree)


def _pick(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda yes, no: jnp.where(condition, yes, no), one, other)
