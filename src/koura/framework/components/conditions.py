"""Changed conditions: those of the start and of each projection, given by address as a scenario's are."""

from collections.abc import Iterator
from typing import Any, Self

import attrs
import jax.numpy as jnp
import numpy as np

from koura.errors import Problems, nearest
from koura.framework.components.arrays import Array, Value
from koura.framework.components.component import Component, component
from koura.framework.components.curve import Curve
from koura.framework.components.declarations import parameters_of
from koura.framework.components.deviations import Deviations
from koura.framework.components.keys import (
    NON_NEGATIVE,
    POSITIVE,
    Number,
    choice,
    derived,
    keys_of,
    number,
    part,
    setting,
)
from koura.framework.components.resolver import Resolver
from koura.framework.components.stocks import stocks
from koura.framework.components.type_names import unpublished

_CHANGEABLE = ("fleet", "process", "curve", "parameter", "population")


def _efforts(changes: dict[str, Value]) -> list[str]:
    return [at for at in changes if at.split(".")[::2] == ["fleet", "effort"]]


@component()
class Conditions(Component):
    """Beside its own keys, the table takes the address of any numeric key of the dynamics."""

    fleet: dict[str, Any] | None = setting("Changes to fleets, as in `fleet.pots.catch = 300`.", dict, None)
    process: dict[str, Any] | None = setting("Changes to processes.", dict, None)
    curve: dict[str, Any] | None = setting("Changes to named curves.", dict, None)
    parameter: dict[str, Any] | None = setting("Changes to named parameters.", dict, None)
    population: dict[str, Any] | None = setting("Changes to weights and lengths.", dict, None)

    # The address that is changed, and its new value; None switches it off.
    changes: dict[str, Value | None] = derived()

    def years_changed(self, resolver: Resolver) -> range:
        return resolver.grid.years[resolver.grid.year_count :]

    def resolve(self, resolver: Resolver) -> Self:
        problems = Problems()
        changes: dict[str, Value] = {}
        for section in _CHANGEABLE:
            with problems.catching():
                for address, written, key in self._targets(resolver, section, getattr(self, section) or {}):
                    place = f"{self.address}.{address}"
                    if key.replaces:
                        rival = f"{address.rpartition('.')[0]}.{key.replaces}"
                        if changes.setdefault(rival, None) is not None:
                            raise resolver.error(place, f"cannot be given together with `{key.replaces}`")
                    lasting = attrs.evolve(key, passing=False)
                    changes[address] = resolver.number(
                        place, written, lasting, years=self.years_changed(resolver)
                    )
        problems.raise_any()
        for address in _efforts(changes):
            if f"{address.removesuffix('effort')}harvest_rate" in changes:
                cause = "cannot be given together with `catch` or `harvest_rate`"
                raise resolver.error(f"{self.address}.{address}", cause)
        if resolver.grid.first_year not in self.years_changed(resolver):
            self._warn_of_fixed_curves(resolver, changes)
        return attrs.evolve(self, changes=changes, **dict.fromkeys(_CHANGEABLE))

    def _warn_of_fixed_curves(self, resolver: Resolver, changes: dict[str, Value]) -> None:
        for curve in (found for found in resolver.components.values() if isinstance(found, Curve)):
            for unread in parameters_of(resolver, unpublished(curve, "fixed_ahead")()):
                if unread.address in changes:
                    cause = f"does not reach {curve.address}, which keeps a mean of past years"
                    advice = "use the curve in its `of` instead"
                    resolver.warn(f"{self.address}.{unread.address}", f"{cause}; {advice}")

    def _targets(self, resolver: Resolver, address: str, written: Any) -> Iterator[tuple[str, Any, Number]]:
        """Follows nested tables down to the numeric keys that they name."""
        if address in resolver.parameters:
            yield address, written, resolver.parameters[address].key
            return
        owner, _, name = address.rpartition(".")
        if owner in resolver.components:
            for known, key, _ in keys_of(type(resolver.components[owner])):
                if known == name and isinstance(key, Number) and key.replaces:
                    yield address, written, key
                    return
        prefix = address + "."
        if not isinstance(written, dict) or (
            written and not any(at.startswith(prefix) for at in resolver.parameters)
        ):
            cause = f"there is no numeric key {address} to change. {nearest(address, resolver.parameters)}"
            raise resolver.error(f"{self.address}.{address}", cause)
        for name, inner in written.items():
            yield from self._targets(resolver, prefix + name, inner)


@component("", family="initial")
class Initial(Conditions):
    """The population in the first year: the unfished equilibrium, unless this table says otherwise.

    `fleet.pots.harvest_rate = 0.2` starts it at the equilibrium under that rate.
    """

    numbers: Value | None = number(
        "The numbers in each area, category and bin before the first year's first step, in place of an "
        "equilibrium. In a biomass model, the biomass.",
        None,
        valid=NON_NEGATIVE,
        varies_by=("area", "category", "bin"),
    )
    scale: Value | None = number(
        "Multiplies the starting numbers, as an initial depletion.",
        None,
        valid=POSITIVE,
        varies_by=("area", "category", "bin"),
    )
    recruitment: str = choice(
        "Whether recruitment at a changed equilibrium follows its stock-recruit curve or stays unfished.",
        "curve",
        "unfished",
    )

    cohort_strengths: str | None = setting(
        "A recruitment process, whose `strength.deviations` may then begin before the first year. Each age "
        "of its stock is multiplied by that of the year in which it recruited.",
        str,
        None,
    )

    recruited: np.ndarray | None = derived()  # [bin]: each age's year, from the model's first
    stock: np.ndarray = derived()  # [1, category, 1]: whether `cohort_strengths` acts on it

    def years_changed(self, resolver: Resolver) -> range:
        return resolver.grid.years[:1]

    @property
    def strength(self) -> str:
        return f"process.{self.cohort_strengths}.strength"

    def strengths(self, deviations: Deviations, values: Array) -> Array:
        """[area, category, bin]: the multiplier of each cohort. `deviations` are those of `strength`."""
        assert self.recruited is not None
        by_age = deviations.applied(1.0, deviations.in_rows(values, self.recruited), jnp)
        return jnp.where(self.stock, jnp.swapaxes(by_age, 0, 4)[0, 0], 1.0)

    def _stock(self, resolver: Resolver) -> np.ndarray:
        """The categories of its recruitment, and of any other whose `strength` is written as that one's."""
        grid, own, others = resolver.grid, set[str](), set[str]()
        running = dict.fromkeys(name for steps in grid.steps for name in steps)
        for name, reached in stocks((resolver.named("process", one) for one in running), grid).items():
            shares_it = resolver.section("process")[name].get("strength") == self.strength
            (own if name == self.cohort_strengths or shares_it else others).update(reached)
        if mixed := sorted(own & others):
            cause = (
                f"would also multiply the animals that another process adds to {mixed[0]}; give each "
                f'`categories` of its own, or give the other `strength = "{self.strength}"`'
            )
            raise resolver.error(f"{self.address}.cohort_strengths", cause)
        return np.isin(grid.categories, sorted(own))[None, :, None]

    def _years_recruited(self, resolver: Resolver) -> np.ndarray:
        address, grid = f"{self.address}.cohort_strengths", resolver.grid
        process = resolver.named("process", str(self.cohort_strengths), address)
        deviations = getattr(resolver.parameters.get(self.strength), "deviations", None)
        if deviations is None or not grid.ages or process.sizes:
            cause = "must name an age model's recruitment to its first age, with `strength.deviations`"
            raise resolver.error(address, cause)
        if not np.any(deviations.rows < 0):
            cause = f"has no effect, since {self.strength}.deviations do not begin before {grid.first_year}"
            resolver.warn(address, cause)
        order = [resolver.named("process", name) for steps in grid.steps for name in steps]
        aged_since = (
            any(one.type_name == "ageing" for one in order[order.index(process) :]) if process in order else 0
        )
        rows = aged_since - 1 - np.arange(len(grid.ages))
        return np.where(rows < 0, rows, -len(grid.ages) - 1)  # the first year's own recruits are yet to come

    def resolve(self, resolver: Resolver) -> Self:
        resolved = super().resolve(resolver)
        for address in _efforts(resolved.changes):
            fleet = address.removesuffix(".effort")
            cause = f'is for the model\'s years; here write as in `{fleet}.harvest_rate = "500 * {fleet}.q"`'
            raise resolver.error(f"{self.address}.{address}", cause)
        if self.cohort_strengths is not None:
            resolved = attrs.evolve(
                resolved, recruited=self._years_recruited(resolver), stock=self._stock(resolver)
            )
        if self.numbers is not None and resolved.changes:
            cause = (
                f"takes the place of the equilibrium, so {next(iter(resolved.changes))} cannot change that"
            )
            raise resolver.error(f"{self.address}.numbers", f"{cause}; keep one of them")
        return resolved


@component("", family="projection")
class Projection(Conditions):
    """The years after the last, up to `population.project_to`. All else stays as it last was.

    With a rule, the results have its advised catch and the overfishing limit, by fleet and year.
    """

    has_section = True

    title: str | None = setting("Its name in figures and tables.", str, None)
    reference: str | None = setting("In place of `rule`: fish at this reference point's rates.", str, None)
    rule: Any = part("The rule that sets each year's fishing.", "rule", None)
    rules_from: Any = setting("The rule's first year. Until then catches are as given.", object, None)
    rule_fleets: tuple[str, ...] | None = setting(
        "The fleets that follow it. Default: all. The others go on as given.", str, None, many=True
    )
    overfishing: Any = part(
        "The rule whose catch is the overfishing limit. Default, with a rule: its reference's rates, or "
        "else those of `status.target`.",
        "rule",
        None,
    )
    solve: Any = part("Finds the rule's level from the risks that it may run.", "solve", None)

    first_row: np.ndarray = derived()
    levels: dict[str, dict[str, Any]] = derived()  # for each of `steering`, its numbers, which are data

    @property
    def steering(self) -> dict[str, Any]:
        """Its rules, by key."""
        return {key: rule for key in ("rule", "overfishing") if (rule := getattr(self, key))}

    def at(self, level: Any) -> Self:
        """With its rule at the level that `solve` finds."""
        own = self.levels["rule"] | {self.rule.level_key: level}
        return attrs.evolve(self, levels=self.levels | {"rule": own})

    def resolve(self, resolver: Resolver) -> Self:
        resolved = super().resolve(resolver)._with_usual_rules(resolver)
        for key in ("rules_from", "solve", *(() if resolved.overfishing else ("rule_fleets",))):
            if getattr(self, key) is not None and not resolved.rule:
                raise resolver.error(f"{self.address}.{key}", "needs `rule` or `reference`")
        if not resolved.steering:
            return resolved
        grid, fleets = resolver.grid, self.rule_fleets or tuple(resolver.section("fleet"))
        if not fleets:
            raise resolver.error(self.address, "a rule needs a fleet")
        for name in fleets:
            resolver.named("fleet", name, f"{self.address}.rule_fleets")
        address = f"{self.address}.rules_from"
        first = resolver.year(address, self.rules_from or "last+1", grid.years[-1])
        if first <= grid.last_year:
            raise resolver.error(address, f"must come after {grid.last_year}, the last year")
        if resolved.rule and first == grid.last_year + 1:
            resolved._refuse_overruled(resolver, fleets)
        rules, levels = {}, {}
        for key, rule in resolved.steering.items():
            rules[key], levels[key] = rule.for_projection(resolver, f"{self.address}.{key}", fleets)
        first_row = np.array(first - grid.first_year)
        resolved = attrs.evolve(resolved, **rules, levels=levels, rule_fleets=fleets, first_row=first_row)
        return resolved._unsolved(resolver) if self.solve else resolved

    def _with_usual_rules(self, resolver: Resolver) -> Self:
        def at_rates_of(reference: str, key: str) -> Any:
            if reference not in (known := resolver.section("reference")):
                cause = f"there is no reference point {reference!r}. {nearest(reference, known)}"
                raise resolver.error(f"{self.address}.{'reference' if self.reference else 'rule'}", cause)
            written = {"type": "reference_rate", "reference": reference}
            return resolver.build("rule", f"{self.address}.{key}", written)

        if self.reference and self.rule:
            raise resolver.error(self.address, "give only one of `rule` and `reference`")
        rule = at_rates_of(self.reference, "rule") if self.reference else self.rule
        limit = self.overfishing or (rule and at_rates_of(getattr(rule, "reference", "msy"), "overfishing"))
        return attrs.evolve(self, rule=rule, overfishing=limit)

    def _refuse_overruled(self, resolver: Resolver, fleets: tuple[str, ...]) -> None:
        for address in (
            f"fleet.{name}.{key}" for name in fleets for key in ("catch", "harvest_rate", "effort")
        ):
            if self.changes.get(address) is not None:
                cause = (
                    "would be overruled in every year. Give a later `rules_from`, or list only other fleets"
                )
                raise resolver.error(f"{self.address}.{address}", f"{cause} in `rule_fleets`")

    def _unsolved(self, resolver: Resolver) -> Self:
        """Its level comes from all the draws together, so no single evaluation knows it."""
        for name in resolver.section("indicator"):
            if resolver.named("indicator", name).projection == self.name:
                cause = "names a projection that is solved for; leave it out, and read the decision table"
                raise resolver.error(f"indicator.{name}.projection", cause)
        return self.at(np.array(np.nan))
