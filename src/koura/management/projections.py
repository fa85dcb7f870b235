"""Projections of a run under each declared schedule, and the decision table that compares them."""

import functools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import pandas as pd

from koura import limits
from koura.errors import InputError, Problem
from koura.framework.components.grid import ALL_AREAS, WHOLE_YEAR
from koura.framework.language.model import Model
from koura.jobs.progress import Progress, silent
from koura.management.advice.checking import checked
from koura.management.advice.ensemble import ensemble_of
from koura.management.advice.solving import Solution, at_level, solve_all
from koura.management.advice.status import with_status
from koura.management.series.advised import Steered
from koura.reports.series import overall
from koura.runs import tables
from koura.runs.amending import mode_of
from koura.runs.draws import Ahead, ahead_of, bearings_of, in_turn, present_of
from koura.runs.fitting import evaluate, standard_errors
from koura.runs.outputs import series_names
from koura.runs.posterior import chains_of, has_posterior, indicators_of
from koura.runs.run import Run
from koura.runs.summarising import QUANTILES, quantiles

_SHORTFALL = "Under projection "  # begins each message that a projection gives
Columns = dict[str, np.ndarray]


@attrs.frozen(eq=False)
class _Outcome:
    """One projection's results."""

    indicators: Columns  # each [indicator]
    series: Columns  # each [series, year], from the last of the model's years
    totals: np.ndarray  # [draw, series] over the projected years; one draw where nothing is random


def project_run(
    run: Run,
    *,
    from_mode: bool = False,
    replicates: int | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Run:
    """Adds the projections' tables, and the stock's status. `koura.project` explains the rest."""
    model = run.model
    if not model.system.has_dynamics:
        raise InputError(Problem(str(run.folder or ""), "", "has no population to project"))
    if replicates is not None and not 2 <= replicates <= limits.MAX_DRAWS:
        raise InputError(
            Problem("", "replicates", f"must be from 2 to {limits.MAX_DRAWS:,}, not {replicates:,}")
        )
    if (from_mode or replicates) and not run.summary.get("mode_converged", True):
        cause = "has posterior draws but no converged mode, so it can be projected only from its draws"
        raise InputError(Problem(str(run.folder or ""), "", cause))
    seed = run.summary["seed"] if seed is None else seed
    drawn = functools.partial(ensemble_of, run, seed=seed, from_mode=from_mode, replicates=replicates)
    solutions = solve_all(model, lambda count: checked(model, drawn(count)), progress)
    for name, solution in solutions.items():
        model = attrs.evolve(model, system=at_level(model.system, name, np.array(solution.level)))
    solved = attrs.evolve(run, model=model)
    if replicates:
        source, outcomes = "replicates", _stochastic(solved, *_at_the_mode(run, replicates), seed, progress)
    elif has_posterior(run) and not from_mode:
        source, outcomes = "posterior", _stochastic(solved, *_posterior(run), seed, progress)
    else:
        source, outcomes = "mode", _deterministic(solved, progress or silent)
    found = dict(zip(model.system.projections, outcomes, strict=True))
    frames = {
        "decisions": _stacked({name: _decisions(model, outcome) for name, outcome in found.items()}),
        "projections": _stacked({name: _trajectories(model, outcome) for name, outcome in found.items()}),
        "projected_catch": _stacked({name: _catches(model, outcome) for name, outcome in found.items()}),
    }
    if any(projection.steering for projection in model.system.projections.values()):
        frames["advice"] = _advice(model, frames["projections"])
    if solutions:
        frames["solved"] = _solved(solutions)
    draws = 0 if source == "mode" else len(next(iter(found.values())).totals)
    kept = [message for message in run.summary["messages"] if not message.startswith(_SHORTFALL)]
    entries = {
        "projected": {"from": source, "draws": draws, "seed": seed, "to": model.grid.years[-1]},
        "projections": {name: _entry(model, name, frames, solutions.get(name)) for name in found},
        "messages": [
            *kept,
            *(message for solution in solutions.values() for message in solution.messages),
            *_shortfalls(model, frames["projected_catch"], draws),
        ],
    }
    return with_status(
        run.adding(entries, frames), solved=model, from_mode=from_mode, seed=seed, progress=progress
    )


def _posterior(run: Run) -> tuple[np.ndarray, np.ndarray]:
    values, saved = chains_of(run), indicators_of(run)
    indicators = np.dstack([values[..., :0], *(saved[name] for name in run.model.system.indicators)])
    return in_turn(values), in_turn(indicators)


def _at_the_mode(run: Run, replicates: int) -> tuple[np.ndarray, np.ndarray]:
    values, indicators = run.values, present_of(run.model, run.values[None]).indicators[0]
    return np.broadcast_to(values, (replicates, len(values))), np.tile(indicators, (replicates, 1))


def _stochastic(
    run: Run, values: np.ndarray, indicators: np.ndarray, seed: int, progress: Progress | None
) -> Iterator[_Outcome]:
    model = run.model
    bearings = bearings_of(model, values, progress=progress)
    for index in range(len(model.system.projections)):
        at_mode = evaluate(model, run.values, index)
        ahead: Ahead = ahead_of(
            model, values, indicators, seed=seed, projection=index, bearings=bearings, progress=progress
        )
        yield _Outcome(
            {
                "value": at_mode["indicators"],
                **quantiles(ahead.indicators),
                "mean": ahead.indicators.mean(axis=0),
            },
            {"value": at_mode["series"][:, model.grid.year_count - 1 :], **quantiles(ahead.series)},
            ahead.totals,
        )


def _deterministic(run: Run, progress: Progress) -> Iterator[_Outcome]:
    model, mode = run.model, mode_of(run, progress=progress)
    last, count = model.grid.year_count - 1, len(model.system.projections)
    for index in range(count):
        progress("Projecting", index, count)
        found = evaluate(model, run.values, index)
        indicator_se, series_se = standard_errors(model, mode, index)
        progress("Projecting", index + 1, count)
        yield _Outcome(
            {"value": found["indicators"], "se": indicator_se},
            {"value": found["series"][:, last:], "se": series_se[:, last:]},
            found["series"][None, :, last + 1 :].sum(axis=2),
        )


def _stacked(by_projection: dict[str, pd.DataFrame]) -> pd.DataFrame:
    stacked = pd.concat(by_projection, names=["projection", None])
    return stacked.reset_index(level=0).reset_index(drop=True)


def _decisions(model: Model, outcome: _Outcome) -> pd.DataFrame:
    ahead = np.array([one.looks_ahead for one in model.system.indicators.values()], dtype=bool)
    return tables.quantity_table(model, **outcome.indicators)[ahead]


def _trajectories(model: Model, outcome: _Outcome) -> pd.DataFrame:
    earlier = ((0, 0), (model.grid.year_count - 1, 0))
    table = tables.trajectory_table(model, **{name: np.pad(a, earlier) for name, a in outcome.series.items()})
    return table[table["year"] >= model.grid.last_year]


def _catches(model: Model, outcome: _Outcome) -> pd.DataFrame:
    """Means over years and draws, and the share of draws in which any catch could not be taken."""
    columns = ["catch", "catch_not_taken", "probability_short"]
    grid, names = model.grid, series_names(model.system)
    whole = (
        WHOLE_YEAR if len(grid.seasons) > 1 else grid.seasons[0],
        ALL_AREAS if len(grid.areas) > 1 else grid.areas[0],
    )
    if any((measure, *whole) not in names for measure in columns[:2]):
        return pd.DataFrame(columns=columns, dtype=float)
    taken, missed = (
        outcome.totals[:, names.index((name, *whole))] / grid.future_years for name in columns[:2]
    )
    return pd.DataFrame([[taken.mean(), missed.mean(), np.mean(np.sign(missed))]], columns=columns)


def _advice(model: Model, projections: pd.DataFrame) -> pd.DataFrame:
    """By projection, year and fleet, over all seasons and areas. Years with no value are left out."""
    system, parts = model.system, []
    for name, measure in system.measures.items():
        fleet = name.removesuffix(measure.type_name).removesuffix("_")
        if isinstance(measure, Steered) and (not fleet or fleet in system.fleets):
            whole = overall(system, name)
            rows = projections[
                (projections[["measure", "season", "area"]] == list(attrs.astuple(whole))).all(axis=1)
            ]
            unit = measure.unit_in(system.population.weight_unit)
            parts.append(rows.assign(fleet=fleet or "all", measure=measure.type_name, unit=unit))
    table, keys = pd.concat(parts), ["projection", "year", "fleet", "measure"]
    numbers = [column for column in ("value", "se", *QUANTILES) if column in table]
    table = table.dropna(subset=numbers, how="all")[[*keys, *numbers, "unit"]]
    order = table["projection"].map(list(system.projections).index)
    return table.iloc[np.lexsort((table["year"], order))].reset_index(drop=True)


def _solved(solutions: dict[str, Solution]) -> pd.DataFrame:
    """A row for each risk."""
    return pd.DataFrame(
        {
            "projection": name,
            "key": entry["key"],
            "level": level,
            "risk": risk,
            **found,
            "uncertainty": entry["uncertainty"],
        }
        for name, (level, entry, _) in solutions.items()
        for risk, found in entry["risks"].items()
    )


def _entry(
    model: Model, name: str, frames: dict[str, pd.DataFrame], solution: Solution | None
) -> dict[str, Any]:
    decisions, catches = (
        frames[table][frames[table]["projection"] == name].drop(columns="projection")
        for table in ("decisions", "projected_catch")
    )
    more: dict[str, Any] = {"solved": solution.entry} if solution else {}
    if model.system.projections[name].steering:
        advice = frames["advice"]
        more["advice"] = advice[advice["projection"] == name].drop(columns="projection").to_dict("records")
    return {
        "title": model.system.projections[name].title or name,
        "quantities": decisions.drop(columns=["unit", "title"]).set_index("name").to_dict("index"),
        **(catches.iloc[0].to_dict() if len(catches) else {}),
        **more,
    }


def _shortfalls(model: Model, catches: pd.DataFrame, draws: int) -> Iterator[str]:
    for row in catches[catches["probability_short"] > 0].to_dict("records"):
        unit = model.system.measures["catch_not_taken"].unit_in(model.system.population.weight_unit)
        how_often = f" in {round(row['probability_short'] * draws)} of {draws} draws" if draws else ""
        yield (
            f"{_SHORTFALL}{row['projection']}, the stock could not supply all the catch{how_often}: "
            f"{row['catch_not_taken']:.3g} {unit} a year was not taken, on average."
        )
