"""The keys of a composition, which the readers of its table need."""

import math
from typing import Any, ClassVar

from koura.framework.components.arrays import Value
from koura.framework.components.component import component
from koura.framework.components.keys import FRACTION, NON_NEGATIVE, number, setting
from koura.observations.compositions.sampled import OfSamples


@component()
class DeclaredComposition(OfSamples):
    bin_keys: ClassVar[tuple[str, ...]]

    column: str | None = setting("In a long table, the column of counts or proportions.", str, None)
    bins: Any = setting("The table's bin edges, where they are coarser than the model's.", object, None)
    split_bins: bool = setting(
        "Whether those edges may divide the model's size bins, whose animals are then shared out evenly.",
        bool,
        False,
    )
    below: str | None = setting(
        "What becomes of model bins below the table's first.", str, None, choices=("pool", "drop")
    )
    above: str | None = setting(
        'What becomes of model bins above the table\'s last. A header such as 20+ means "pool".',
        str,
        None,
        choices=("pool", "drop"),
    )
    tails: Any = setting(
        "The minus and plus groups, `[8, 20]`, into which data and predictions are summed; or a pair "
        "for each category, `{ male = [40, 70], female = [40, 80] }`.",
        object,
        None,
    )
    tail_threshold: float | None = setting(
        "In each sample and category, pool the end bins inwards until they hold more than this share of the "
        "sample. A category with animals in only one bin is left whole.",
        float,
        None,
        valid=FRACTION,
    )
    categories_pooled_below: float | None = setting(
        "The age or length below which categories are not told apart, and count as the first.", float, None
    )
    separate: bool = setting(
        "Whether each category's proportions sum to 1, and not all together.", bool, False
    )
    process_sample_size: Value | None = number(
        "Process error as a sample size: n becomes 1 / (1 / n + 1 / process_sample_size). 0 means none.",
        None,
        valid=NON_NEGATIVE,
    )
    error_column: str | None = setting(
        "In a long table, the column of each proportion's CV, for a likelihood that takes them.", str, None
    )
    sample_size_bounds: tuple[float, float] = setting(
        "Sample sizes are held within these.", float, (0.0, math.inf), pair=True
    )
    added_to_expected: float = setting(
        "Added to each predicted proportion, before rescaling to sum to 1.", float, 0.0, valid=NON_NEGATIVE
    )
    added_to_observed: float = setting(
        "The same, for each observed proportion.", float, 0.0, valid=NON_NEGATIVE
    )
    expected_floor: float = setting(
        "A smooth floor, f: a predicted proportion p below it becomes f / (2 - p / f).",
        float,
        0.0,
        valid=FRACTION,
    )
    rescale: bool = setting(
        "If false, a sample whose proportions sum to 0.98 counts as 0.98 of its size, and not in full.",
        bool,
        True,
    )
