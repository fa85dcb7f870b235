"""Equilibria, solved exactly as fixed points of the engine's own year."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.compiling.derivatives import traced_twins
from koura.framework.compiling.linear import Dense, Factors
from koura.framework.compiling.linked import Linked, is_worth_iterating
from koura.framework.components.arrays import Array, Arrays
from koura.framework.components.history import History, Record, State
from koura.framework.components.stocks import stocks
from koura.framework.components.type_names import unpublished
from koura.framework.engine.binder import Binder
from koura.framework.engine.dynamics import Engine

_MOST_ITERATIONS = 100
_MOST_RISE, _MOST_FALL = 2.0, 0.1  # in one step, as multiples of the numbers
_NEGATIVE = 1e-9  # of the numbers: further below zero than rounding could take them
_TOLERANCE, _UNSETTLED = 1e-11, 1e-6  # steps, as shares of the largest cell

Slopes = Dense | Linked


def unfished(binder: Binder) -> tuple[State, dict[str, Arrays]]:
    """The unfished state under average recruitment, and the constants that processes take from it."""
    engine, grid = Engine(binder), binder.grid
    processes = engine.processes
    guess = jnp.zeros(grid.shape)
    for process in processes.values():
        if (capacity := process.capacity(grid)) is not None:
            guess = guess + capacity
    state = equilibrium(engine, State(guess, {}), linear=engine.is_linear)
    _, record = engine.advance(state, {})

    def calibrated(name: str, measured: Arrays) -> Arrays:
        reads = engine.reads[name].items()
        return processes[name].calibrate({key: measured[read[0].address] for key, read in reads}, grid)

    measured = {address: engine.measured(address, record, engine.steady) for address in engine.measures}
    constants = {name: calibrated(name, measured) for name in processes}
    scales = {name: found["scale"] for name, found in constants.items() if "scale" in found}
    numbers = state.numbers
    if scales:
        owned, scale = stocks(processes.values(), grid), jnp.ones((1, 1, 1))
        for name, by_area in scales.items():
            # With several stocks, the checks have made sure that each has its own categories and spawners.
            own = np.array([len(owned) == 1 or category in owned[name] for category in grid.categories])
            scale = scale * jnp.where(own[None, :, None], by_area[:, None, None], 1.0)
        numbers = numbers * scale
        measured = {address: engine.measured(address, record, engine.steady, scale) for address in measured}
        constants |= {name: calibrated(name, measured) for name in processes if name not in scales}
    past = {address: jnp.tile(measured[address], (lag, 1)) for address, lag in engine.lags.items()}
    return State(numbers, past), constants


def one_year(engine: Engine, state: State) -> History:
    """The history of a year that begins in a state: for an equilibrium, that of every year."""
    final, record = engine.advance(state, {})
    yearly: Record = jax.tree.map(lambda array: array[None], record)
    return History(engine.binder, yearly, final)


def equilibrium(engine: Engine, guess: State, *, linear: bool = False) -> State:
    """The living state that repeats under the engine's conditions, or else an empty one; NaN if neither.

    `linear` promises that a year is affine in the numbers, so that one step of Newton's method is enough.
    Derivatives come from the implicit function theorem, and are exact to first order.
    """
    unknowns = _Unknowns(engine, guess)
    kind = unknowns.kind_of_slopes
    point = jax.lax.stop_gradient(unknowns.of(guess))
    live, frozen = traced_twins(lambda at: unknowns.of(engine.advance(unknowns.state(at), {})[0]) - at, point)

    def newton(flat: Array) -> tuple[Array, Factors]:
        residual, tangent = jax.linearize(frozen, flat)
        factors = kind.prepare(tangent, flat)
        return flat - kind.of(factors, lambda: tangent).solve(residual), factors

    if linear:
        point, factors = newton(point)
        point = point if kind is Dense else jnp.maximum(point, 0.0)  # its error may pass the smallest cells
    else:
        shapes = jax.eval_shape(lambda: kind.prepare(lambda rows: rows, point))
        point, factors = _searched(newton, unknowns.totals, point, jax.tree.map(jnp.zeros_like, shapes))
    if unknowns.leaves_some_out:  # a process may move animals that it has not declared
        strays = jnp.delete(engine.advance(unknowns.state(point), {})[0].numbers, unknowns.filled, axis=1)
        point = jnp.where(jax.lax.stop_gradient(strays).any(), jnp.nan, point)
    slopes = kind.of(factors, lambda: jax.linearize(frozen, point)[1])
    return unknowns.state(_settled(point, live(point), slopes))


class _Unknowns:
    """A state as an array [block, unknown]. A block is an area, unless linked areas are solved as one."""

    def __init__(self, engine: Engine, guess: State) -> None:
        self.shape, self.past, self.filled = engine.grid.shape, guess.past, _filled_categories(engine)
        areas, categories, bins = self.shape
        self.leaves_some_out, self.cells = len(self.filled) < categories, len(self.filled) * bins
        self.linked = any(process.links_areas for process in engine.processes.values())
        self.kind_of_slopes = Linked if self.linked and is_worth_iterating(areas, self.cells) else Dense
        self.blocks = 1 if self.linked and self.kind_of_slopes is Dense else areas

    def of(self, state: State) -> Array:
        numbers = state.numbers[:, self.filled] if self.leaves_some_out else state.numbers
        columns = [numbers.reshape(-1, self.cells), *(state.past[address][:1].T for address in self.past)]
        return jnp.concatenate(columns, axis=1).reshape(self.blocks, -1)

    def state(self, flat: Array) -> State:
        areas, _, bins = self.shape
        flat = flat.reshape(areas, -1)
        past = {
            address: jnp.broadcast_to(flat[None, :, self.cells + at], earlier.shape)
            for at, (address, earlier) in enumerate(self.past.items())
        }
        numbers = flat[:, : self.cells].reshape(areas, -1, bins)
        if self.leaves_some_out:
            numbers = jnp.zeros(self.shape).at[:, self.filled].set(numbers)
        return State(numbers, past)

    def totals(self, flat: Array) -> Array:
        """[population, part]: the numbers by category, and by area too where areas are linked."""
        return self.state(flat).numbers.sum(axis=2).reshape(1 if self.linked else self.blocks, -1)


def _searched(
    newton: Callable[[Array], tuple[Array, Factors]],
    totals: Callable[[Array], Array],
    start: Array,
    empty: Factors,
) -> tuple[Array, Factors]:
    """Repeats Newton's step until it settles, with the factors of the last one. NaN if it never does."""
    populations = jax.eval_shape(totals, start).shape[0]

    def largest(flat: Array) -> Array:
        return jnp.abs(flat).reshape(populations, -1).max(axis=1)

    def unsettled(carry: tuple[Any, ...]) -> Array:
        return (carry[0] < _MOST_ITERATIONS) & (carry[1] > _TOLERANCE)

    def iterate(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, _, flat, _ = carry
        aim, factors = newton(flat)
        moved = _guarded(flat, aim, totals(flat), totals(aim))
        gap = largest(moved - flat) / (jnp.maximum(largest(start), largest(moved)) + 1e-300)
        return count + 1, jnp.nanmax(gap), moved, factors  # one undefined population must not stop the rest

    _, gap, point, factors = jax.lax.while_loop(unsettled, iterate, (0, jnp.inf, start, empty))
    return jnp.where(gap > _UNSETTLED, jnp.nan, point), factors


def _guarded(flat: Array, aim: Array, before: Array, after: Array) -> Array:
    """From a stock that is small enough to grow, Newton's step aims past the empty equilibrium."""
    total, gain = before.sum(axis=1, keepdims=True), (after - before).sum(axis=1, keepdims=True)
    too_small = jnp.any(after < -_NEGATIVE * before - _TOLERANCE * total, axis=1, keepdims=True)
    allowed = total * jnp.where(gain > 0, _MOST_RISE - 1, 1 - _MOST_FALL)
    share = jnp.where((total > 0) & (jnp.abs(gain) > allowed), allowed / jnp.abs(gain), 1.0)
    return jnp.where(too_small, _MOST_RISE * flat, jnp.maximum(flat + share * (aim - flat), 0.0))


def _filled_categories(engine: Engine) -> np.ndarray:
    """Tagged categories are empty, and would make the cost grow with the cube of their number."""
    grid, processes = engine.grid, engine.processes.values()
    if not any(unpublished(process, "marks")() for process in processes):
        return np.arange(len(grid.categories))
    reached = set().union(*stocks(processes, grid, through_tagging=False).values())
    return np.flatnonzero([category in reached for category in grid.categories])


@jax.custom_jvp
def _settled(point: Array, residual: Array, slopes: Slopes) -> Array:
    """The fixed point, which moves so as to cancel any change in its residual."""
    return point


@_settled.defjvp
def _settled_slope(at: tuple[Array, Array, Slopes], change: tuple[Any, ...]) -> tuple[Array, Array]:
    return at[0], -at[2].solve(change[1])
