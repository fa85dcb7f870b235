"""Recruitment deviations: early, main and late and forecast, with the ramp on their bias correction."""

from typing import Any

from koura.importers.ss3.draft import RECRUITS, SynthesisDraft
from koura.importers.ss3.files.control import Stretch
from koura.importers.ss3.levels import in_runs
from koura.importers.ss3.terms import Amount, Term, exp, log, signed
from koura.processes.ramped_deviations import ramp_at

_NEGLIGIBLE = 1e-8  # a fixed deviation that stands for zero


def strength(draft: SynthesisDraft) -> Any:
    recruitment, data = draft.control.recruitment, draft.data
    regime = exp(draft.values(recruitment.regime))
    estimated = [year for one in _stretches(draft) if draft.values.is_active(one.phase) for year in one.years]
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
    late = recruitment.late.years.start <= draft.data.last_year and forecast.method >= 0
    if late and forecast.recruitment > 1:
        advice = "let the main deviations run to the last year, or give the forecast's recruitment as 0"
        draft.unsupported(forecast.places["recruitment"], "this recruitment in the model's own years", advice)
    correlated = draft.values(recruitment.rho) != 0
    held = [one for one in _stretches(draft) if one.years and not draft.values.is_active(one.phase)]
    if correlated and estimated and held:
        what = "autocorrelation beside early, late or forecast deviations that are fixed"
        draft.unsupported(recruitment.rho.place, what, "give those a phase")


def _weights(draft: SynthesisDraft, years: list[int]) -> Any:
    """By year, the lambdas of the main and the late deviations."""
    recruitment, data, sd = draft.control.recruitment, draft.data, draft.values(draft.control.recruitment.sd)
    (main, place), own = draft.weight(RECRUITS), recruitment.late_weight
    late = [year for year in years if year in recruitment.late.years and year <= data.last_year]
    if min(main, own) < 0:
        draft.refuse(place if main < 0 else recruitment.places["advanced"], "a lambda cannot be negative")
    correlated = draft.values(recruitment.rho) != 0
    if late and (correlated or own != main) and (isinstance(sd, Term) or late[0] <= data.first_year):
        what = (
            "a late recruitment deviation with a lambda of its own or autocorrelation, "
            "where sigma_R is estimated or the main ones end before the first year"
        )
        draft.unsupported(recruitment.places["advanced"], what)
    elif late and correlated and own:  # Stock Synthesis scores them twice: once as if independent
        penalty = {
            "type": "prior_on_each",
            "of": log(deviation_factor(draft)),
            "range": [late[0], late[-1]],
            "prior": {"type": "normal", "mean": 0, "sd": sd},
            "weight": None if own == 1 else own,
        }
        draft.add("penalty", "late_recruitment", recruitment.places["advanced"], penalty)
    own = 1.0 if correlated else own
    written = in_runs("year", {year: own if year in late else main for year in data.years})
    return None if written == 1 else written


def deviation_factor(draft: SynthesisDraft) -> Amount:
    """By year, the exponential of the recruitment deviation alone."""
    recruitment, values, years = draft.control.recruitment, draft.values, draft.data.years
    shares = {year: bias_share(draft, year) / 2 for year in years}
    bias = draft.once("bias", lambda: values.yearly("half_bias_share", recruitment.sd, shares))
    multipliers = {year: _late_multiplier(draft, year) for year in years}
    late = draft.once("late", lambda: values.yearly("late_multiplier", recruitment.sd, multipliers))
    sd, regime = values(recruitment.sd), values(recruitment.regime)
    return Term("process.recruitment.strength") * exp(bias * sd * sd - regime) / late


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
        draft.tree["initial"]["cohort_strengths"] = "recruitment"
    past, main = [year for year in years if year <= data.last_year], recruitment.main.years
    shares, weights = {bias_share(draft, year) for year in past} or {0.0}, _weights(draft, years)
    *ramp, peak = recruitment.ramp
    # The forecast's are corrected only under a peak of -1.
    level = len(shares) == 1 and (past == years or shares == {0} or peak == -1)
    centred = recruitment.method == 1 and main[0] in years
    phase = min(one.phase or draft.final_phase for one in _stretches(draft) if set(one.years) & set(years))
    starts = [
        min(max(recruitment.deviations[year], recruitment.bounds[0]), recruitment.bounds[1]) for year in years
    ]
    plain = past == years and not (centred or weights is not None or isinstance(sd, Term))
    if shares == {1} and plain and rho == 0:
        kind: dict[str, Any] = {"bias_correction": True}
    else:
        if len(shares) == 1:
            ramp, peak = [years[0] - 1, years[0], data.last_year, data.last_year + 1], max(shares)
        kind = {
            "type": "ramped",
            "ramp": None if level else ramp,
            "max_correction": None if peak == 1 else peak,
        }
        kind |= {"rho": rho or None, "weight": weights, "sum_to_zero": centred or None}
        kind["sum_to_zero_years"] = [main[0], main[-1]] if centred and len(past) > len(main) else None
    return {
        **kind,
        "years": [years[0], years[-1]],
        "skip": sorted(set(range(years[0], years[-1])) - set(years)) or None,
        "sd": sd,
        "bounds": list(recruitment.bounds),
        "phase": phase if phase > 1 else None,
        "start": starts if any(starts) else None,
    }
