"""Recruitment deviations: early, main and late, with the ramp on their bias correction."""

from typing import Any

from koura.importers.ss3.draft import RECRUITS, SynthesisDraft
from koura.importers.ss3.estimates import in_runs
from koura.importers.ss3.files.control import Stretch
from koura.importers.ss3.terms import Amount, Term, exp, signed
from koura.processes.ramped_deviations import ramp_at

_NEGLIGIBLE = 1e-8  # a fixed deviation that stands for zero


def strength(draft: SynthesisDraft) -> Any:
    recruitment, data = draft.control.recruitment, draft.data
    regime = exp(draft.values(recruitment.regime))
    estimated = [year for one in _stretches(draft) if draft.values.is_active(one.phase) for year in one.years]
    estimated = [year for year in estimated if year <= data.last_year]
    _refuse(draft, estimated)
    fixed = {
        year: _fixed_factor(draft, year)
        for one in _stretches(draft)
        for year in one.years
        if year not in estimated
    }
    early = {
        data.first_year - year: factor
        for year, factor in fixed.items()
        if year < data.first_year and factor != 1
    }
    if early:
        if draft.control.fishing.initial:
            draft.unsupported(
                recruitment.places["advanced"], "a fixed deviation before the first year, with an initial F"
            )
        draft.tree["initial"]["scale"] = in_runs(
            "bin", {age: early.get(age, 1.0) for age in range(data.last_age + 1)}
        )
    years = range(data.first_year, data.last_year + draft.files.forecast.years + 1)
    factors = {year: fixed.get(year, 1.0) * _late_multiplier(draft, year) for year in years}
    base = regime * draft.values.yearly("fixed_strength", recruitment.sd, factors)
    if not recruitment.method:
        return None if base == 1 else base
    return {"value": None if base == 1 else base, "deviations": _deviations(draft, estimated)}


def bias_share(draft: SynthesisDraft, year: int) -> float:
    recruitment = draft.control.recruitment
    *ramp, peak = recruitment.ramp
    corrected = (
        any(year in one.years and one.phase >= 0 for one in _stretches(draft)) or year in recruitment.given
    )
    if (
        not (corrected and recruitment.method)
        or recruitment.curve == 4
        or year > draft.data.last_year
        or peak == -3
    ):
        return 0.0
    return 1.0 if peak < 0 else peak * ramp_at(year, tuple(ramp))


def _stretches(draft: SynthesisDraft) -> list[Stretch]:
    recruitment = draft.control.recruitment
    return [recruitment.early, recruitment.main, *[recruitment.late] * (draft.files.forecast.method >= 0)]


def _fixed_factor(draft: SynthesisDraft, year: int) -> Amount:
    recruitment = draft.control.recruitment
    deviation, share, sd = recruitment.deviations[year], bias_share(draft, year), draft.values(recruitment.sd)
    deviation = deviation if abs(deviation) > _NEGLIGIBLE else 0.0
    if year > draft.data.last_year and draft.values.is_active(recruitment.late.phase):
        return 1.0
    if (deviation or share) and (isinstance(sd, Term) or draft.values(recruitment.rho) != 0):
        cause = "fixed recruitment deviations with an estimated sigma_R or with autocorrelation"
        draft.once(
            "fixed deviations", lambda: draft.refuse(recruitment.sd.place, f"{cause} are not supported")
        )
    return exp(deviation - share / 2 * sd * sd)


def _late_multiplier(draft: SynthesisDraft, year: int) -> float:
    forecast, late = draft.files.forecast, draft.control.recruitment.late
    applies = forecast.recruitment == 1 and draft.control.recruitment.curve != 7
    return forecast.recruitment_multiplier if applies and year >= late.years.start else 1.0


def _refuse(draft: SynthesisDraft, estimated: list[int]) -> None:
    recruitment, forecast = draft.control.recruitment, draft.files.forecast
    if recruitment.method > 2:
        draft.unsupported(recruitment.places["deviations"], "a deviation from R0 itself", "use kind 1 or 2")
    weight, place = draft.weight(RECRUITS)
    if weight != 1 and estimated:
        draft.unsupported(place, "a lambda on recruitment deviations")
    late = recruitment.late.years.start <= draft.data.last_year and forecast.method >= 0
    if late and forecast.recruitment > 1:
        advice = "let the main deviations run to the last year, or give the forecast's recruitment as 0"
        draft.unsupported(forecast.places["recruitment"], "this recruitment in the model's own years", advice)
    correlated = draft.values(recruitment.rho) != 0
    held = [one for one in _stretches(draft) if one.years and not draft.values.is_active(one.phase)]
    if correlated and estimated and held:
        what = "autocorrelation beside early, late or forecast deviations that are fixed"
        draft.unsupported(recruitment.rho.place, what, "give those a phase")
    if set(estimated) & set(recruitment.late.years) and (recruitment.late_weight != 1 or correlated):
        draft.unsupported(
            recruitment.places["advanced"], "a late recruitment deviation with a lambda or autocorrelation"
        )


def _deviations(draft: SynthesisDraft, years: list[int]) -> dict[str, Any] | None:
    recruitment, data, values = draft.control.recruitment, draft.data, draft.values
    sd, rho = values(recruitment.sd), signed(values(recruitment.rho), -1, 1)
    if not years:
        return (
            {"estimated": False, "sd": recruitment.sd.value, "bias_correction": True}
            if recruitment.sd.value > 0
            else None
        )
    if years[0] < data.first_year:
        draft.tree["initial"]["cohorts"] = "recruitment"
    shares, main = {bias_share(draft, year) for year in years}, recruitment.main.years
    centred = recruitment.method == 1 and main[0] in years
    phase = min(one.phase or draft.final_phase for one in _stretches(draft) if set(one.years) & set(years))
    starts = [
        min(max(recruitment.deviations[year], recruitment.bounds[0]), recruitment.bounds[1]) for year in years
    ]
    if shares == {1} and not centred and rho == 0 and not isinstance(sd, Term):
        kind: dict[str, Any] = {"bias_correction": True}
    else:
        *ramp, peak = recruitment.ramp
        peak = max(shares) if len(shares) == 1 else peak
        kind = {
            "type": "ramped",
            "ramp": ramp if len(shares) > 1 else None,
            "peak": None if peak == 1 else peak,
        }
        kind |= {"rho": rho or None, "sum_to_zero": centred or None}
        kind["summed_years"] = [main[0], main[-1]] if centred and len(years) > len(main) else None
    return {
        **kind,
        "years": [years[0], years[-1]],
        "skip": sorted(set(range(years[0], years[-1])) - set(years)) or None,
        "sd": sd,
        "bounds": list(recruitment.bounds),
        "phase": phase if phase > 1 else None,
        "start": starts if any(starts) else None,
    }
