"""What is computed from one vector of estimates, for tables and reports. Traced by JAX."""

from typing import Any

import jax
import jax.numpy as jnp

from koura.framework.components.arrays import Array
from koura.framework.components.grid import ALL_AREAS, WHOLE_YEAR, Grid
from koura.framework.components.history import History
from koura.framework.components.measure import Measure
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.objective import by_epoch
from koura.framework.engine.system import System
from koura.measures.animals import Catch
from koura.measures.shortfall import CatchNotTaken


def outputs(system: System, values: Array, projection: Array) -> dict[str, Any]:
    """Without random variation, under the projection with this index."""

    def everything(values: Array) -> dict[str, Any]:
        evaluation = Evaluation(system, values, ahead=system.has_dynamics, projection=projection)
        found = {**results(evaluation), "terms": evaluation.terms(), "fits": fits(evaluation)}
        return found | {"findings": _findings(evaluation), "constants": evaluation.constants()}

    return by_epoch(system, everything)(values)


def results_of_each(system: System, points: Array, projection: Array) -> Array:
    """[point, result]: the indicators and then the series of `outputs`, at values [point, parameter]."""

    def flat(values: Array) -> Array:
        found = results(Evaluation(system, values, ahead=system.has_dynamics, projection=projection))
        return jnp.concatenate([found["indicators"], found["series"].ravel()])

    return jax.vmap(by_epoch(system, flat))(points)


def _findings(evaluation: Evaluation) -> dict[str, dict[str, Array]]:
    """By address, what the checks of each equilibrium that was used came to."""
    found = {f"reference.{name}": solved.findings for name, solved in evaluation.references_solved.items()}
    if evaluation.system.has_dynamics:
        unfished, later = evaluation.unfished[0].numbers, evaluation.equilibrium("unfished").final.numbers
        found["population"] = {"drift": jnp.abs(later - unfished).sum() / unfished.sum(), "numbers": unfished}
        found["initial"] = {"share": evaluation.initial[1].numbers.sum() / unfished.sum()}
    if fleets := tuple(evaluation.system.fleets.values()):
        # Not from the named measures, which a model may declare for some fleets only, or in other units.
        unit = "weight" if any(fleet.counted_in == "weight" for fleet in fleets) else "numbers"
        found["fleet"] = {
            kind.type_name: evaluation.history.series(kind(fleets=fleets, counted_in=unit)).sum(axis=1)
            for kind in (Catch, CatchNotTaken)
        }
    return found


def results(evaluation: Evaluation) -> dict[str, Array]:
    """The indicators [indicator], and the measures [series, year] in the order of `series_names`."""
    system = evaluation.system
    rows = [row for measure in system.measures.values() for row in _series(evaluation.projected(), measure)]
    return {
        "indicators": jnp.array(
            [evaluation.indicator(found) for found in system.indicators.values()], dtype=float
        ),
        "series": jnp.array(rows).reshape(len(rows), len(system.grid.years)),
    }


def fits(evaluation: Evaluation) -> dict[str, dict[str, Array]]:
    found = {}
    for name, observation in evaluation.system.observations.items():
        sample, likelihood = evaluation.sample(name), evaluation.binder.bind(observation.likelihood)
        found[name] = {
            "expected": sample.expected,
            "spread": sample.spread,
            "residual": likelihood.residuals(sample),
            "score": evaluation.scores(name),
            "log_density": -likelihood.score(sample) - likelihood.constant(sample),
            "derived": sample.derived,
        }
    return found


def samples(evaluation: Evaluation) -> dict[str, dict[str, Array]]:
    """By observation, all that its likelihood needs to draw new data. `sd` and `size` may be None."""
    return {
        name: {key: getattr(evaluation.sample(name), key) for key in ("expected", "sd", "size", "spread")}
        for name in evaluation.system.observations
    }


def series_names(system: System) -> list[tuple[str, str, str]]:
    """(measure, season, area). A flow also has its WHOLE_YEAR, and several areas have ALL_AREAS."""
    return [
        (name, season or WHOLE_YEAR, area or ALL_AREAS)
        for name, measure in system.measures.items()
        for season, area in _parts(system.grid, measure)
    ]


def _parts(grid: Grid, measure: Measure) -> list[tuple[str | None, str | None]]:
    seasons = [*measure.when(grid), *([None] if measure.flow and len(grid.seasons) > 1 else [])]
    areas = [*grid.areas, *([None] if len(grid.areas) > 1 else [])]
    return [(season, area) for season in seasons for area in areas]


def _series(history: History, measure: Measure) -> list[Array]:
    grid, pooled, rows = history.grid, {}, []
    for season, area in _parts(grid, measure):
        if (how := (season is None, area is None)) not in pooled:
            pooled[how] = history.series(measure, yearly=how[0], areas=tuple(grid.areas) if how[1] else None)
        rows.append(
            pooled[how][:, grid.seasons.index(season) if season else 0, grid.areas.index(area) if area else 0]
        )
    return rows
