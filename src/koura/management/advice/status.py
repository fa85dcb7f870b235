"""A run's status against its target and limit, and its risks by catch and year."""

from collections.abc import Iterator
from typing import Any

import attrs
import jax
import numpy as np
import pandas as pd

from koura.framework.components.conditions import Projection
from koura.framework.components.measure import Measure
from koura.framework.engine.binder import Binder
from koura.framework.language.model import Model
from koura.jobs.progress import Progress
from koura.management.advice.checking import checked, status_of
from koura.management.advice.declared import Status
from koura.management.advice.ensemble import Ensemble, ensemble_of, extended
from koura.management.advice.sentence import compared_with, sentence
from koura.management.advice.standing import CONSTANT, references_of, standing_of_each
from koura.management.rules.constant_catch import ConstantCatch
from koura.runs.draws import over_draws
from koura.runs.run import Run
from koura.runs.summarising import QUANTILES

_MULTIPLES = np.array([0, 0.5, 0.75, 1, 1.25, 1.5])  # of the last fished year's catch
_MOST_POINTS = 1000  # kept for the Kobe plot
_MOST_RESCALING = 1.25  # of a selectivity between years, before it earns a note
_ROUNDING = 1e-9  # fishing at the target's own rate is not above it
Ratios = dict[str, np.ndarray]


def with_status(
    run: Run,
    *,
    solved: Model | None = None,
    from_mode: bool = False,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Run:
    """Adds "status" to the summary, with its tables, unless there is no fished stock to judge.

    `solved` is the run's model with the levels that were found for its projections.
    """
    model = solved or run.model
    status = status_of(model)
    unfitted = run.summary.get("at_start") or run.summary.get("sampler", {}).get("prior_only")
    if status is None or unfitted or "parameters" not in run.tables:
        return run
    assert status.fleets
    count, seed = status.draws_for(model.grid), run.summary["seed"] if seed is None else seed
    ensemble = checked(model, ensemble_of(run, count, seed, from_mode=from_mode).thinned(count))
    declared = [
        name for name, one in model.system.projections.items() if _is_compared(one, solved is not None)
    ]
    judged = _judged(model, status)

    def standing(values: np.ndarray, catches: np.ndarray) -> dict[str, Any]:
        order = list(judged.system.projections)
        rows = np.array([order.index(name) for name in (*[CONSTANT] * len(catches), *declared)], np.int32)
        constants = np.uint32(ensemble.seed), (rows, np.pad(catches, (0, len(declared))))
        return over_draws(
            judged, standing_of_each, constants, (values,), "Finding status and risks", progress
        )

    catches = np.array(status.catches or _MULTIPLES, dtype=float)
    at_mode = standing(run.values[None], catches)
    last = float(at_mode["last_catch"][0])
    units = {model.system.fleets[name].counted_in for name in status.fleets}
    if status.catches is None:
        catches = np.array(
            [float(f"{last * share:.{12 if share == 1 or len(units) > 1 else 2}g}") for share in catches]
        )
    if ensemble.fault and ensemble.near is not None:
        drawn, ensemble = standing(ensemble.near, catches), attrs.evolve(ensemble, source="delta")
        past = {name: extended(ratio) for name, ratio in _ratios(drawn, "past").items()}
        ahead = {name: np.nan * ratio for name, ratio in _ratios(drawn, "ahead").items()}
    else:
        drawn = standing(ensemble.values, catches)
        past, ahead = _ratios(drawn, "past"), _ratios(drawn, "ahead")
    years = np.array(model.grid.years)
    before, after = years[: model.grid.year_count], years[model.grid.year_count :]
    frames = {
        "status": _status_table(before, _ratios(at_mode, "past"), past),
        "status_probabilities": pd.DataFrame({"year": before, **_probabilities(past)}),
        "status_draws": pd.DataFrame({name: ratio[:_MOST_POINTS, -1] for name, ratio in past.items()}),
        "risk": _risk_table(after, catches, last, len(units) == 1, declared, ahead),
    }
    now = frames["status"][frames["status"]["year"] == before[-1]].drop(columns="year")
    entry = {
        "year": before[-1],
        "converged": run.converged,
        "biomass": _title(status.biomass, "Biomass"),
        "fishing": _title(status.fishing, "Fishing"),
        **{
            key: getattr(status, key)
            for key in ("target", "target_biomass", "limit", "limit_relative_to", "fleets")
        },
        "catch_unit": _catch_unit(model, units),
        **ensemble.described,
        "ratios": now.set_index("ratio").to_dict("index"),
        "probabilities": frames["status_probabilities"].iloc[-1].drop("year").to_dict(),
        "notes": list(_notes(model, status, at_mode, past, ensemble)) + _rescaled(model, status, run.values),
    }
    words = {"sentence": sentence(entry), "compared_with": compared_with(entry)}
    return run.adding({"status": words | entry}, frames)


def _is_compared(projection: Projection, levels_are_known: bool) -> bool:
    """One that changes nothing is the last year's catch again."""
    return levels_are_known if projection.solve else bool(projection.changes or projection.rule)


def _judged(model: Model, status: Status) -> Model:
    constant = Projection(
        changes={},
        rule=ConstantCatch(),
        rule_fleets=status.fleets,
        first_row=np.array(model.grid.year_count),
        levels={"rule": {}},
    )
    declared = {name: attrs.evolve(one, overfishing=None) for name, one in model.system.projections.items()}
    others = model.system.others | {"status": {"status": attrs.evolve(status, catches=None, draws=None)}}
    return model.with_system(projections=declared | {CONSTANT: constant}, others=others)


def _title(measure: Measure | None, otherwise: str) -> str:
    if measure is None:
        return otherwise
    return measure.title or (measure.name if measure.address == f"measure.{measure.name}" else otherwise)


def _catch_unit(model: Model, units: set[str]) -> str:
    if len(units) > 1:
        return ""
    population = model.system.population
    return population.weight_unit if "weight" in units else population.numbers_unit


def _ratios(found: dict[str, Any], when: str) -> Ratios:
    """Each is [draw, year], or ahead [draw, schedule, year]."""
    levels = {
        "biomass_over_target": found["target"]["biomass"],
        "fishing_over_target": found["target"]["fishing"],
        "biomass_over_limit": found["limit"],
        "biomass_over_unfished": found["unfished"],
    }
    ratios = {}
    for name, level in levels.items():
        values = found[when][name.partition("_")[0]]
        ratios[name] = values / np.where(level > 0, level, np.nan).reshape(-1, *[1] * (values.ndim - 1))
    return ratios


def _probabilities(ratios: Ratios) -> dict[str, np.ndarray]:
    """Over the draws in which each has a value. The colours are the quadrants of the Kobe plot."""
    biomass, fishing, limit = (ratios[name] for name in list(ratios)[:3])
    low, heavy, both = biomass < 1 - _ROUNDING, fishing > 1 + _ROUNDING, biomass + fishing
    events = {
        "below_limit": (limit < 1, limit),
        "below_target": (low, biomass),
        "overfishing": (heavy, fishing),
        "green": (~low & ~heavy, both),
        "yellow": (low & ~heavy, both),
        "orange": (~low & heavy, both),
        "red": (low & heavy, both),
    }
    with np.errstate(invalid="ignore"):
        return {
            name: (holds & np.isfinite(values)).sum(axis=0) / np.isfinite(values).sum(axis=0)
            for name, (holds, values) in events.items()
        }


def _status_table(years: np.ndarray, at_mode: Ratios, drawn: Ratios) -> pd.DataFrame:
    frames = []
    for name, draws in drawn.items():
        spread = dict(
            zip(QUANTILES, pd.DataFrame(draws).quantile(list(QUANTILES.values())).to_numpy(), strict=True)
        )
        frames.append(pd.DataFrame({"ratio": name, "year": years, "value": at_mode[name][0], **spread}))
    return pd.concat(frames, ignore_index=True)


def _risk_table(
    years: np.ndarray,
    catches: np.ndarray,
    last: float,
    in_one_unit: bool,
    declared: list[str],
    ratios: Ratios,
) -> pd.DataFrame:
    """Constant catches, and then the declared projections."""
    amounts = np.concatenate([catches, np.full(len(declared), np.nan)])
    schedules = {
        "projection": [CONSTANT] * len(catches) + declared,
        "catch": amounts if in_one_unit else np.nan * amounts,
        "share_of_last": amounts / (last or np.nan),
    }
    table = pd.DataFrame({name: np.repeat(column, len(years)) for name, column in schedules.items()})
    risks = {name: chances.ravel() for name, chances in _probabilities(ratios).items()}
    table = table.assign(year=np.tile(years, len(amounts)), **risks)
    return table.drop_duplicates(list(table.columns[:4]), ignore_index=True)


def _rescaled(model: Model, status: Status, values: np.ndarray) -> list[str]:
    """A note for each fleet whose selectivity holds changes in fishing that the default measure misses."""
    binder, notes = Binder(model.system, values, np), []
    for name, fleet in () if status.fishing else binder.bind(model.system.fleets).items():
        if fleet.selectivity:
            grid = fleet.sizes(binder.grid)
            peaks = np.asarray(grid.profile_of(fleet.selectivity).at_bin(grid)).max(axis=(1, 2, 3, 4))
            if peaks.max() > _MOST_RESCALING * peaks.min():
                notes.append(
                    f"The highest selectivity of {name} ranges from {peaks.min():.2g} to {peaks.max():.2g} "
                    "over the years, which harvest rates leave out. Give `status.fishing` a `mean_f` measure."
                )
    return notes


def _notes(
    model: Model, status: Status, at_mode: dict[str, Any], drawn: Ratios, ensemble: Ensemble
) -> Iterator[str]:
    if ensemble.fault:
        yield f"The status is by the delta method, and there is no risk matrix, since {ensemble.fault}."
    low, middle, high = pd.Series(drawn["biomass_over_unfished"][:, -1]).quantile([0.1, 0.5, 0.9])
    estimate = _ratios(at_mode, "past")["biomass_over_unfished"][0, -1]
    if ensemble.source == "covariance" and abs(middle - estimate) > max(0.1 * (high - low), 0.02 * estimate):
        side = "above" if middle > estimate else "below"
        yield (
            f"The draws from the fit centre {abs(middle / estimate - 1):.0%} {side} the estimated biomass, "
            "so their probabilities and any solved catch are rough. Use `koura sample` before giving advice."
        )
    for name in references_of(model.system, status):
        findings = jax.tree.map(lambda array: array[0], at_mode["findings"][name])
        for cause in model.system.references[name].explain(findings, model.grid):
            yield f"The reference point {name} {cause}."
    for what, name in (
        ("target", status.target_biomass or status.target),
        ("limit", status.limit_relative_to),
    ):
        lost = np.isnan(drawn[f"biomass_over_{what}"][:, -1])
        if lost.any() and not lost.all():
            yield (
                f"In {lost.sum():,} of {len(lost):,} draws {name} has no value, so the {what}'s figures "
                "leave them out."
            )
