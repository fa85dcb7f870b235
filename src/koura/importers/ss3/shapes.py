"""Each numbered pattern of selectivity as a curve."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from koura.importers.layout import number_text
from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.files.selectivity import Selectivity
from koura.importers.ss3.levels import in_runs
from koura.importers.ss3.terms import Amount, exp, largest, logistic, signed, tidy

Written = dict[str, Any]
Parts = dict[str, Any]  # curves to be multiplied, by name
_UNSET = -999  # at or below this, a parameter's value chooses an option
_NO_SLOPE = 0.99e30


def shape_of(draft: SynthesisDraft, one: Selectivity) -> Parts:
    patterns = _BY_AGE if one.by_age else _BY_LENGTH
    if one.pattern not in patterns:
        known = ", ".join(map(str, sorted([*patterns, 15, *[5] * (not one.by_age)])))
        draft.unsupported(one.place, f"pattern {one.pattern}", f"those that are, are {known}")
        return {}
    parts = patterns[one.pattern](draft, one)
    if (
        one.first_age
        and one.pattern in (12, 14, 16, 26, 27, 42, 20)
        and not (one.pattern == 20 and one.shape[4].value < -1000)
    ):
        parts["old_enough"] = {"type": "knife_edge", "edge": one.first_age}
    return parts


def _code(draft: SynthesisDraft, line: Line) -> float | None:
    return draft.values.code(line, lambda value: value <= _UNSET)


def _whole(draft: SynthesisDraft, line: Line) -> int:
    """A bin's number, or an option."""
    return int(draft.values.code(line, lambda _: True) or 0)


def formula(text: str, **given: Any) -> Written:
    return {
        "type": "formula",
        "formula": text,
        "given": {name: signed(value) for name, value in given.items()} or None,
    }


def bins_of(draft: SynthesisDraft, one: Selectivity) -> list[float]:
    return list(map(float, range(draft.data.last_age + 1))) if one.by_age else draft.midpoints


def window(draft: SynthesisDraft, one: Selectivity) -> Parts:
    """1 between two bins. Stock Synthesis passes over any variation in them."""
    bins, (low, high) = bins_of(draft, one), (int(line.value) for line in one.shape)
    if not one.by_age:
        low, high = max(low, 1) - 1, high - 1 if high > 0 else len(bins)
    if not 0 <= low <= high or low >= len(bins):
        draft.refuse(one.shape[0].place, "the first bin that is selected comes after the last")
        return {}
    tests = [f"x >= {bins[low] - 1e-6 * (not one.by_age):.10g}"] * (low > 0)
    tests += [f"x <= {bins[min(high, len(bins) - 1)] + 1e-6 * (not one.by_age):.10g}"] * (
        high < len(bins) - 1
    )
    return {"window": formula(" and ".join(tests))} if tests else {}


def _with_offset(
    draft: SynthesisDraft, one: Selectivity, value_of: Callable[[list[Amount] | None], Amount]
) -> Any:
    """`value_of` takes the offsets for the sex that has them, and None for the other."""
    offsets = [draft.values(line) for line in one.offsets] if one.sex_offset > 2 else None
    return draft.by_sex(lambda sex: value_of(offsets if sex == (one.sex_offset == 3) else None))


def _logistic(draft: SynthesisDraft, one: Selectivity) -> Parts:
    def key(at: int) -> Any:
        own = draft.values(one.shape[at])
        return _with_offset(
            draft, one, lambda offsets: own + offsets[at] if offsets else own if at else signed(own)
        )

    scale = _with_offset(draft, one, lambda offsets: offsets[2] if offsets else 1.0)
    written = {"type": "logistic", "midpoint": key(0), "to_95": key(1)}
    if one.shape[1].value <= 0:
        written = formula("logistic(log(19) * (x - midpoint) / to_95)", midpoint=key(0), to_95=key(1))
    return {"logistic": written | {"scale": None if scale == 1 else scale}}


def _dome(draft: SynthesisDraft, one: Selectivity) -> Parts:
    data, bins = draft.data, bins_of(draft, one)
    first_code, last_code = (_code(draft, line) or 0 for line in one.shape[4:6])
    start = (
        0 if one.by_age or not data.length_bins else int(np.searchsorted(data.lengths, data.length_bins[0]))
    )
    start = -1001 - int(first_code) + one.by_age if first_code < -1000 else start
    end = -1000 - int(last_code) - (not one.by_age) if last_code < -1000 else len(bins) - 1
    if not 0 <= start < end < len(bins):
        draft.refuse(one.shape[4].place, "the bins that the last two parameters name are not the model's")
        return {}
    gap, top = 1.0 if one.by_age else data.bin_width, logistic(draft.values(one.shape[1]))

    def keys(offsets: list[Amount] | None) -> dict[str, Amount]:
        shifts, height = (offsets[:4], offsets[4]) if offsets else ([0.0] * 4, 1.0)
        peak, rise, fall = (
            draft.values(one.shape[at]) + shift for at, shift in zip((0, 2, 3), shifts, strict=False)
        )
        found = {"peak": signed(peak), "falls_from": (peak + gap) * (1 - top) + 0.99 * bins[end] * top}
        found |= {"rise": exp(rise), "fall": exp(fall), "at_peak": height}
        if not first_code:
            found["at_first"] = logistic(draft.values(one.shape[4]))
        if not last_code:
            final = draft.values(one.shape[5]) + shifts[3]
            found["at_last"] = (
                final if one.pattern == 23 else logistic(final) * (height if one.pattern == 24 else 1.0)
            )
        return found

    def by_sex(key: str) -> Any:
        return _with_offset(draft, one, lambda offsets: keys(offsets)[key])

    written = {key: by_sex(key) for key in keys(None)}
    written |= {
        "at_peak": None if written["at_peak"] == 1 else written["at_peak"],
        "before_first": 1e-6 if first_code < -1000 else None,
    }
    return {"dome": {"type": "flat_top", "span": [bins[start], bins[end]], **written}}


def _scaling(draft: SynthesisDraft, one: Selectivity) -> Written:
    """For the patterns whose first two parameters are the bins over which the mean logarithm is zero."""
    bins = bins_of(draft, one)
    low, high = (min(max(_whole(draft, line) - (not one.by_age), 0), len(bins) - 1) for line in one.shape[:2])
    low = max(low, one.first_age) if one.pattern == 42 else low
    return {
        "normalised_by": "geometric_mean",
        "normalised_over": [bins[low] - 1e-6, bins[max(low, high)] + 1e-6],
    }


def _walk(draft: SynthesisDraft, one: Selectivity) -> Parts:
    scaled, last_age = one.pattern == 41, draft.data.last_age
    lines = one.shape[2 * scaled :]
    if len(lines) > last_age + 1:
        draft.refuse(one.place, "the special value is above the last age")
    steps: dict[int, Amount] = {0: 0.0}
    for age, line in enumerate(lines[1 : last_age + 1], start=1):
        steps[age] = steps[age - 1] if _code(draft, line) else draft.values(line)
    # Each step has a key of its own, since a range of ages would share one estimate.
    listed = {str(age): signed(step) for age, step in steps.items() if step != 0}
    parts: Parts = {"walk": {"type": "walk", "steps": {"by": "bin", "value": 0, **listed}}}
    parts["walk"] |= _scaling(draft, one) if scaled else {}
    if first := next((age for age, line in enumerate(lines) if _code(draft, line) != -1000), len(lines)):
        parts["old_enough"] = {"type": "knife_edge", "edge": first}
    if one.special < 0:
        parts["young_enough"] = formula(f"x <= {-one.special}")
    return parts


def _spline(draft: SynthesisDraft, one: Selectivity) -> Parts:
    scaled, count, bins = one.pattern == 42, one.special, bins_of(draft, one)
    code, *slopes = one.shape[2 * scaled : 2 * scaled + 3]
    places = [draft.values.steady(line) for line in one.shape[-2 * count : -count]]
    if one.pattern == 27 and code.initial % 10:
        draft.unsupported(
            code.place, "a spline that sets its own knots", "import the control.ss_new that it writes"
        )
    if np.any(np.diff(places) <= 0):
        draft.refuse(one.shape[-2 * count].place, "the knots of the spline must rise")
    beyond, before = [x for x in bins if x > places[-1]], [x for x in bins if x < places[0]]
    written = {
        "type": "spline",
        "knots": {
            number_text(x): signed(draft.values(line))
            for x, line in zip(places, one.shape[-count:], strict=True)
        },
        "level_from": beyond[0] if len(beyond) > 1 else None,
    }
    for key, line in zip(("first_slope", "last_slope"), slopes, strict=True):
        written[key] = (
            None if draft.values.code(line, lambda value: value > _NO_SLOPE) else signed(draft.values(line))
        )
    parts: Parts = {"spline": written | (_scaling(draft, one) if scaled else {})}
    if _whole(draft, code) >= 10 and before:
        parts["spline"].setdefault("normalised_over", [before[-1] - 1e-6, bins[-1] + 1e-6])
        parts["past_first_knot"] = {"type": "knife_edge", "edge": places[0]}
    return parts


def _segments(draft: SynthesisDraft, one: Selectivity) -> Parts:
    scaled, bins = one.pattern == 43, draft.midpoints
    first, last = map(draft.values.steady, one.shape[2 * scaled : 2 * scaled + 2])
    places = np.linspace(first, last, one.special)
    if places[1] - places[0] < np.diff(bins).max() - 1e-9 or first < bins[0]:
        draft.unsupported(
            one.place, "a pattern whose points are closer than the length bins, or begin below them"
        )
    knots = {number_text(bins[0]): -10.0} if first > bins[0] else {}
    knots |= {
        number_text(tidy(x)): signed(draft.values(line))
        for x, line in zip(places, one.shape[-one.special :], strict=True)
    }
    return {
        "segments": {
            "type": "spline",
            "joined_by": "lines",
            "knots": knots,
            **(_scaling(draft, one) if scaled else {}),
        }
    }


def _each_age(draft: SynthesisDraft, one: Selectivity) -> Parts:
    own = [draft.values(line) for line in one.shape if not _code(draft, line)]
    if _code(draft, one.shape[one.first_age]):
        draft.refuse(one.shape[one.first_age].place, "the first age has no earlier one to copy")
        return {}
    while len(own) > 1:  # in stages, since a formula has a limited length
        tops = [functools.reduce(largest, own[at : at + 10]) for at in range(0, len(own), 10)]
        own = [draft.values.define(f"{one.fleet.name}_top", one.place, top) for top in tops]
    cells: dict[int, Amount] = {}
    for age, line in enumerate(one.shape):
        cells[age] = (
            cells.get(age - 1, 0.0) if _code(draft, line) else logistic(draft.values(line) + 9 - own[0])
        )
    return {"by_age": {"type": "values", "values": in_runs("bin", cells)}}


def _double_logistic(draft: SynthesisDraft, one: Selectivity) -> Parts:
    rising, up, falling, down = map(draft.values, one.shape[:4])
    bins, first = bins_of(draft, one), int(draft.values.steady(one.shape[4])) - (not one.by_age)
    start = bins[min(max(first, 0), len(bins) - 1)] - 1e-6
    given = {
        "rising": rising,
        "up": up,
        "falling": rising * draft.values(one.shape[5]) + falling,
        "down": down,
    }
    text = "logistic(up * (x - rising)) * logistic(down * (falling - x))" + f" * (x > {start:.10g})" * (
        first > 0
    )
    return {"double_logistic": formula(text + " + 1e-6" * (not one.by_age), **given) | {"peak_at_one": True}}


def _plain_dome(draft: SynthesisDraft, one: Selectivity) -> Parts:
    peak, top, rise, fall = map(draft.values, one.shape)
    end = peak + (0.99 * draft.edges[-2] - peak) * logistic(top)
    text = "exp(-min(x - peak, 0)^2 / rise - max(x - falls_from, 0)^2 / fall)"
    return {"dome": formula(text, peak=peak, falls_from=end, rise=exp(rise), fall=exp(fall))}


def _exponential_logistic(draft: SynthesisDraft, one: Selectivity) -> Parts:
    (rate, place, dome), bins = map(draft.values, one.shape), bins_of(draft, one)
    text = "exp(dome * rate * (peak - x)) / (1 - dome * (1 - exp(rate * (peak - x))))"
    return {
        "exponential_logistic": formula(
            text, rate=rate, peak=bins[0] + place * (bins[-1] - bins[0]), dome=dome
        )
    }


def _half_normal(draft: SynthesisDraft, one: Selectivity) -> Parts:
    place, rise = map(draft.values, one.shape)
    return {
        "rise": formula(
            "exp(-min(x - peak, 0)^2 / rise)", peak=draft.data.last_age * logistic(place), rise=exp(rise)
        )
    }


Shape = Callable[[SynthesisDraft, Selectivity], Parts]
_EITHER: dict[int, Shape] = {0: lambda *_: {}, 11: window, 27: _spline, 42: _spline}
_BY_LENGTH: dict[int, Shape] = _EITHER | {
    1: _logistic,
    **dict.fromkeys((2, 23, 24), _dome),
    **dict.fromkeys((6, 43), _segments),
    9: _double_logistic,
    22: _plain_dome,
    25: _exponential_logistic,
}
_BY_AGE: dict[int, Shape] = _EITHER | {
    10: lambda *_: {"old_enough": {"type": "knife_edge", "edge": 1}},
    12: _logistic,
    14: _each_age,
    16: _half_normal,
    **dict.fromkeys((17, 41), _walk),
    19: _double_logistic,
    20: _dome,
    26: _exponential_logistic,
}
