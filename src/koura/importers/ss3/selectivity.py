"""Each fleet's selectivity, retention and discard mortality."""

from typing import Any

import numpy as np
from scipy.special import expit

from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.ss3.files.data import Fleet
from koura.importers.ss3.files.forecast import SELECTIVITY
from koura.importers.ss3.files.parameters import Line
from koura.importers.ss3.files.selectivity import Selectivity, Surface
from koura.importers.ss3.levels import in_runs
from koura.importers.ss3.shapes import Parts, Written, bins_of, formula, shape_of, window
from koura.importers.ss3.terms import Amount, Term, logistic, signed

_ALL_DISCARDED = 3
_OF_THE_STOCK = 30  # from this unit on, an index has no selectivity by length
_DOGLEG = (
    "exp((x <= bend) * (first + (at_bend - first) * (x - {low}) / (bend - {low}))"
    " + (x > bend) * (at_bend + (last - at_bend) * (x - bend) / max({high} - bend, 1e-9)))"
)


def patterns_of(draft: SynthesisDraft, fleet: Fleet) -> tuple[Selectivity, Selectivity]:
    both = draft.control.selectivities
    return both.by_length[fleet.number - 1], both.by_age[fleet.number - 1]


def selectivity(draft: SynthesisDraft, fleet: Fleet) -> Any:
    """A curve's name, a product of two, or None."""
    by_length, by_age = patterns_of(draft, fleet)
    unit = draft.data.index_kinds[fleet.number - 1][1]
    if by_length.pattern and unit >= _OF_THE_STOCK and fleet in draft.data.catching:
        draft.unsupported(
            by_length.place, "selectivity by length in a fishery whose index has a unit of 30 or more"
        )
    names = [
        name
        for one in ([by_age] if unit >= _OF_THE_STOCK else [by_length, by_age])
        if (name := _curve(draft, one))
    ]
    return {"type": "product", "of": names} if len(names) > 1 else next(iter(names), None)


def _curve(draft: SynthesisDraft, one: Selectivity) -> str | None:
    def add() -> str | None:
        parts = _parts(draft, one)
        if len(parts) < 2 and not isinstance(only := next(iter(parts.values()), None), dict):
            return only
        written = _ahead(draft, _product(one, parts), [*one.shape, *one.offsets], one.surface)
        draft.needs_lengths |= not one.by_age
        name = draft.name("curve", f"{draft.fleet_name(one.fleet)}_by_{'age' if one.by_age else 'length'}")
        return draft.add("curve", name, one.place, written)

    return draft.once(one, add)


def _product(one: Selectivity, parts: Parts, kind: str = "product") -> Written:
    over = {} if one.by_age else {"over": "length"}
    parts = {
        name: {"type": part["type"], **over, **part} if isinstance(part, dict) else part
        for name, part in parts.items()
    }
    return (
        next(iter(parts.values()))
        if len(parts) == 1 and kind == "product"
        else {"type": kind, **over, "of": parts}
    )


def _parts(draft: SynthesisDraft, one: Selectivity) -> Parts:
    if one.pattern == 15 or (one.pattern == 5 and not one.by_age):
        if one.sex_offset:
            draft.unsupported(one.place, "a male offset on a mirrored selectivity")
        mirrored = _curve(draft, patterns_of(draft, draft.data.fleets[one.special - 1])[one.by_age])
        parts = ({"mirrored": mirrored} if mirrored else {}) | (window(draft, one) if one.shape else {})
    else:
        parts = shape_of(draft, one)
    if one.sex_offset in (1, 2):
        parts = {"by_sex": _product(one, parts | {"dogleg": _dogleg(draft, one)}, "shared_peak")}
    return parts | ({"deviations": _surface(draft, one, one.surface)} if one.surface else {})


def _dogleg(draft: SynthesisDraft, one: Selectivity) -> Written:
    bins, (bend, *levels) = bins_of(draft, one), map(draft.values, one.offsets)

    def of_one_sex(level: Amount) -> Any:
        return draft.by_sex(lambda sex: signed(level) if sex == (one.sex_offset == 1) else 0.0)

    given = dict(zip(("first", "at_bend", "last"), map(of_one_sex, levels), strict=True))
    return formula(
        _DOGLEG.format(low=f"{bins[0]:.10g}", high=f"{bins[-1]:.10g}"), bend=bend - 1e-5 * one.by_age, **given
    )


def _surface(draft: SynthesisDraft, one: Selectivity, surface: Surface) -> Written:
    """Stock Synthesis multiplies each deviation by its sd, and also scores it with that sd."""
    row, last_year = surface.settings, draft.data.last_year
    first, last, low, high = map(int, row.values[1:5])
    plain = (
        one.by_age
        and not any(line.value for line in surface.correlations)
        and row[9] == 0
        and row[10] in (0, 1)
    )
    if not plain or last > last_year or not draft.values.is_active(int(row[8])):
        what = (
            "two-dimensional deviations other than estimated, independent ones by age, in the model's years"
        )
        draft.refuse(row.place, f"{what}, are not supported")
    if first == draft.data.first_year and draft.control.fishing.initial:
        draft.unsupported(row.place, "a selectivity deviation in the first year, with an initial F")
    starts, cells = np.reshape(surface.deviations, (-1, high - low + 1)), {}
    for age in range(low, high + 1):
        sd = draft.values.steady(surface.sds[min(age - low, len(surface.sds) - 1)])
        own = (sd * starts[:, age - low]).tolist()
        spread = sd**2 * draft.values.deviation_spread
        deviations = {"years": [first, last], "sd": spread, "after": "last" if row[10] else None}
        deviations |= {"phase": max(int(row[8]), 1), "start": own if any(own) else None}
        cells[age] = draft.values.define(
            f"{one.fleet.name}_age_{age}", row.place, {"value": 1, "deviations": deviations}
        )
    return {
        "type": "values",
        "values": in_runs("bin", {age: cells.get(age, 1.0) for age in range(draft.data.last_age + 1)}),
    }


def _ahead(
    draft: SynthesisDraft, written: Written, lines: list[Line], surface: Surface | None = None
) -> Written:
    """In the forecast, a curve that varies is the mean of some years'."""
    forecast, last = draft.files.forecast, draft.data.last_year
    varied = [line.variation for line in lines if line.variation]
    if not (forecast.holds_selectivity and forecast.years and (varied or surface)):
        return written
    years = forecast.averages.get(SELECTIVITY, (last, last))
    if years == (last, last) and not surface and not any(one.link or one.deviation_link for one in varied):
        return written
    return {"type": "projected_as_mean", "years": list(years), "over": written.get("over"), "of": written}


def discarding(draft: SynthesisDraft, fleet: Fleet) -> dict[str, Any]:
    """A fleet's keys for what it keeps and kills."""
    by_length, by_age = patterns_of(draft, fleet)
    one = by_age if by_age.discarding else by_length
    if not one.discarding:
        return {}
    if by_age.discarding and (
        by_length.discarding or by_length.pattern or by_age.discarding not in (1, 2, 3)
    ):
        what = (
            "retention by age that is mirrored or dome-shaped, or that joins selectivity or retention "
            "by length"
        )
        draft.unsupported(one.place, what)
    if by_length.discarding and draft.control.biology.empirical_weights:
        draft.unsupported(one.place, "retention by length with wtatage.ss")
    copied = one.discarding < 0  # Stock Synthesis then lets no discard live
    while one.discarding < 0:
        one = patterns_of(draft, draft.data.fleets[-one.discarding - 1])[one.by_age]
    if one.discarding in (0, _ALL_DISCARDED):
        return {"may_keep": 0, "discard_mortality": 1} if one.discarding else {}
    retention = draft.once(
        (one, "retention"), lambda: _named(draft, one, "retention", _retention(draft, one), one.retention)
    )
    return {"retention": retention} | (
        {"discard_mortality": 1} if copied or not one.discard_mortality else _deaths(draft, one)
    )


def _named(draft: SynthesisDraft, one: Selectivity, what: str, written: Written, lines: list[Line]) -> str:
    name = draft.name("curve", f"{draft.fleet_name(one.fleet)}_{what}")
    return draft.add("curve", name, lines[0].place, _ahead(draft, _product(one, {what: written}), lines))


def _shifted(draft: SynthesisDraft, midpoint: Amount, shift: Amount) -> Any:
    return draft.by_sex(lambda sex: midpoint + shift if sex else signed(midpoint))


def _retention(draft: SynthesisDraft, one: Selectivity) -> Written:
    midpoint, width, most, shift, *fall = map(draft.values, one.retention)
    text, given = (
        "most * logistic((x - midpoint) / width)",
        {"midpoint": _shifted(draft, midpoint, shift), "width": width},
    )
    if fall:
        text += " * logistic((fall_midpoint - x) / fall_width)"
        given |= {"fall_midpoint": _shifted(draft, fall[0], fall[2]), "fall_width": fall[1]}
    return formula(text, most=logistic(most), **given)


def _deaths(draft: SynthesisDraft, one: Selectivity) -> dict[str, Any]:
    midpoint, width, least, shift = map(draft.values, one.discard_mortality)
    if not any(isinstance(value, Term) for value in (midpoint, width, shift)):
        with np.errstate(all="ignore"):
            lowest = expit(np.float64(bins_of(draft, one)[0] - midpoint - max(shift, 0)) / width)
        if lowest == 1 and width >= 0:
            return {"discard_mortality": signed(least, 0, 1)}
    written = formula(
        "1 - (1 - least) * logistic((x - midpoint) / width)",
        least=least,
        midpoint=_shifted(draft, midpoint, shift),
        width=width,
    )
    return {
        "discard_mortality_curve": _named(draft, one, "discard_mortality", written, one.discard_mortality)
    }
