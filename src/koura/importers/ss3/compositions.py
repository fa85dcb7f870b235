"""Compositions by length and by age."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from koura.importers.layout import number_text
from koura.importers.ss3.ageing import age_edges, ageing_error, ageing_varies, from_parameters
from koura.importers.ss3.draft import (
    AGE_COUNTS,
    AGES,
    LENGTH_COUNTS,
    LENGTHS,
    SEXES,
    SIZE_COUNTS,
    SIZES,
    SynthesisDraft,
)
from koura.importers.ss3.files.data import Compression, Fleet, SizeMethod
from koura.importers.ss3.files.stream import Row
from koura.importers.ss3.length_bins import as_lengths, length_bins
from koura.importers.ss3.periods import Pooling
from koura.importers.ss3.samples import (
    KEPT,
    WHOLE,
    Group,
    blend,
    fleet_of,
    groups_of,
    label_of,
    observe,
    part_of,
    sampled,
    standing,
    time_of,
)
from koura.importers.ss3.selectivity import patterns_of
from koura.importers.ss3.terms import exp

_UNSEXED, _SEPARATE, _JOINT = "unsexed", "each_sex", "sexed"
_TWEEDIE = 3
_NO_LIMIT = 1e9  # on a sample's size

Columns = dict[str, Callable[[Row], Any]]


class _Kind(NamedTuple):
    """What the samples of one observation share."""

    part: int
    sexes: str
    rule: Compression
    at_length: bool = False
    estimated_ageing: bool = False


class _Layout(NamedTuple):
    """How their rows are read."""

    bins: Sequence[float]
    size_at: int  # where a row has its sample size, which its counts follow
    adjustment: int
    least_size: float
    columns: Columns  # any further ones


def _sexes(draft: SynthesisDraft, row: Row) -> str:
    code = row.option(3, "the sex", range(4))
    return (_UNSEXED, _SEPARATE, _SEPARATE, _JOINT)[code * (draft.data.sexes > 1)]


def add_lengths(draft: SynthesisDraft) -> None:
    data = draft.data

    def kind(row: Row) -> _Kind:
        part = part_of(draft, row, 4)
        discards = any(one.discarding for one in patterns_of(draft, data.fleets[int(row[2]) - 1]))
        return _Kind(part, _sexes(draft, row), data.length_rules[int(row[2]), part if discards else WHOLE])

    def least_of(fleet: Fleet) -> float:
        rule = data.length_rules[fleet.number, WHOLE]
        return 0.0 if rule.likelihood else rule.least_size

    def size(row: Row) -> float:
        fleet = fleet_of(draft, row)
        return max(row[5] * draft.adjustment(LENGTH_COUNTS, fleet), least_of(fleet))

    pooling = Pooling(size, lambda row: part_of(draft, row, 4))
    groups = groups_of(draft, data.length_samples, LENGTHS, kind, pooling=pooling)
    if groups and data.length_bins[1] not in data.lengths:
        why = "Stock Synthesis then loses some small fish; give the population that edge"
        draft.unsupported(data.places["length_bins"], "a second bin that splits one of the population's", why)
    for group in groups:
        layout = _Layout(data.length_bins, 5, LENGTH_COUNTS, least_of(group.fleet), {})
        written = {"type": "proportions_at_size", **length_bins(draft, data.length_bins, group, "pool")}
        _add(draft, group, _label(draft, group, groups, "lengths"), written, layout)
    for number, method in enumerate(data.size_methods, start=1):
        _add_sizes(draft, number, method)


def _add_sizes(draft: SynthesisDraft, number: int, method: SizeMethod) -> None:
    rule = Compression(-1, method.added, 0, 0, method.likelihood, method.dispersion, 0, method.bins.place)
    pooling = Pooling(
        lambda row: row[5] * draft.adjustment(SIZE_COUNTS, fleet_of(draft, row)),
        lambda row: (part_of(draft, row, 4), _sexes(draft, row)),
    )
    groups = groups_of(
        draft,
        method.rows,
        SIZES,
        lambda row: _Kind(part_of(draft, row, 4), _sexes(draft, row), rule),
        number,
        pooling,
    )
    bins = as_lengths(draft, method) if groups else []
    for group in groups:
        below = "pool" if method.bins[0] < 0 else "drop"
        written = {"type": "proportions_at_size", **length_bins(draft, bins, group, below)}
        partial = written.get("below") == "drop" or group.kind.sexes == _SEPARATE or draft.data.areas > 1
        if group.pooled and partial:  # a blend's shares are of all the animals
            what = "a super-period of size compositions that leave out small fish, one sex or other areas"
            draft.unsupported(group.place, what)
        label = _label(draft, group, groups, f"sizes{number}")
        _add(draft, group, label, written, _Layout(bins, 5, SIZE_COUNTS, 0.0, {}))


def add_ages(draft: SynthesisDraft) -> None:
    data = draft.data
    whole = (draft.edges[0], draft.edges[-1])

    def kind(row: Row) -> _Kind:
        return _Kind(
            part_of(draft, row, 4),
            _sexes(draft, row),
            data.age_rules[int(row[2])],
            _lengths(draft, row) != whole,
            from_parameters(draft, row),
        )

    pooling = Pooling(lambda row: row[8], lambda row: (part_of(draft, row, 4), row[5], _lengths(draft, row)))
    groups = groups_of(draft, data.age_samples, AGES, kind, pooling=pooling)
    for group in groups:
        rule, at_length = group.kind.rule, group.kind.at_length
        error, columns = ageing_error(draft, group)
        if group.pooled and (at_length or (group.kind.estimated_ageing and ageing_varies(draft))):
            draft.unsupported(
                group.place, "a super-period of ages at length, or under an ageing error that varies"
            )
        if at_length:
            draft.needs_lengths = True
            columns |= {
                "from_length": lambda row: _lengths(draft, row)[0],
                "to_length": lambda row: _lengths(draft, row)[1],
            }
        bins = age_edges(draft)
        written = {
            "type": "ages_at_length" if at_length else "proportions_at_age",
            "ageing_error": error,
            "bins": [*bins, bins[-1] + 1] if bins[-1] - bins[0] >= len(bins) else None,
            "below": "pool" if bins[0] else None,
            "above": "pool" if bins[-1] < data.last_age else None,
        }
        label = _label(draft, group, groups, "ages_at_length" if at_length else "ages")
        _add(draft, group, label, written, _Layout(bins, 8, AGE_COUNTS, rule.least_size, columns))


def _lengths(draft: SynthesisDraft, row: Row) -> tuple[float, float]:
    """The edges of the range of lengths that a sample of ages covers."""
    data, (low, high) = draft.data, row.values[6:8]
    listed = data.length_bins if data.length_range_is == 2 else data.lengths
    if data.length_range_is == 3:
        ends = low if low > 0 else listed[0], high if 0 < high <= listed[-1] else listed[-1]
    elif listed and low <= len(listed):
        ends = listed[max(int(low), 1) - 1], listed[int(high) - 1 if 1 <= high <= len(listed) else -1]
    else:
        raise row.place.error(f"there is no length bin {low:g}")
    if ends[0] > ends[1] or not set(ends) <= set(data.lengths):
        raise row.place.error(
            f"its lengths, {ends[0]:g} to {ends[1]:g}, must be lower edges of the population's bins"
        )
    return draft.edges[data.lengths.index(ends[0])], draft.edges[data.lengths.index(ends[1]) + 1]


def _label(draft: SynthesisDraft, group: Group, groups: list[Group], what: str) -> str:
    own = group.fleet, group.kind.part, group.kind.at_length
    sexings = {one.kind.sexes for one in groups if (one.fleet, one.kind.part, one.kind.at_length) == own}
    return label_of(draft, group, what, group.kind.part, group.kind.sexes if len(sexings) > 1 else "")


def _add(draft: SynthesisDraft, group: Group, label: str, written: dict[str, Any], layout: _Layout) -> None:
    part, sexes, rule = group.kind.part, group.kind.sexes, group.kind.rule
    bins, size_at, adjustment, least, columns = layout
    bins = [edge or draft.edges[0] for edge in bins] if written["type"] == "proportions_at_size" else bins
    multiplier = draft.adjustment(adjustment, group.fleet)
    if multiplier <= 0 and not least:
        if rule.likelihood or multiplier:
            draft.refuse(
                group.place, "its variance adjustment must be above 0; to leave it out, give a lambda of 0"
            )
        draft.leave_out(
            group.place, f"the rows of {group.fleet.name} whose variance adjustment is 0: {len(group.rows)}"
        )
        return
    table, repeated = _table(draft, group, label, bins, size_at, columns)
    if group.pooled:  # each time counts by the animals that could be caught, and not by the catch
        mean = "shares" if adjustment == SIZE_COUNTS else None
        measure = blend(draft, group, label, standing(draft, group, part, "numbers"), mean)
    else:
        measure = sampled(draft, group, part)
    landed = isinstance(measure, dict) and part == KEPT and not group.pooled
    binds = min(row[size_at] for row in group.rows) * multiplier < least
    pooled = min(rule.sexes_pooled, len(bins)) if sexes == _JOINT else 0
    written = {
        "type": written["type"],
        **({"fleet": draft.fleet_name(group.fleet)} if landed else {"measure": measure}),
        "data": table,
        **written,
        "separate": sexes == _SEPARATE or None,
        "tails": [bins[0], bins[max(len(bins) - 1 - rule.last_pooled, 0)]] if rule.last_pooled else None,
        "tail_threshold": rule.tail if rule.tail >= 0 else None,
        "categories_pooled_below": [*bins, bins[-1] + 1][pooled] if pooled else None,
        "added_to_observed": rule.added or None,
        "added_to_expected": rule.added or None,
        "sample_column": "sample" if repeated else None,
        "sample_size_column": "sample_size",
        "sample_size": None if multiplier == 1 or multiplier <= 0 else multiplier,
        "sample_size_bounds": [least, _NO_LIMIT if multiplier > 0 else least] if binds else None,
        "likelihood": _likelihood(draft, rule),
    }
    observe(draft, group, label, written)


def _table(
    draft: SynthesisDraft, group: Group, label: str, bins: Sequence[float], size_at: int, columns: Columns
) -> tuple[str, bool]:
    """Its name, and whether it has several samples of one time."""
    sexes, rule = group.kind.sexes, group.kind.rule
    rows, seen = [], Counter[Any]()
    for row in group.rows:
        counts = np.reshape(row.values[size_at + 1 :], (-1, len(bins)))
        own = [0, 1] if sexes == _JOINT else [int(sexes == _SEPARATE and row[3] == 2)]
        if counts.min() < 0 or counts[own].sum() <= 0 or row[size_at] <= 0:
            draft.refuse(
                row.place, "a sample needs a size above zero, some fish of its sex, and no negative value"
            )
        if rule.last_pooled and any(np.count_nonzero(counts[sex]) < 2 for sex in own):
            draft.unsupported(
                row.place, "compression of the last bins, in a sample with one bin or none of a sex"
            )
        heading = (*time_of(draft, row), *(value_of(row) for value_of in columns.values()))
        seen[heading, own[0]] += 1
        for sex in own:
            rows.append([*heading, seen[heading, own[0]], SEXES[sex], row[size_at], *counts[sex]])
    header = [*columns, "sample", draft.sex_axis, "sample_size", *map(number_text, bins)]
    repeated, at = max(seen.values()) > 1, len(columns)
    kept = [
        column
        for column in range(len(header))
        if (column != at or repeated) and (column != at + 1 or sexes != _UNSEXED)
    ]
    listed = ([*row[:2], *(row[2 + column] for column in kept)] for row in rows)
    return draft.timed_table(label, group.place, [header[column] for column in kept], listed), repeated


def _likelihood(draft: SynthesisDraft, rule: Compression) -> dict[str, Any]:
    lines = draft.control.selectivities.dispersions
    if not rule.likelihood:
        return {"type": "multinomial"}
    if rule.likelihood == _TWEEDIE:
        draft.once(
            rule, lambda: draft.unsupported(rule.place, "the Tweedie likelihood", "use option 0, 1 or 2")
        )
    elif not 1 <= rule.dispersion <= len(lines):
        draft.once(
            rule,
            lambda: draft.refuse(rule.place, "its Dirichlet-multinomial parameters must be numbered from 1"),
        )
    else:
        key = "theta" if rule.likelihood == 1 else "concentration"
        return {"type": "dirichlet_multinomial", key: exp(draft.values.base(lines[rule.dispersion - 1]))}
    return {}
