from collections.abc import Iterator
from typing import Any, Self

import attrs

from koura.errors import Problems, nearest
from koura.framework.components.arrays import Value, varies
from koura.framework.components.component import Component, component
from koura.framework.components.fleet import Fleet
from koura.framework.components.formula import Formula
from koura.framework.components.grid import Grid
from koura.framework.components.keys import POSITIVE, Range, choice, derived, number, part, setting
from koura.framework.components.measure import Standing
from koura.framework.components.reference_point import EQUILIBRIA
from koura.framework.components.resolver import Resolver
from koura.framework.components.type_names import unpublished
from koura.limits import MAX_DRAWS, MAX_RUNS
from koura.management.mse.performance import indicator_titles
from koura.management.mse.region import Region
from koura.management.mse.settings import Tune, YearlyError
from koura.management.mse.strategy import Strategy
from koura.management.on_stock import require_reference


@component("", family="mse")
class Study(Component):
    """A management strategy evaluation, from the year after the model's last to `population.project_to`.

    Every combination of levels of every strategy meets the same draws and the same random numbers.
    """

    stands_alone = True

    draws: int = setting("How many times each is run.", int, 1000, valid=Range(1, MAX_DRAWS))
    strategies: tuple[Strategy, ...] = part("Those to try. Default: all.", "strategy", None, many=True)
    fleet: Fleet = part("The fleet that takes the TACs. Default: the only one.", "fleet", None)
    catch: Value | None = number(
        "That fleet's real catch in each area in the model's last year, to which the stock's size is "
        "scaled. Default: no scaling.",
        None,
        valid=POSITIVE,
        varies_by=("area",),
    )
    rules_from: Any = setting(
        "The first year whose TAC the rules set; the starting TAC holds until then.", object, "last+1"
    )
    region: Region = part("The region that is reported first. Default: the first.", "region", None)
    criteria: dict[str, Any] = setting(
        'Conditions by which rules are ranked, as in `{ stable = "aav <= 0.1" }`. They name performance '
        "indicators, of `region` or as REGION.INDICATOR.",
        dict,
        None,
    )
    judged_on: str = choice(
        "Whether indicators use CPUE without or with observation error.", "expected", "observed"
    )
    large_weight: float | None = setting(
        "The weight from which an animal counts as large.", float, None, valid=POSITIVE
    )
    measures: tuple[Standing, ...] = part(
        "Measures whose mean, lowest and final share of `relative_to` are indicators too.",
        "measure",
        (),
        many=True,
    )
    relative_to: str = setting(
        'What `measures` are a share of: "unfished", "initial" or a reference point.', str, "unfished"
    )
    assessment_error: YearlyError | None = part(
        "Multiplies the stock as a rule on biomass sees it. Default: none.", "yearly_error", None
    )
    implementation_error: YearlyError | None = part(
        "Multiplies each TAC, to give the catch. Default: none.", "yearly_error", None
    )
    tune: Tune | None = part("Finds the value of a rule's key that meets a criterion.", "tune", None)
    from_posterior: dict[str, Any] | None = setting(
        "What to take from another model's posterior: a table of this model's parameters, each with its "
        "name there or a formula of names. Default: all that have the same name.",
        dict,
        None,
    )

    regions: tuple[Region, ...] = derived(())
    conditions: dict[str, Formula] = derived(compiled=False)

    def resolve(self, resolver: Resolver) -> Self:
        def declared(family: str) -> tuple[Any, ...]:
            if not resolver.section(family):
                raise resolver.error(self.address, f"needs at least one [{family}.NAME]")
            return tuple(resolver.named(family, name) for name in resolver.section(family))

        grid, regions, fleets = resolver.grid, declared("region"), declared("fleet")
        if self.fleet is None and len(fleets) > 1:
            names = " or ".join(fleet.name for fleet in fleets)
            raise resolver.error(self.address, f"needs `fleet`, to say which takes the TACs: {names}")
        if self.region and self.region not in regions:
            raise resolver.error(f"{self.address}.region", "must be the name of a [region.NAME]")
        first = resolver.year(f"{self.address}.rules_from", self.rules_from, grid.years[-1])
        if first <= grid.last_year:
            raise resolver.error(
                f"{self.address}.rules_from", f"must come after {grid.last_year}, the last year"
            )
        study = attrs.evolve(
            self,
            strategies=self.strategies or declared("strategy"),
            fleet=self.fleet or fleets[0],
            region=self.region or regions[0],
            regions=regions,
            rules_from=first,
        )
        if (runs := study.situations * study.draws) > MAX_RUNS:
            raise resolver.error(self.address, f"asks for {runs:,} runs, and the limit is {MAX_RUNS:,}")
        study._check_parts(resolver)
        return attrs.evolve(study, conditions=study._read_criteria(resolver))

    @property
    def situations(self) -> int:
        return sum(strategy.size for strategy in self.strategies)

    @property
    def indicators(self) -> dict[str, str]:
        """Each performance indicator's name and title."""
        return indicator_titles(
            [measure.name for measure in self.measures],
            large=self.large_weight is not None,
            over=self.relative_to,
        )

    def locate(self, name: str) -> tuple[int, int]:
        """The positions of the region and indicator that a criterion names. Raises ValueError."""
        region, _, indicator = name.rpartition(".")
        regions = [found.name for found in self.regions]
        if region and region not in regions:
            raise ValueError(f"there is no region {region!r}. {nearest(region, regions)}")
        if indicator not in self.indicators:
            raise ValueError(f"there is no indicator {indicator!r}. {nearest(indicator, self.indicators)}")
        at = regions.index(region or self.region.name)
        if indicator.startswith("rebuil") and self.regions[at].target is None:
            raise ValueError(f"{indicator} needs region.{regions[at]}.target")
        return at, list(self.indicators).index(indicator)

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.catch is not None and len(grid.areas) > 1 and not varies(self.catch, "area"):
            yield "catch", 'is for each area, not for all together: give it `by = "area"`'
        if self.catch is not None and any(region.observation for region in self.regions):
            yield "catch", "would rescale a stock whose CPUE was fitted; leave it out"
        if self.large_weight is not None and grid.weight is None:
            yield "large_weight", "needs [population.weight]"

    def _check_parts(self, resolver: Resolver) -> None:
        for measure in self.measures:
            if not isinstance(measure, Standing):
                raise resolver.error(f"{self.address}.measures", f"{measure.name} is not biomass or numbers")
        require_reference(resolver, f"{self.address}.relative_to", self.relative_to, EQUILIBRIA)
        rules = {address: rule for strategy in self.strategies for address, rule in strategy.rules.items()}
        for address, rule in rules.items():
            unpublished(rule, "require_scaled")(resolver, address, (self.fleet.name,))
        if self.assessment_error and not any(type(rule).reads_stock for rule in rules.values()):
            resolver.warn(self.assessment_error.address, "has no effect, since no rule reads the stock")
        if self.tune and self.tune.tuned[0] not in rules:
            raise resolver.error(f"{self.tune.address}.rule", "is in none of the strategies that are tried")
        if self.tune and self.tune.criterion not in (known := self.criteria or {}):
            cause = f"is not among `mse.criteria`. {nearest(self.tune.criterion, known)}"
            raise resolver.error(f"{self.tune.address}.criterion", cause)
        fished = set(self.fleet.areas or resolver.grid.areas)
        for strategy in self.strategies:
            for tac in strategy.tac:
                if not fished & set(tac.region.areas or ()):
                    raise resolver.error(f"{tac.address}.region", f"{self.fleet.name} does not fish there")

    def _read_criteria(self, resolver: Resolver) -> dict[str, Formula]:
        conditions, problems = {}, Problems()
        taken = {*self.indicators, "rank", "situation", "strategy", "rule", "joint", "joint_se"}
        for name, written in (self.criteria or {}).items():
            address = f"{self.address}.criteria.{name}"
            with problems.catching():
                formula = conditions[name] = resolver.formula(address, resolver.text(address, written))
                if not (formula.is_condition and formula.names):
                    raise resolver.error(address, 'must be a comparison, as in "aav <= 0.1"')
                if name in taken:
                    raise resolver.error(address, "needs another name: a column of the results has this one")
                try:
                    for mention in formula.names:
                        self.locate(mention)
                except ValueError as error:
                    raise resolver.error(address, str(error)) from None
        problems.raise_any()
        return conditions
