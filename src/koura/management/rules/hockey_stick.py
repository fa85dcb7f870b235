from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import jax
import jax.numpy as jnp

from koura.framework.compiling.derivatives import moving_as
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, POSITIVE, choice, derived, part, setting
from koura.framework.components.measure import Standing
from koura.framework.components.process import at_time
from koura.framework.components.reference_point import EQUILIBRIA
from koura.framework.components.resolver import Resolver
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.steering import Bearings, Orders, Year
from koura.management.on_stock import at_rates, require_reference, share_of_catch
from koura.management.references.levels import spawners
from koura.management.rule import Tuning, tuning
from koura.management.rules.reference_rate import ReferenceRate

_SECANTS, _HALVINGS = 8, 52


@component("hockey_stick")
class HockeyStick(ReferenceRate):
    """A reference point's rates, cut back along a straight line when the biomass is low.

    b = the year's own biomass over that at `relative_to`
    ramp = (b - zero_at) / (full_at - zero_at), from 0 to 1, and 0 if b <= closed_at
    share = ramp for a line in the rate, or ramp x max(full_at / b, 1) for a line in the catch

    The share cuts back multiple x the reference's rates, or else the catch at those rates.

    A biomass that is measured after fishing has begun is that which the rule's own fishing, before any
    buffer, would leave. The rule then fishes as hard as that biomass allows.
    """

    of: Standing = part(
        "The biomass. Default: recruitment's `spawners`, or a biomass model's biomass.", "measure", None
    )
    relative_to: Any = setting(
        '"unfished", a reference point, or a biomass as a number. Default: `reference`.', object, None
    )
    full_at: Tuning = tuning("The b from which nothing is cut back.", 1.0, valid=POSITIVE)
    zero_at: Tuning = tuning("The b at which the line reaches zero.", 0.0, valid=NON_NEGATIVE)
    closed_at: Tuning = tuning("The b at and below which there is no fishing.", 0.0, valid=NON_NEGATIVE)
    cut_on: str = choice("What is cut back: the rate, or the catch as under 40-10.", "rate", "catch")
    line_on: str | None = setting(
        "Which of them falls along the line. Default: as `cut_on`.", str, None, choices=("rate", "catch")
    )

    each_animal: Value = derived()

    def resolve(self, resolver: Resolver) -> Self:
        of: Any = self.of or spawners(resolver, self.address)
        if not isinstance(of, Standing):
            raise resolver.error(f"{self.address}.of", "must be a measure of biomass or numbers")
        if len(of.positions) > 1:
            raise resolver.error(
                f"{self.address}.of", f"{of.address} exists in several seasons; give it `seasons = [ONE]`"
            )
        if self.cut_on == "catch" and self.buffer_on == "rate":
            cause = 'needs `cut_on = "rate"`; here `multiple` lowers the rate'
            raise resolver.error(f"{self.address}.buffer_on", cause)
        resolved, address = super().resolve(resolver), f"{self.address}.relative_to"
        to = self.reference if self.relative_to is None else self.relative_to
        if isinstance(to, str):
            require_reference(resolver, address, to, EQUILIBRIA)
        else:
            to = resolver.constant(address, to, POSITIVE)
        return attrs.evolve(resolved, of=of, relative_to=to, line_on=self.line_on or self.cut_on)

    def faults(self) -> Iterator[tuple[str, Any, str]]:
        yield from super().faults()
        yield "zero_at", self.zero_at >= self.full_at, "must be below `full_at`"
        yield "closed_at", self.closed_at > self.full_at, "must not be above `full_at`"

    def bearings(self, evaluation: Evaluation, fleets: tuple[str, ...]) -> Bearings:
        found = super().bearings(evaluation, fleets)
        if isinstance(self.relative_to, str):
            (season,) = self.of.positions
            found["biomass"] = evaluation.equilibrium(self.relative_to).series(self.of)[0, season]
        return found

    def ready(self, grid: Grid) -> Self:
        return attrs.evolve(self, each_animal=jnp.asarray(self.of.each_animal(grid)))

    def share(self, status: Array) -> Array:
        """Of the full rate, or of the catch at that rate."""
        ramp = jnp.clip((status - self.zero_at) / (self.full_at - self.zero_at), 0, 1)
        if self.line_on == "catch":
            ramp = ramp * jnp.maximum(self.full_at / jnp.maximum(status, 1e-30), 1)
        return jnp.where(status <= self.closed_at, 0.0, ramp)

    def before_buffer(self, year: Year, bearings: Bearings) -> Orders:
        ((season, steps_done),) = self.of.ends.items()
        each = at_time(self.each_animal, year.row, season)
        weights = year.areas * year.scale
        level = jnp.sum(bearings["biomass"] * weights) if "biomass" in bearings else self.relative_to

        def at(share: Array) -> Orders:
            if self.cut_on == "rate":
                return at_rates(bearings, share * self.multiple)
            return share_of_catch(year, at_rates(bearings, self.multiple), bearings, share)

        def status(share: Array) -> Array:
            numbers = self.of.population(year.under(at(share))[1], season, each)
            return jnp.sum(jnp.sum(numbers * each, axis=(1, 2)) * weights) / level

        steps, fleets = year.engine.grid.steps, year.engine.binder.system.fleets
        done = {*steps[season][:steps_done], *(name for earlier in steps[:season] for name in earlier)}
        if done.isdisjoint(fleets[name].process for name in bearings["rates"]):
            return at(self.share(status(jnp.zeros(()))))
        return at(_consistent(self.share, status))


def _consistent(allowed: Callable[[Array], Array], status: Callable[[Array], Array]) -> Array:
    """The largest share that the status which it leaves allows.

    The status is smooth and costly, so it is followed by secants. The rule is cheap but may jump.
    """

    def on_line(share: Array, found: Array, slope: Array) -> Array:
        def halve(step: Array, low: Array) -> Array:
            middle = low + 0.5 ** (step + 1)
            return jnp.where(allowed(found + slope * (middle - share)) >= middle, middle, low)

        best = jax.lax.fori_loop(0, _HALVINGS, halve, jnp.zeros(()))
        # The twin gives the slope: along the rule's line, or else along the status at its jump.
        wanted, gain = jax.jvp(allowed, (found + slope * (best - share),), (jnp.ones(()),))
        jumps = jnp.abs(wanted - best) > 1e-9
        by_status = found / jax.lax.stop_gradient(jnp.where(slope < 0, -slope, jnp.inf))
        twin = jnp.where(jumps, by_status, wanted / jax.lax.stop_gradient(1 - gain * slope))
        return moving_as(best + 0 * found, twin)

    def secant(_: Array, known: tuple[Array, ...]) -> tuple[Array, ...]:
        share, before, found_before, slope = known
        share = jax.lax.stop_gradient(share)
        found, moved = status(share), jnp.abs(share - before) > 1e-7
        slope = jnp.where(moved, (found - found_before) / jnp.where(moved, share - before, 1.0), slope)
        return on_line(share, found, jax.lax.stop_gradient(slope)), share, found, slope

    return jax.lax.fori_loop(0, _SECANTS, secant, (jnp.zeros(()),) * 4)[0]
