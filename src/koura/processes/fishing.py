from typing import Any, Self

import jax
import jax.numpy as jnp

from koura.framework.compiling.linear import factorise, solve
from koura.framework.components.arrays import Array, Arrays, Value
from koura.framework.components.component import component
from koura.framework.components.fleet import Fleet
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import (
    NON_NEGATIVE,
    POSITIVE,
    Range,
    as_cells,
    choice,
    number,
    part,
    setting,
)
from koura.framework.components.process import Process
from koura.framework.components.resolver import Resolver
from koura.processes.catch_equations import (
    TINY,
    killing,
    landable,
    log_shortfall,
    mean_survival,
    per_cell,
    pope_hazard,
    rates_wanted,
)
from koura.processes.natural_mortality import NaturalMortality

_BARANOV_ITERATIONS = 12


@component("fishing")
class Fishing(Process):
    """Several fleets fishing at once, with natural mortality acting alongside if it is named.

    Pope's method fishes between the two halves of M:
    N' = N (1 - sum of rate x dead)
    rate = catch / sum(N x kept x weight)

    Baranov's solves for the rates that give the catches:
    N' = N exp(-Z), where Z = M + sum of rate x dead

    The catches are taken exactly up to `max_exploitation`. Past it, all of an area's rates are scaled
    down so that it is exceeded by less than `cap_band`, and the objective gains:
    shortfall_weight x sum of ln(asked / taken)^2

    Where ages are spread over lengths, Pope's method is exact at each age and length, and the cap also
    holds for the sum of each fleet's hardest-fished length. Baranov's uses each age's mean selectivity.
    """

    fleets: tuple[Fleet, ...] = part("The fleets, by name.", "fleet", many=True)
    method: str = choice("Pope's approximation, or Baranov's catch equation.", "pope", "baranov")
    natural_mortality: NaturalMortality | None = part(
        "The process that acts during fishing, which then needs no step of its own.", "process", None
    )
    max_exploitation: Value = number(
        "The cap on the share that fishing kills in one step.",
        0.9,
        valid=Range(0, 1, open_lower=True, open_upper=True),
        varies_by=("year", "season", "area"),
    )
    cap_band: float = setting(
        "How far past the cap the share may go as it levels off. Near 0 the cap is sharp, and harder to fit.",
        float,
        0.01,
        valid=POSITIVE,
    )
    cap_on: str = choice(
        "Whether the cap is on the hardest-fished bin or on the fleets' summed rates.", "bin", "fleets"
    )
    shortfall_weight: Value = number(
        "The weight on catch not taken.", 1000.0, valid=NON_NEGATIVE, varies_by=()
    )
    shortfall_scale: str = choice("Whether ln(asked / taken) or asked - taken is squared.", "log", "linear")
    two_passes: bool = setting(
        "Pope only: take half of each catch, find the rates afresh, and take the rest.", bool, False
    )

    def resolve(self, resolver: Resolver) -> Self:
        natural = self.natural_mortality
        if natural and not (
            isinstance(natural, NaturalMortality) and natural.address == f"process.{natural.name}"
        ):
            raise resolver.error(
                f"{self.address}.natural_mortality", "must name a process of type natural_mortality"
            )
        if self.two_passes and self.method != "pope":
            raise resolver.error(f"{self.address}.two_passes", 'needs `method = "pope"`')
        return self

    def prepare(self, grid: Grid) -> Arrays:
        prepared: Arrays = {}
        if self.natural_mortality:
            hazard = self.natural_mortality.hazard(grid)
            prepared = (
                {"natural": hazard} if self.method == "baranov" else {"half_survival": jnp.exp(-hazard / 2)}
            )
        for key in ("catch", "harvest_rate"):
            amounts = [getattr(fleet, key) for fleet in self.fleets]
            if any(amount is not None for amount in amounts):
                active = [
                    (0.0 if a is None else a) * f.active(grid)
                    for a, f in zip(amounts, self.fleets, strict=True)
                ]
                prepared[key] = _by_fleet(active)[..., 0, 0]
        if "catch" not in prepared and "harvest_rate" not in prepared:
            return prepared
        landed, dead = [], []
        for fleet in self.fleets:
            sizes = fleet.sizes(grid)
            kept = fleet.profile(sizes, "kept")
            landed.append((kept * sizes.weights() if fleet.counted_in == "weight" else kept).at_bin(sizes))
            discards = fleet.profile(sizes, "dead_discards").at_bin(sizes) if fleet.kills_discards else 0.0
            dead.append(kept.at_bin(sizes) + discards)
        prepared |= {
            "landed": _by_fleet(landed),
            "dead": _by_fleet(dead),
            "cap": self.max_exploitation[..., 0, 0],
        }
        if self.cap_on == "fleets":  # a selectivity above 1 must not kill more than there are
            peak = prepared["dead"].max(axis=(4, 5))
            prepared["peak"] = jnp.where(peak > 1, peak, 1.0)
        if grid.lengths and self.method == "pope":  # an age's mean can hide a length that is fished out
            peaks = [_most_killed(fleet, fleet.sizes(grid)) for fleet in self.fleets]
            prepared["peak_at_length"] = _by_fleet(peaks)[..., 0, 0]
        return prepared

    def step(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        if self.method == "baranov":
            return self._baranov(numbers, prepared)
        half = prepared.get("half_survival", 1.0)
        numbers = numbers * half
        if "dead" not in prepared:
            return numbers * half, self._nothing_taken(numbers)
        vulnerable = landable(numbers, prepared)
        wanted = rates_wanted(vulnerable, prepared)
        rate = wanted * self._share_allowed(wanted, prepared)
        killed = killing(rate, prepared)
        middle = numbers * (1 - killed / 2)
        met, taken, left = per_cell(rate) * numbers[None], rate * vulnerable, numbers * (1 - killed)
        hazard = pope_hazard(rate, prepared)
        if self.two_passes:
            remaining = landable(middle, prepared)
            second = taken / 2 / (remaining + TINY)
            second = second * self._share_allowed(second, prepared)
            hazard = pope_hazard(rate / 2, prepared) + pope_hazard(second, prepared)
            met = met / 2 + per_cell(second) * middle[None]
            taken, left = taken / 2 + second * remaining, middle * (1 - killing(second, prepared))
        return left * half, _outputs(middle, met, hazard, rate, vulnerable, taken, prepared)

    def penalties(self, history: History) -> Arrays:
        years = history.grid.year_count
        asked, taken = (history.output(self.name, key)[:years] for key in ("asked", "taken"))
        missed = log_shortfall(asked, taken) if self.shortfall_scale == "log" else asked - taken
        own = [self.shortfall_weight if (w := fleet.shortfall_weight) is None else w for fleet in self.fleets]
        weights = jnp.array([weight.reshape(()) for weight in own])
        return {f"shortfall.{self.name}": weights @ jnp.sum(missed**2, axis=(0, 1, 3))}

    def usual_measures(self) -> dict[str, dict[str, Any]]:
        kind = "Fishing mortality" if self.method == "baranov" else "Exploitation rate"
        measures: dict[str, dict[str, Any]] = {
            f"{fleet.name}_rate": {
                "type": "harvest_rate",
                "fleet": fleet.name,
                "title": f"{kind}, {fleet.name}",
            }
            for fleet in self.fleets
        }
        unit = "weight" if any(fleet.counted_in == "weight" for fleet in self.fleets) else "numbers"
        titles = {"catch": "Catch", "catch_not_taken": "Catch not taken"}
        return {
            name: {"type": name, "counted_in": unit, "title": title} for name, title in titles.items()
        } | measures

    def _baranov(self, numbers: Array, prepared: Arrays) -> tuple[Array, Arrays]:
        def fished(wanted: Array, numbers: Array, prepared: Arrays) -> tuple[Array, Array, Array]:
            rate = wanted * self._share_allowed(wanted, prepared)
            total = prepared.get("natural", 0.0) + killing(rate, prepared)
            return rate, total, numbers * mean_survival(total)

        def excess(wanted: Array, numbers: Array, prepared: Arrays) -> Array:
            return wanted - rates_wanted(landable(fished(wanted, numbers, prepared)[2], prepared), prepared)

        if "dead" not in prepared:
            total = prepared.get("natural", 0.0)
            return numbers * jnp.exp(-total), self._nothing_taken(numbers * mean_survival(total))
        known = jax.lax.stop_gradient((numbers, prepared))

        def newton(wanted: Array, given: tuple[Array, Arrays]) -> Array:
            _, tangent = jax.linearize(lambda at: excess(at, *known), wanted)
            slopes = jax.vmap(lambda unit: tangent(unit[:, None] * jnp.ones_like(wanted)))(
                jnp.eye(len(wanted))
            )
            return wanted - solve(factorise(slopes.transpose(2, 0, 1)), excess(wanted, *given).T).T

        wanted = rates_wanted(landable(numbers, prepared), prepared)
        if "catch" in prepared:
            wanted = jax.lax.stop_gradient(wanted)
            wanted = jax.lax.fori_loop(
                0, _BARANOV_ITERATIONS, lambda _, at: jnp.maximum(newton(at, known), 0), wanted
            )
            wanted = newton(wanted, (numbers, prepared))  # this last step carries the derivatives
        rate, total, mean = fished(wanted, numbers, prepared)
        vulnerable = landable(mean, prepared)
        met, hazard = per_cell(rate) * mean[None], per_cell(rate) * prepared["dead"]
        outputs = _outputs(mean, met, hazard, rate, vulnerable, rate * vulnerable, prepared)
        return numbers * jnp.exp(-total), outputs

    def _share_allowed(self, wanted: Array, prepared: Arrays) -> Array:
        """[1, area]: 1 below the cap, falling smoothly past it."""
        if self.cap_on == "fleets":
            load = jnp.sum(wanted * prepared["peak"], axis=0)
        else:
            load = killing(wanted, prepared).max(axis=(1, 2))
        if "peak_at_length" in prepared:
            load = jnp.maximum(load, jnp.sum(wanted * prepared["peak_at_length"], axis=0))
        cap = prepared["cap"]
        band = jnp.minimum(self.cap_band, (1 - cap) / 2)
        if self.method == "baranov":
            cap, band = -jnp.log1p(-cap), -jnp.log1p(-band / (1 - cap))

        def levelled() -> Array:
            excess = jnp.maximum(load - cap, 0.0)
            return (cap + band * jnp.tanh(excess / band)) / (cap + excess)

        return jax.lax.cond(jnp.all(load <= cap), lambda: jnp.ones_like(load + cap), levelled)[None]

    def _nothing_taken(self, middle: Array) -> Arrays:
        nothing = jnp.zeros((len(self.fleets), len(middle)))
        met = per_cell(nothing) * middle[None]
        return _outputs(middle, met, per_cell(nothing), nothing, nothing, nothing, {})


def _outputs(
    middle: Array, met: Array, hazard: Array, rate: Array, vulnerable: Array, taken: Array, prepared: Arrays
) -> Arrays:
    """`middle` is the numbers midway. `met` [fleet, area, category, bin] times a fleet's profile gives the
    animals that it caught or kept, and `hazard` is its fishing mortality. The rest are [fleet, area].
    """
    asked = prepared.get("harvest_rate", 0.0) * vulnerable + prepared.get("catch", 0.0)
    return {
        "middle": middle,
        "met": met,
        "hazard": jnp.broadcast_to(hazard, met.shape),
        "rate": rate,
        "vulnerable": vulnerable,
        "taken": taken,
        "asked": asked,
    }


def _most_killed(fleet: Fleet, grid: Grid) -> Value:
    """The largest share killed at any age and length, at a rate of 1; 0 if length makes no difference."""
    kept, discards = (fleet.profile(grid, which) for which in ("kept", "dead_discards"))
    if discards.by_length is None:
        return 0.0
    at_length = sum(
        part.by_bin.max(axis=4, keepdims=True) * (1.0 if part.by_length is None else part.by_length)
        for part in (kept, discards)
    )
    return jnp.max(at_length, axis=(3, 4), keepdims=True)


def _by_fleet(arrays: list[Value]) -> Array:
    """[year, season, fleet, area, category, bin]."""
    return jnp.stack(jnp.broadcast_arrays(*map(as_cells, arrays)), axis=2)
