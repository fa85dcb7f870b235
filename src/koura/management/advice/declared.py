"""What a model file says of the advice that it wants."""

from typing import Any, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.components.component import Component, component
from koura.framework.components.grid import Grid
from koura.framework.components.indicator import MeasureAt
from koura.framework.components.keys import (
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    Range,
    labels,
    part,
    setting,
)
from koura.framework.components.measure import Measure
from koura.framework.components.reference_point import EQUILIBRIA
from koura.framework.components.resolver import Resolver
from koura.framework.components.results import Results
from koura.limits import MAX_DRAWS
from koura.management.on_stock import require_reference
from koura.management.series.relative import Relative
from koura.management.series.spr import SpawningPotentialRatio


@component("", family="solve")
class Solve(Component):
    """Finds the `catch`, `rate` or `multiple` of a projection's rule: the largest within the risks."""

    risks: dict[str, Any] = setting(
        "Indicators, each with the most that its mean over the draws may be: `{ below_limit = 0.1 }`.", dict
    )
    maximise: str | None = setting(
        "An indicator, such as mean yield. The level within the risks at which its mean is highest is taken.",
        str,
        None,
    )
    draws: int = setting(
        "How many are drawn from a fit. A sampled run uses its own.",
        int,
        1000,
        valid=Range(10, MAX_DRAWS),
    )

    def resolve(self, resolver: Resolver) -> Self:
        if not self.risks:
            raise resolver.error(f"{self.address}.risks", "needs at least one, as in { below_limit = 0.1 }")
        named = {f"risks.{name}": name for name in self.risks}
        for key, name in (named | ({"maximise": self.maximise} if self.maximise else {})).items():
            address = f"{self.address}.{key}"
            indicator = resolver.named("indicator", name, address)
            if not indicator.looks_ahead or indicator.projection:
                cause = f"{name} must read a projected year, and name no `projection` of its own"
                raise resolver.error(address, cause)
        risks = {
            name: resolver.constant(f"{self.address}.{key}", self.risks[name], FRACTION)
            for key, name in named.items()
        }
        return attrs.evolve(self, risks=risks)


@component("years_below")
class YearsBelow(MeasureAt):
    """The share of a range of years in which a measure, over any `relative_to`, is below a level.

    Its mean over draws is the mean yearly risk.
    """

    level: float = setting("The level.", float)

    def resolve(self, resolver: Resolver) -> Self:
        resolved = super().resolve(resolver)
        if resolved.rows is None or self.summary != "mean":
            raise resolver.error(self.address, "needs a range of years in `at`, and takes no `summary`")
        return resolved

    def value(self, results: Results, projection: str | None) -> Array:
        yearly = self.by_year(results, projection)
        if self.relative_to:
            yearly = yearly / results.indicator(self.relative_to, projection)
        return jnp.mean(jnp.where(jnp.isnan(yearly), jnp.nan, yearly < self.level))

    def own_unit(self, weight_unit: str) -> str:
        return ""


@component("", family="status")
class Status(Component):
    """What the status sentence, the Kobe plot and the risk matrix judge the stock by."""

    stands_alone = bound_late = True

    target: str = setting("The reference point for both biomass and fishing.", str, "msy")
    target_biomass: str | None = setting("An indicator that replaces the target's biomass.", str, None)
    limit: float = setting("The limit, as a share of `limit_relative_to`.", float, 0.2, valid=POSITIVE)
    limit_relative_to: str = setting(
        '"unfished", "initial", a reference point or an indicator.', str, "unfished"
    )
    biomass: Measure | None = part(
        "The measure of the stock. Default: recruitment's `spawners`, or else the first in an indicator.",
        "measure",
        None,
    )
    season: str | None = labels("When the biomass is read. Default: its first season.", "season", many=False)
    fishing: Measure | None = part(
        "The measure of fishing, such as a `mean_f`, summed over its seasons. Default: all harvest rates, "
        "each times its fleet's highest vulnerability.",
        "measure",
        None,
    )
    catches: tuple[float, ...] | None = setting(
        "The constant catches of the risk matrix. Default: from 0 to 1.5 times the last fished year's.",
        float,
        None,
        valid=NON_NEGATIVE,
        many=True,
    )
    fleets: tuple[str, ...] | None = setting(
        "The fleets that take them. Default: all but those that `target` holds.", str, None, many=True
    )

    draws: int | None = setting(
        "The most draws that are used. Default: 1,000, and down to 100 in a large model.",
        int,
        None,
        valid=Range(10, MAX_DRAWS),
    )

    def draws_for(self, grid: Grid) -> int:
        """Each draw's reference points take time as the square of the cells, or more."""
        areas, categories, bins = grid.shape
        return self.draws or int(np.clip(round(1e7 / (areas * (categories * bins) ** 2), -2), 100, 1000))

    def resolve(self, resolver: Resolver) -> Self:
        require_reference(resolver, f"{self.address}.target", self.target)
        indicators = {"target_biomass": self.target_biomass}
        if self.limit_relative_to not in (*EQUILIBRIA, *resolver.section("reference")):
            indicators["limit_relative_to"] = self.limit_relative_to
        known = (*EQUILIBRIA, *resolver.section("indicator"))
        require_reference(resolver, f"{self.address}.limit_relative_to", self.limit_relative_to, known)
        for key, name in indicators.items():
            if name and resolver.named("indicator", name, f"{self.address}.{key}").looks_ahead:
                raise resolver.error(f"{self.address}.{key}", f"{name} must not read a projected year")
        held = getattr(resolver.named("reference", self.target), "held_fleets", ())
        fleets = self.fleets or [name for name in resolver.section("fleet") if name not in held]
        units = {resolver.named("fleet", name, f"{self.address}.fleets").counted_in for name in fleets}
        if self.catches and len(units) > 1:
            cause = "cannot add catches in weight and in numbers; give `fleets`"
            raise resolver.error(f"{self.address}.catches", cause)
        fishing = self.fishing
        while isinstance(fishing, Relative):
            fishing = fishing.of
        if isinstance(fishing, SpawningPotentialRatio) and not fishing.complement:
            cause = f"must rise with fishing, but SPR falls; give {fishing.address} `complement = true`"
            raise resolver.error(f"{self.address}.fishing", cause)
        if self.season and (not self.biomass or self.season not in self.biomass.when(resolver.grid)):
            raise resolver.error(f"{self.address}.season", "needs a `biomass` that exists in that season")
        return self
