"""Maximum sustainable yield, from the engine's own equilibrium."""

import math
from typing import Any, Self

import attrs
import jax
import jax.numpy as jnp

from koura.framework.components.arrays import Array
from koura.framework.components.component import component
from koura.framework.components.history import History, State
from koura.framework.components.keys import derived, part, setting
from koura.framework.components.measure import Measure
from koura.framework.components.reference_point import ReferencePoint
from koura.framework.components.resolver import Resolver
from koura.framework.engine.dynamics import Engine
from koura.framework.engine.equilibrium import equilibrium, one_year
from koura.framework.engine.evaluation import Evaluation

# The search is over the logarithm of the rate: eight halvings, then two parabolas.
LOWEST_RATE, HIGHEST_RATE = 1e-3, 4.0
_HALF_RANGE = math.log(HIGHEST_RATE / LOWEST_RATE) / 2
_HALVINGS = 8
_WIDTHS = (*(_HALF_RANGE / 2 ** (count + 1) for count in range(_HALVINGS)), 0.02, 0.001)
_COLLAPSED = 1e-6  # of the unfished numbers


@component("msy")
class MaximumSustainableYield(ReferencePoint):
    """The equilibrium with the largest yield, under the last year's biology, selectivity and size limits.

    Every fleet's harvest rates, by season and area, are scaled up or down together. If the yield never
    falls, as under a high size limit, this is the equilibrium at the exploitation cap.
    """

    of: Measure | None = part("What is maximised. Default: the measure `catch`.", "measure", None)
    pattern_years: tuple[Any, Any] = setting(
        "The years whose mean harvest rates give the pattern of fishing.", object, ("last", "last"), pair=True
    )

    rows: tuple[int, int] = derived((0, 1))

    def resolve(self, resolver: Resolver) -> Self:
        if not resolver.section("fleet"):
            raise resolver.error(self.address, "needs a fleet")
        first, last = resolver.years(f"{self.address}.pattern_years", self.pattern_years)
        rows = first - resolver.grid.first_year, last - resolver.grid.first_year + 1
        return attrs.evolve(self, of=self.of or resolver.named("measure", "catch", self.address), rows=rows)

    def solve(self, evaluation: Evaluation) -> History:
        unfished, pattern = evaluation.unfished[0], self._pattern(evaluation)

        def settled(log_rate: Array) -> tuple[Array, State]:
            engine = self._engine(evaluation, pattern, jnp.exp(log_rate))
            state = equilibrium(engine, unfished)
            alive = state.numbers.sum() > _COLLAPSED * unfished.numbers.sum()
            # A collapsed stock points the search back to lower rates.
            return jnp.where(alive, self._yield(one_year(engine, state)), -jnp.exp(log_rate)), state

        def narrow(centre: Array, round_: tuple[Array, Array]) -> tuple[Array, tuple[Array, State]]:
            width, by_parabola = round_
            (low, middle, high), states = jax.lax.map(settled, centre + width * jnp.array([-1.0, 0.0, 1.0]))
            bend = 2 * middle - low - high
            curved = by_parabola & (bend > 1e-13 * jnp.abs(middle))
            best = jnp.argmax(jnp.array([low, middle, high]) * jnp.array([1 + 2e-14, 1 + 1e-14, 1.0])) - 1.0
            at = jnp.where(curved, jnp.clip((high - low) / (2 * jnp.where(curved, bend, 1.0)), -1, 1), best)
            weights = jnp.array([at * (at - 1) / 2, 1 - at**2, at * (at + 1) / 2])
            between = jax.tree.map(lambda array: jnp.tensordot(weights, array, 1), states)
            return jax.lax.stop_gradient(centre + at * width), (centre + at * width, between)

        rounds = jnp.array(_WIDTHS), jnp.arange(len(_WIDTHS)) >= _HALVINGS
        _, found = jax.lax.scan(narrow, jnp.array(math.log(LOWEST_RATE) + _HALF_RANGE), rounds)
        log_rate, state = jax.tree.map(lambda array: array[-1], found)
        return one_year(self._engine(evaluation, pattern, jnp.exp(log_rate)), state)

    def at_rate(self, evaluation: Evaluation, rate: Array) -> History:
        """The equilibrium at which the hardest-fished season and area has this summed rate."""
        engine = self._engine(evaluation, self._pattern(evaluation), rate)
        return one_year(engine, equilibrium(engine, evaluation.unfished[0]))

    def _yield(self, history: History) -> Array:
        assert self.of is not None
        return history.series(self.of, yearly=True, areas=tuple(history.grid.areas)).reshape(())

    def _pattern(self, evaluation: Evaluation) -> dict[str, Array]:
        """By fleet, [season, area]. Where nothing was fished, all fleets count equally."""
        history, fleets = evaluation.history, evaluation.system.fleets
        rates = {
            name: history.output(fleet.process, "rate")[slice(*self.rows), :, fleet.position].mean(axis=0)
            + 1e-15 * fleet.active(history.grid)[0, :, :, 0, 0]
            for name, fleet in fleets.items()
        }
        highest = jnp.max(sum(rates.values()))
        return {name: rate / highest for name, rate in rates.items()}

    def _engine(self, evaluation: Evaluation, pattern: dict[str, Array], rate: Array) -> Engine:
        changes = {
            f"fleet.{name}.harvest_rate": rate * share[None, :, :, None, None]
            for name, share in pattern.items()
        }
        return Engine(evaluation.binder_for("reference", changes), evaluation.unfished[1])
