"""Indicators: a model's named results. Also the reference points and penalties that go with them."""

from typing import TYPE_CHECKING, Any, Self

import attrs
import jax.numpy as jnp

from koura.framework.component import Array, Component, Value, component
from koura.framework.errors import nearest
from koura.framework.formula import Formula
from koura.framework.keys import POSITIVE, choice, derived, labels, number, part, setting
from koura.framework.measure import Measure

if TYPE_CHECKING:
    from koura.framework.builder import Builder
    from koura.framework.engine import History
    from koura.framework.evaluation import Evaluation

EQUILIBRIA = ("unfished", "initial")


@component(family="reference")
class ReferencePoint(Component):
    """An equilibrium at which indicators can read any measure, with `at = "NAME"`."""

    has_section = True
    bound_late = True

    def solve(self, evaluation: "Evaluation") -> "History":
        raise NotImplementedError


@component(family="indicator")
class Indicator(Component):
    """A named result. `NAME = "formula"` and a table with `measure` need no `type`."""

    has_section = True
    bound_late = True

    title: str | None = setting("What it means, for reports.", str, None)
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

    def resolve(self, builder: "Builder") -> Self:
        if self.projection is not None and self.projection not in (declared := builder.section("projection")):
            cause = f"there is no projection {self.projection!r}. {nearest(self.projection, declared)}"
            raise builder.error(f"{self.address}.projection", cause)
        return self

    def value(self, evaluation: "Evaluation", projection: str | None) -> Array:
        """A scalar. `projection` is None for the evaluation's own."""
        raise NotImplementedError

    def inputs(self) -> tuple["Indicator", ...]:
        """The other indicators that it uses."""
        return ()

    @property
    def looks_ahead(self) -> bool:
        """Whether it reads years after the model's last."""
        return any(other.looks_ahead for other in self.inputs())

    @property
    def is_condition(self) -> bool:
        return False

    def unit(self, weight_unit: str) -> str:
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

    def resolve(self, builder: "Builder") -> Self:
        grid, address, season, rows = builder.grid, f"{self.address}.at", self.season, None
        references = [*EQUILIBRIA, *builder.section("reference")]
        if isinstance(self.at, str) and self.at.isidentifier() and self.at not in ("first", "last"):
            if self.at not in references:
                raise builder.error(
                    address, f"there is no reference point {self.at!r}. {nearest(self.at, references)}"
                )
            builder.used.add(f"reference.{self.at}")
        else:
            times = (
                builder.pair(address, self.at, builder.time)
                if isinstance(self.at, list)
                else [builder.time(address, self.at)]
            )
            if len({named for named in (season, *(named for _, named in times)) if named}) > 1:
                raise builder.error(address, "names more than one season")
            season = season or times[0][1] or times[-1][1]
            first, last = times[0][0], times[-1][0]
            if not grid.first_year <= first <= last <= grid.years[-1]:
                cause = (
                    f"must lie from {grid.first_year} to {grid.years[-1]}; later years need "
                    "`population.project_to`"
                )
                raise builder.error(address, cause)
            rows = first - grid.first_year, last - grid.first_year + 1
        seasons = self.measure.when(grid)
        if season is None and not self.measure.flow:
            if len(seasons) > 1:
                raise builder.error(address, f"needs a season: the measure exists in {' and '.join(seasons)}")
            season = seasons[0]
        if season is not None and season not in seasons:
            raise builder.error(address, f"the measure does not exist in {season}")
        ahead = rows is not None and rows[1] > grid.year_count
        return attrs.evolve(super().resolve(builder), season=season, rows=rows, ahead=ahead)

    def value(self, evaluation: "Evaluation", projection: str | None) -> Array:
        if self.rows is None:
            history = evaluation.equilibrium(self.at)
        else:
            history = evaluation.projected(projection) if self.ahead else evaluation.history
        grid = history.grid
        series = history.series(
            self.measure, yearly=self.season is None, areas=tuple(self.areas or grid.areas)
        )
        yearly = series[slice(*self.rows or (0, 1)), grid.seasons.index(self.season) if self.season else 0, 0]
        result = getattr(jnp, self.summary)(yearly)
        return result / evaluation.indicator(self.relative_to, projection) if self.relative_to else result

    def inputs(self) -> tuple[Indicator, ...]:
        return (self.relative_to,) if self.relative_to else ()

    @property
    def looks_ahead(self) -> bool:
        return self.ahead or super().looks_ahead

    def unit(self, weight_unit: str) -> str:
        return "" if self.relative_to else self.measure.unit(weight_unit)


@component("formula")
class Calculated(Indicator):
    """Arithmetic on other indicators and on keys, by address. The mean of a comparison is a probability.

    A key gives its value in the last year, with only the deviation that `after` gives to reference points.
    `observation.NAME.q` and `observation.NAME.sd` also give values found in closed form.
    """

    formula: str = setting('As in "B2019 / K" or "B2024 > BMSY".', str)

    parsed: Formula = derived()
    others: dict[str, Indicator] = derived()

    def resolve(self, builder: "Builder") -> Self:
        parsed = builder.formula(self.address, self.formula)
        others = {
            name: builder.named("indicator", name, self.address) for name in parsed.names if "." not in name
        }
        builder.mentions.extend((self.address, name) for name in parsed.names if "." in name)
        return attrs.evolve(super().resolve(builder), parsed=parsed, others=others)

    def value(self, evaluation: "Evaluation", projection: str | None) -> Array:
        def lookup(name: str) -> Array:
            return (
                evaluation.indicator(self.others[name], projection)
                if name in self.others
                else evaluation.scalar(name)
            )

        return jnp.asarray(self.parsed.evaluate(lookup, jnp))

    def inputs(self) -> tuple[Indicator, ...]:
        return tuple(self.others.values())

    @property
    def is_condition(self) -> bool:
        return self.parsed.is_condition


@component(family="penalty")
class Penalty(Component):
    """A term of the objective that is neither data nor the prior of one parameter."""

    has_section = True

    def score(self, evaluation: "Evaluation") -> Array:
        raise NotImplementedError


@component("hold")
class Hold(Penalty):
    """Holds an indicator near a value.

    (indicator - at)^2 / (2 sd^2)
    """

    indicator: Indicator = part("What is held.", "indicator")
    at: Value = number("The value at which it is held.", varies_by=())
    sd: Value = number("How tightly, in the indicator's unit.", valid=POSITIVE, varies_by=())

    def score(self, evaluation: "Evaluation") -> Array:
        return jnp.sum(0.5 * ((evaluation.indicator(self.indicator) - self.at) / self.sd) ** 2)
