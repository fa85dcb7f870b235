"""The [population], [[season]], [group] and [epoch] tables, which set a model's axes."""

from collections.abc import Iterator
from typing import Any

from koura.framework.components.component import Component, component
from koura.framework.components.curve import Curve, LengthAtAge
from koura.framework.components.grid import Grid
from koura.framework.components.keys import NON_NEGATIVE, Range, part, setting


@component("", family="population")
class Population(Component):
    """The population's axes, and the weight and length of its animals."""

    structure: str = setting("What the bins are.", str, choices=("age", "size", "biomass"))
    years: tuple[int, int] = setting("The first and last year.", int, pair=True, valid=Range(0, 99_999))
    project_to: int | None = setting(
        "The last year of projections. Default: the year after the last.", int, None
    )
    bins: Any = setting(
        "Ages as `{ from = 0, to = 20 }`; size bins as `{ from = 30, to = 92, width = 2 }` or a list "
        "of edges.",
        object,
        None,
    )
    lengths: Any = setting(
        "Length bins over which an age model spreads each age, written as size bins are.", object, None
    )
    categories: tuple[str, ...] = setting("Sexes or stages.", str, ("all",), many=True)
    areas: tuple[str, ...] = setting("Areas.", str, ("all",), many=True)
    weight: Curve | None = part("The weight of one animal, in the unit of the catches.", "curve", None)
    length_at_age: LengthAtAge | None = part("Lengths in an age model.", "length_at_age", None)
    weight_unit: str = setting("The unit of weights and catches, for labels.", str, "t")
    length_unit: str = setting("The unit of sizes and lengths, for labels.", str, "mm")
    numbers_unit: str = setting('The unit of numbers, for labels, such as "thousands".', str, "numbers")
    animal_weight_unit: str | None = setting(
        'The unit of a mean weight, for labels: "kg" if catches are in t and numbers in thousands. '
        "Default: `weight_unit`.",
        str,
        None,
    )

    def unit_of_mean(self, of: str) -> str:
        """Of animals' "length" or "weight"."""
        return self.length_unit if of == "length" else self.animal_weight_unit or self.weight_unit

    def check(self, grid: Grid) -> Iterator[tuple[str, str]]:
        if self.weight and grid.structure == "biomass":
            yield "weight", "a biomass model is already in weight"


@component("", family="season")
class Season(Component):
    """A part of the year. Written `[[season]]` with a `name`, in the order of the year."""

    steps: tuple[str, ...] = setting("The processes that run, in order.", str, (), many=True)
    length: float = setting("The share of the year.", float, 1.0, valid=NON_NEGATIVE)
