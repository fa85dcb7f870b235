"""What the reference points that scale a pattern of fishing have in common."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import attrs
import jax
import jax.numpy as jnp

from koura.errors import listed, nearest
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import component
from koura.framework.components.grid import Grid
from koura.framework.components.history import History
from koura.framework.components.keys import NON_NEGATIVE, derived, number, setting
from koura.framework.components.measure import Measure
from koura.framework.components.reference_point import ReferencePoint, Solved
from koura.framework.components.resolver import Resolver
from koura.framework.engine.equilibrium import equilibrium, one_year
from koura.framework.engine.evaluation import Evaluation
from koura.management.references.family import AS_DECLARED, NEVER_FISHED, Family, Years
from koura.management.references.search import Goal, search


def span(about: str, default: Any = None) -> Any:
    return setting(about, object, default, pair=True)


@component()
class Fished(ReferencePoint):
    """A new one defines `goal`, and says why there may be no answer."""

    peak: ClassVar[bool] = False  # whether the goal is to be highest, and not zero
    per_recruit: ClassVar[bool] = False  # whether it is judged with recruitment held steady
    if_none: ClassVar[str]

    pattern_years: tuple[Any, Any] = span(
        "The years whose mean harvest rates give the pattern of fishing. If they had none, the last year "
        "that had.",
        ("last", "last"),
    )
    pattern: dict[str, Value] | None = number(
        "The scaled fleets' relative rates, in place of those years': `{ north = 0.7, south = 0.3 }`. A "
        "fleet that is left out does not fish.",
        None,
        valid=NON_NEGATIVE,
        varies_by=("season", "area"),
        named=True,
    )
    biology_years: tuple[Any, Any] | None = span(
        "The years over which the population's numbers and curves are averaged. Default: the last year's."
    )
    selectivity_years: tuple[Any, Any] | None = span("The same, for the fleets' numbers and curves.")
    recruitment_years: tuple[Any, Any] | None = span(
        "The years whose mean recruitment is held steady. Default: it follows its stock-recruit curve."
    )
    held_fleets: tuple[str, ...] = setting(
        "Fleets that keep their mean rates of `held_years` while the others are scaled.",
        str,
        (),
        many=True,
    )
    held_years: tuple[Any, Any] | None = span("The years of those rates. Default: `pattern_years`.")

    years: Years = derived()

    def resolve(self, resolver: Resolver) -> Self:
        fleets = resolver.section("fleet")
        for key in ("held_fleets", "pattern"):
            for name in getattr(self, key) or ():
                if name not in fleets:
                    cause = f"there is no fleet {name!r}. {nearest(name, fleets)}"
                    raise resolver.error(f"{self.address}.{key}", cause)
        if both := [name for name in self.held_fleets if name in (self.pattern or ())]:
            raise resolver.error(f"{self.address}.pattern", f"cannot scale {listed(both)}, in `held_fleets`")
        if self.held_years and not self.held_fleets:
            raise resolver.error(f"{self.address}.held_years", "needs `held_fleets`")
        if len(fleets) <= len(self.held_fleets):
            raise resolver.error(self.address, "needs a fleet" + " that is not held" * bool(fleets))
        if self.recruitment_years and resolver.grid.structure == "biomass":
            raise resolver.error(f"{self.address}.recruitment_years", "a biomass model has no recruitment")
        if (of := getattr(self, "of", None)) and of.bound_late:
            raise resolver.error(f"{self.address}.of", f"cannot be a measure of type {of.type_name}")
        rows: Any = {
            what: rows_of(resolver, f"{self.address}.{what}_years", getattr(self, f"{what}_years"))
            for what in attrs.fields_dict(Years)
        }
        return attrs.evolve(self, years=Years(**rows))

    def equilibria(self, evaluation: Evaluation) -> Family:
        pattern = self.pattern and evaluation.binder_for("reference").bind(self.pattern)
        return Family(evaluation, self.years, self.held_fleets, pattern)

    def goal(self, family: Family) -> Goal:
        """A function of a year at equilibrium and its multiple. Unless `peak`, it rises with fishing."""
        raise NotImplementedError

    def solve(self, evaluation: Evaluation) -> Solved:
        family = self.equilibria(evaluation)
        trial = family.trial(self.goal(family), per_recruit=self.per_recruit)
        found, ever_alive = search(trial, family.guess, peak=self.peak)
        rates = family.rates(jnp.exp(found.log_multiple))
        engine = family.engine(rates)
        state = equilibrium(engine, family.guess) if self.per_recruit else found.state
        reached = found.verified & ((found.goal > 0) | (not self.peak))
        findings = {
            "ever_alive": ever_alive,
            "reached": reached,
            "alive": family.is_alive(state),
            "capped": found.capped,
            "pattern_row": family.pattern_row,
            "choices": sum(jnp.count_nonzero(rate) for rate in family.pattern.values()),
        }
        exists = reached & findings["alive"]
        year = one_year(engine, state)
        unknown = jnp.where(exists, 0.0, jnp.nan)
        record, final, rates = jax.tree.map(lambda array: array + unknown, (year.record, year.final, rates))
        return Solved(attrs.evolve(year, record=record, final=final), rates, findings, family.peaks)

    def explain(self, findings: Mapping[str, Any], grid: Grid) -> Iterator[str]:
        if not findings["ever_alive"]:
            held = f" but that of {listed(self.held_fleets)}" if self.held_fleets else ""
            yield (
                f"does not exist: under its biology the stock dies out even with no fishing{held}. Look at "
                "the last year's values, or give `biology_years`"
            )
        elif not findings["reached"]:
            yield f"does not exist: {self.if_none}"
        elif not findings["alive"]:
            yield "does not exist: at its rate the stock would collapse, given its stock-recruit curve"
        else:
            yield from self._assumed(findings, grid)

    def _assumed(self, findings: Mapping[str, Any], grid: Grid) -> Iterator[str]:
        row = int(findings["pattern_row"])
        if row == NEVER_FISHED and findings["choices"] > 1:
            yield "gives every fleet, season and area the same rate, since no year was fished"
        elif row not in (AS_DECLARED, NEVER_FISHED) and findings["choices"] > 0:
            first, last = (grid.years[at] for at in (self.years.pattern[0], self.years.pattern[1] - 1))
            closed = str(first) if first == last else f"{first}-{last}"
            yield (
                f"takes its pattern of fishing from {grid.years[row]}, the last fished year, since nothing "
                f"was fished in {closed}. Choose others with `pattern_years`"
            )
        if findings["capped"]:
            yield (
                "lies at the exploitation cap"
                + ", since the yield has no peak below it" * self.peak
                + ", so it depends on `max_exploitation` and is a poor guide. Raise the cap, or use a "
                'reference of type "spr" or "depletion"'
            )


def rows_of(resolver: Resolver, address: str, years: tuple[Any, Any] | None) -> tuple[int, int] | None:
    if years is None:
        return None
    first, last = (year - resolver.grid.first_year for year in resolver.years(address, years))
    return first, last + 1


def total(history: History, measure: Measure | None) -> Array:
    """Over the areas and seasons of a year at equilibrium."""
    return history.series(measure, yearly=True, areas=tuple(history.grid.areas)).reshape(())
