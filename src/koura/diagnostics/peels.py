"""Fits, and perhaps samples, one retrospective peel."""

from typing import Any

import attrs
import numpy as np

from koura.diagnostics.masking import Masked, masked
from koura.diagnostics.refits import NOT_CONVERGED, status_of
from koura.estimators.gradient import Gradient
from koura.estimators.mode import find_mode
from koura.estimators.nuts import draw_posterior
from koura.estimators.result import Mode
from koura.estimators.uncertainty import delta_se
from koura.framework.engine.target import Target
from koura.framework.language.model import Model
from koura.runs.closed_forms import without_closed_forms
from koura.runs.draws import in_turn
from koura.runs.fitting import evaluate
from koura.runs.soundness import judged, unsupplied
from koura.runs.summarising import derive, quantiles

_HINDCAST_DRAWS = 400


@attrs.frozen(eq=False)
class Peeling:
    """What every peel is given."""

    whole: Model
    mode: Mode
    sample: bool = False
    draws: int | None = None
    seed: int = 0


@attrs.frozen(eq=False)
class Peel:
    status: dict[str, str]
    values: np.ndarray  # of the cut model's parameters, at the mode
    objective: float
    shared_objective: bool  # whether the whole model's compiled objective served
    indicators: dict[str, np.ndarray]  # by column, [indicator of the cut model]
    series: np.ndarray  # [series, kept year]; posterior medians if it was sampled
    # With the real catches of the later years: `series` [series, year] and each observation's prediction.
    forecast: np.ndarray | None = None
    hindcasts: dict[str, np.ndarray] = attrs.field(factory=dict)


def fit_peel(peeling: Peeling, cut: Model) -> Peel:
    stand_in = masked(peeling.whole, cut)
    shared = _fit_masked(stand_in, cut, peeling.mode) if stand_in else None
    target, mode = shared or (cut.target(), find_mode(cut.target(), warm_start=peeling.mode))
    own: Any = stand_in.positions if stand_in and shared else slice(None)
    found, years = evaluate(cut, mode.values[own]), cut.grid.year_count
    se = delta_se(lambda values: evaluate(cut, values[own])["indicators"], mode)
    se = without_closed_forms(cut, se)
    conditions = [indicator.is_condition for indicator in cut.system.indicators.values()]
    indicators = {"value": found["indicators"], "se": np.where(conditions, np.nan, se)}
    fitted = stand_in.model if stand_in and shared else cut
    status, series, draws = (
        status_of(judged(fitted, mode, target, years)),
        found["series"][:, :years],
        mode.values[own][None],
    )
    if stand_in and not np.allclose(
        evaluate(stand_in.model, stand_in.widened(draws[0]))["series"][:, :years], series, equal_nan=True
    ):
        stand_in = None
    if peeling.sample:
        chains = draw_posterior(target, mode, draws=peeling.draws, seed=peeling.seed)
        derived = derive(cut, chains.values[..., own], seed=peeling.seed)
        of_indicators = in_turn(derived.indicators)
        indicators |= quantiles(of_indicators) | {"mean": of_indicators.mean(axis=0)}
        series, draws = np.median(derived.present.series, axis=0), in_turn(derived.values)
        draws = draws[np.unique(np.linspace(0, len(draws) - 1, _HINDCAST_DRAWS).astype(int))]
        status = status_of(attrs.evolve(mode, converged=True))
        if faults := unsupplied(cut, mode.values[own]):
            status = {"status": NOT_CONVERGED, "message": faults[0]}
        elif not chains.verdict.converged:
            status = {"status": NOT_CONVERGED, "message": " ".join(chains.verdict.messages)}
    same_program = target.function == peeling.whole.target().function
    peel = Peel(status, mode.values[own], mode.objective, same_program, indicators, series)
    return _with_hindcasts(peel, stand_in, draws) if stand_in else peel


def _fit_masked(stand_in: Masked, cut: Model, base: Mode) -> tuple[Target, Mode] | None:
    """None unless the masked objective is that of the cut model, both at the base fit and at its own mode."""
    target = stand_in.target()
    gradient = Gradient(target)

    def agrees(values: np.ndarray) -> bool:
        own = values[stand_in.positions]
        expected = sum(evaluate(cut, own)["terms"].values())
        return bool(np.isclose(gradient(stand_in.widened(own)).objective, expected, rtol=1e-10, atol=1e-8))

    if not agrees(base.values):
        return None
    mode = find_mode(target, warm_start=base)
    return (target, mode) if agrees(mode.values) else None


def _with_hindcasts(peel: Peel, stand_in: Masked, draws: np.ndarray) -> Peel:
    found = [evaluate(stand_in.model, stand_in.widened(values)) for values in draws]
    hindcasts = {
        name: np.median([one["fits"][name]["expected"] for one in found], axis=0)
        for name, observation in stand_in.model.system.observations.items()
        if observation.used.any() and not observation.of_proportions
    }
    forecast = np.median([one["series"] for one in found], axis=0)
    return attrs.evolve(peel, forecast=forecast, hindcasts=hindcasts)
