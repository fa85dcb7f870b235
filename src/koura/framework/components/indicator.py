"""Indicators: a model's named results."""

import functools
from typing import Any, Self

import attrs
import jax.numpy as jnp

from koura.errors import nearest
from koura.framework.components.arrays import Array
from koura.framework.components.component import Component, component
from koura.framework.components.formula import Formula
from koura.framework.components.keys import choice, derived, labels, part, setting
from koura.framework.components.measure import Measure
from koura.framework.components.reference_point import EQUILIBRIA
from koura.framework.components.resolver import Resolver
from koura.framework.components.results import Results


@component(family="indicator")
class Indicator(Component):
    """A named result. `NAME = "formula"` and a table with `measure` need no `type`."""

    has_section = True
    bound_late = True

    title: str | None = setting("What it means, for reports.", str, None)
    unit: str | None = setting(
        "Its unit in reports, which converts nothing. Default: as follows from its measure or formula.",
        str,
        None,
    )
    projection: str | None = setting(
        "The projection under which later years are read. Default: the first, and each in turn in a "
        "decision table.",
        str,
        None,
    )

    @classmethod
    def expand(cls, written: Any) -> Any:
        if isinstance(written, str):
            return {"type": "formula", "formula": written}
        if isinstance(written, dict) and "type" not in written:
            return {"type": "formula" if "formula" in written else "measure", **written}
        return written

    def resolve(self, resolver: Resolver) -> Self:
        if self.projection is not None and self.projection not in (
            declared := resolver.section("projection")
        ):
            cause = f"there is no projection {self.projection!r}. {nearest(self.projection, declared)}"
            raise resolver.error(f"{self.address}.projection", cause)
        return self

    def value(self, results: Results, projection: str | None) -> Array:
        """A scalar. `projection` is None for the evaluation's own."""
        raise NotImplementedError

    def inputs(self) -> tuple["Indicator", ...]:
        """The other indicators that it uses."""
        return ()

    def with_inputs(self) -> list["Indicator"]:
        """Itself, then all that it uses at any remove, each once however many paths lead to it."""
        found: dict[Indicator, None] = {}
        waiting: list[Indicator] = [self]
        while waiting:
            if (one := waiting.pop()) not in found:
                found[one] = None
                waiting.extend(reversed(one.inputs()))
        return list(found)

    @functools.cached_property
    def looks_ahead(self) -> bool:
        """Whether it reads years after the model's last."""
        return any(isinstance(one, MeasureAt) and one.ahead for one in self.with_inputs())

    @property
    def is_condition(self) -> bool:
        return False

    def unit_in(self, weight_unit: str) -> str:
        return self.own_unit(weight_unit) if self.unit is None else self.unit

    def own_unit(self, weight_unit: str) -> str:
        return ""


@component("measure")
class MeasureAt(Indicator):
    """A measure at a time, over a range of years, or at an equilibrium."""

    measure: Measure = part("What is measured.", "measure")
    at: Any = setting(
        'A year or "2004 AW"; "first", "last" or "last+1"; a range [first, last]; "unfished", "initial", '
        '"msy" or the name of another reference point.',
        object,
    )
    season: str | None = labels(
        "The season, where `at` gives none and the measure has several.", "season", many=False
    )
    areas: tuple[str, ...] | None = labels("The areas that are summed. Default: all.", "area")
    summary: str = choice("How a range of years becomes one number.", "mean", "min", "max", "sum")
    relative_to: Indicator | None = part("Divide by this indicator.", "indicator", None)

    rows: tuple[int, int] | None = derived()  # None at an equilibrium
    ahead: bool = derived(False)

    def resolve(self, resolver: Resolver) -> Self:
        grid, address, season, rows = resolver.grid, f"{self.address}.at", self.season, None
        references = [*EQUILIBRIA, *resolver.section("reference")]
        if isinstance(self.at, str) and self.at.isidentifier() and self.at not in ("first", "last"):
            if self.at not in references:
                raise resolver.error(
                    address, f"there is no reference point {self.at!r}. {nearest(self.at, references)}"
                )
            resolver.used.add(f"reference.{self.at}")
        else:
            times = (
                resolver.pair(address, self.at, resolver.time)
                if isinstance(self.at, list)
                else [resolver.time(address, self.at)]
            )
            if len({named for named in (season, *(named for _, named in times)) if named}) > 1:
                raise resolver.error(address, "names more than one season")
            season = season or times[0][1] or times[-1][1]
            first, last = times[0][0], times[-1][0]
            if not grid.first_year <= first <= last <= grid.years[-1]:
                cause = (
                    f"must lie from {grid.first_year} to {grid.years[-1]}; later years need "
                    "`population.project_to`"
                )
                raise resolver.error(address, cause)
            rows = first - grid.first_year, last - grid.first_year + 1
        seasons = self.measure.when(grid)
        if season is None and not self.measure.flow:
            if len(seasons) > 1:
                raise resolver.error(
                    address, f"needs a season: the measure exists in {' and '.join(seasons)}"
                )
            season = seasons[0]
        if season is not None and season not in seasons:
            raise resolver.error(address, f"the measure does not exist in {season}")
        ahead = rows is not None and rows[1] > grid.year_count
        return attrs.evolve(super().resolve(resolver), season=season, rows=rows, ahead=ahead)

    def by_year(self, results: Results, projection: str | None) -> Array:
        """[year] of `at`."""
        if self.rows is None:
            history = results.equilibrium(self.at)
        else:
            history = results.projected(projection) if self.ahead else results.history
        grid = history.grid
        series = history.series(
            self.measure, yearly=self.season is None, areas=tuple(self.areas or grid.areas)
        )
        return series[slice(*self.rows or (0, 1)), grid.seasons.index(self.season) if self.season else 0, 0]

    def value(self, results: Results, projection: str | None) -> Array:
        result = getattr(jnp, self.summary)(self.by_year(results, projection))
        return result / results.indicator(self.relative_to, projection) if self.relative_to else result

    def inputs(self) -> tuple[Indicator, ...]:
        return (self.relative_to,) if self.relative_to else ()

    def own_unit(self, weight_unit: str) -> str:
        return "" if self.relative_to else self.measure.unit_in(weight_unit)


@component("formula")
class FormulaIndicator(Indicator):
    """Arithmetic on other indicators and on keys, by address. The mean of a comparison is a probability.

    A key gives its value in the last year, with only the deviation that `after` gives to reference points.
    `observation.NAME.q` and `observation.NAME.sd` also give values found in closed form.
    """

    formula: str = setting('As in "B2019 / K" or "B2024 > BMSY".', str)

    parsed: Formula = derived()
    others: dict[str, Indicator] = derived()

    def resolve(self, resolver: Resolver) -> Self:
        parsed = resolver.formula(self.address, self.formula)
        others = {
            name: resolver.named("indicator", name, self.address) for name in parsed.names if "." not in name
        }
        resolver.mentions.extend((self.address, name) for name in parsed.names if "." in name)
        return attrs.evolve(super().resolve(resolver), parsed=parsed, others=others)

    def value(self, results: Results, projection: str | None) -> Array:
        values = {}
        for name in self.parsed.names:  # before the formula is walked, so that a chain needs little stack
            other = self.others.get(name)
            values[name] = results.indicator(other, projection) if other else results.scalar(name)
        return jnp.asarray(self.parsed.evaluate(values.__getitem__, jnp))

    def inputs(self) -> tuple[Indicator, ...]:
        return tuple(self.others.values())

    @property
    def is_condition(self) -> bool:
        return self.parsed.is_condition
