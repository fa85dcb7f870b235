"""@age_length of type data: mean lengths by year, with Casal2's filling of gaps and of other time steps."""

import numpy as np

from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft

_FILLS = ("mean", "nearest_neighbour")


def read_by_year(draft: Draft, block: Block) -> dict[int, np.ndarray]:
    """`table data`, which has a heading, and a row [age] for some years."""
    header, *rows = block.table("data")
    if [word.lower() for word in header.words] != ["year", *map(str, draft.ages)]:
        raise block.error(
            header, f"the columns must be year, and the ages {draft.ages[0]} to {draft.ages[-1]}"
        )
    found: dict[int, np.ndarray] = {}
    for row in rows:
        year, *values = block.row_numbers(row)
        if len(values) != len(draft.ages) or min(values) < 0:
            raise block.error(row, f"needs a year, and {len(draft.ages)} values that are not negative")
        if not np.array_equal(found.setdefault(block.as_integer(row, year), np.array(values)), values):
            draft.ignore(block, f"Casal2 uses the earlier row for {year:g}", row)
    if not found:
        raise block.error("table data", "has no rows")
    return found


def mean_lengths(draft: Draft, block: Block, elapsed: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """[time step, age] before the first year, and [year, time step, age] in the model's."""
    given = read_by_year(draft, block)
    mean, filled = np.mean(list(given.values()), axis=0), _filled(draft, block, given)
    steps = list(draft.steps.values())
    measured = steps.index(draft.step_of(block, "time_step_measurements_were_made"))
    ageing = next((at for at, step in enumerate(steps) if any(p.kind == "ageing" for p in step.processes)), 0)
    start = np.tile(mean, (len(steps), 1))
    yearly = np.repeat(np.array([filled[year] for year in draft.years])[:, None], len(steps), axis=1)
    for at, step in enumerate(steps):
        if not (at in (0, ageing) or step.mortality or elapsed[at] != elapsed[at - 1]):
            continue
        same_age = measured in (at, ageing) or (
            measured < at < ageing or at < ageing < measured or ageing < measured < at
        )
        onward = elapsed[at] - elapsed[measured] + (not same_age)  # from the last measurement to the next
        for age in range(len(draft.ages)):
            younger = age - (not same_age)
            shift = int(np.clip(younger, 0, len(mean) - 2)) - younger
            start[at, age] = _between(mean[younger + shift], mean[younger + shift + 1], onward - shift)
            for row, year in enumerate(draft.years):
                along = _along_cohort(draft, filled, year - (at < measured), younger, onward)
                yearly[row, at, age] = start[at, age] if along is None else along
    return start, yearly


def _along_cohort(
    draft: Draft, data: dict[int, np.ndarray], year: int, age: int, onward: float
) -> float | None:
    """Between a cohort's two measurements, or on from the nearest two; None if the table lacks them."""
    first, last, oldest, next_year = draft.years[0], draft.years[-1], len(draft.ages) - 1, year + 1
    if age >= oldest or next_year > last:
        year, next_year, age, onward = year - (year - 1 > first), year, age - 1, onward + 1
    if age < 0 or year < first:
        year, next_year, age, onward = year + 1, next_year + 1, age + 1, onward - 1
    if not (0 <= age < oldest and first <= year and next_year <= last):
        return None
    return _between(data[year][age], data[next_year][age + 1], onward)


def _between(earlier: float, later: float, share: float) -> float:
    return (1 - share) * earlier + share * later


def _filled(draft: Draft, block: Block, given: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    outside = block.option("external_gaps", _FILLS, "mean")
    inside = block.option("internal_gaps", (*_FILLS, "interpolate"), "mean")
    known, mean = sorted(given), np.mean(list(given.values()), axis=0)
    filled = dict(given)
    for year in set(draft.years) - set(given):
        method = inside if known[0] < year < known[-1] else outside
        if method == "interpolate":
            filled[year] = np.array(
                [np.interp(year, known, at_age) for at_age in np.array([given[y] for y in known]).T]
            )
        else:
            filled[year] = (
                mean if method == "mean" else given[min(known, key=lambda other: abs(other - year))]
            )
    return filled
