"""What follows from each of many draws, in compiled batches so that memory stays bounded.

The model's own years are worked out once for each draw, by `_present`. Each projection then costs only
a run of the engine, by `_future`: reference points are not solved for again.
"""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import attrs
import jax
import jax.numpy as jnp
import numpy as np

from koura.framework.components.arrays import Array
from koura.framework.components.indicator import Indicator
from koura.framework.engine.evaluation import Evaluation
from koura.framework.engine.objective import by_epoch
from koura.framework.engine.system import System
from koura.framework.language.model import Model
from koura.jobs.executor import available_cores, one_blas_thread, stop_if_abandoned
from koura.jobs.progress import Progress, silent
from koura.runs.outputs import fits, results, samples, series_names

NUMBERS_A_BATCH = 2_000_000  # roughly, in the working arrays of one batch
LARGEST_BATCH = 100
MOST_SERIES_NUMBERS = 25_000_000  # past this, trajectories are summarised from every nth draw
MOST_FIT_NUMBERS = 5_000_000  # and past this, predictive fits are


@attrs.frozen(eq=False)
class Present:
    """Results that no projection changes. Arrays start with [draw]; `series` and `fits` may be thinned."""

    objective: np.ndarray
    indicators: np.ndarray  # [draw, indicator]; NaN for those that look ahead
    series: np.ndarray  # [draw, series, year] in the model's years
    log_likelihood: dict[str, np.ndarray]  # by observation, [draw, fitted row]
    closed_forms: dict[str, np.ndarray]  # by address
    sdnr: dict[str, np.ndarray]  # by observation, the standard deviation of its normalised residuals
    fits: dict[str, dict[str, np.ndarray]]  # by observation, as `outputs.samples` gives
    fit_values: np.ndarray  # [draw, parameter] of the draws that `fits` keeps


@attrs.frozen(eq=False)
class Ahead:
    """Results under one projection, with a random future for each draw."""

    indicators: np.ndarray  # [draw, indicator], all of them
    series: np.ndarray  # [draw, series, year] from the last of the model's years; it may be thinned
    totals: np.ndarray  # [draw, series] summed over the projected years


def present_of(model: Model, values: np.ndarray, *, progress: Progress | None = None) -> Present:
    """`values` is [draw, parameter]."""
    observations, count = model.system.observations, len(values)
    cells = sum(observation.observed.size for observation in observations.values())
    strides = {"series": _series_stride(model, count), "fits": _stride(count * cells, MOST_FIT_NUMBERS)}
    compiled = model.compiled(_present_of_each)
    found = _gather(model, compiled, (values,), strides, "Summarising draws", progress)
    found["log_likelihood"] = {
        name: rows if (used := observations[name].used > 0).all() else rows[:, used]
        for name, rows in found["log_likelihood"].items()
    }
    return Present(**found, fit_values=values[:: strides["fits"]])


def ahead_of(
    model: Model,
    values: np.ndarray,
    indicators: np.ndarray,
    *,
    seed: int,
    projection: int = 0,
    bearings: dict[str, Any] | None = None,
    progress: Progress | None = None,
) -> Ahead:
    """`indicators` are those of `present_of`. A draw's random future depends on its number and the seed
    alone, so it is the same under every projection. `bearings` are those of `bearings_of`.
    """
    compiled = functools.partial(model.compiled(_future_of_each), np.uint32(seed), np.int32(projection))
    bearings = bearings_of(model, values, progress=progress) if bearings is None else bearings
    arrays = values, {"indicators": indicators, "bearings": bearings}, np.arange(len(values), dtype=np.uint32)
    label = f"Projecting {list(model.system.projections)[projection]}"
    return Ahead(
        **_gather(model, compiled, arrays, {"series": _series_stride(model, len(values))}, label, progress)
    )


def settled_of(model: Model, values: np.ndarray, *, progress: Progress | None = None) -> dict[str, Any]:
    """What `looking_ahead` takes as known of each draw."""
    return _gather(
        model, model.compiled(_settled_of_each), (values,), {}, "Finding reference points", progress
    )


def bearings_of(model: Model, values: np.ndarray, *, progress: Progress | None = None) -> dict[str, Any]:
    """What the projections' rules steer by in each draw."""
    if not any(projection.steering for projection in model.system.projections.values()):
        return {}
    return settled_of(model, values, progress=progress)["bearings"]


def over_draws(
    model: Model,
    function: Callable[..., dict[str, Any]],
    constants: tuple[Any, ...],
    arrays: tuple[Any, ...],
    label: str,
    progress: Progress | None,
) -> dict[str, Any]:
    """A module-level `function(system, *constants, *arrays, numbers)` of batches of draws."""
    compiled = functools.partial(model.compiled(function), *constants)
    return _gather(
        model, compiled, (*arrays, np.arange(len(arrays[0]), dtype=np.uint32)), {}, label, progress
    )


def future_key(seed: Array, number: Array) -> Array:
    return jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), number)


def in_turn(array: np.ndarray) -> np.ndarray:
    """[draw, ...] from [chain, draw, ...], chains in turn, so a longer run keeps each draw's number."""
    return array.swapaxes(0, 1).reshape(array.shape[0] * array.shape[1], *array.shape[2:])


def by_chain(array: np.ndarray, chains: int) -> np.ndarray:
    """The inverse of `in_turn`."""
    return array.reshape(len(array) // chains, chains, *array.shape[1:]).swapaxes(0, 1)


def _present_of_each(system: System, values: Array) -> dict[str, Any]:
    return jax.vmap(by_epoch(system, functools.partial(_present, system)))(values)


def _settled_of_each(system: System, values: Array) -> dict[str, Any]:
    def settled(values: Array) -> dict[str, Any]:
        evaluation = Evaluation(system, values)
        return {"indicators": _present_indicators(evaluation), "bearings": evaluation.bearings}

    return jax.lax.map(by_epoch(system, settled), values)  # side by side, all would wait for the slowest


def _future_of_each(system: System, seed: Array, projection: Array, *arrays: Array) -> dict[str, Array]:
    return jax.vmap(by_epoch(system, functools.partial(_future, system, seed, projection)))(*arrays)


def _present(system: System, values: Array) -> dict[str, Any]:
    evaluation = Evaluation(system, values, ahead=system.has_dynamics)
    found = fits(evaluation)
    weights = {
        name: evaluation.binder.bind(seen).weight.reshape(()) for name, seen in system.observations.items()
    }
    return {
        "objective": sum(evaluation.terms().values(), start=jnp.zeros(())),
        "indicators": _present_indicators(evaluation),
        "series": results(evaluation)["series"][:, : system.grid.year_count],
        "log_likelihood": {
            name: (weights[name] * fit["log_density"]).astype(jnp.float32) for name, fit in found.items()
        },
        "closed_forms": {
            f"observation.{name}.{key}": jnp.squeeze(value)
            for name, fit in found.items()
            for key, value in fit["derived"].items()
        },
        "sdnr": {name: _sdnr(fit["residual"], system.observations[name].used) for name, fit in found.items()},
        "fits": samples(evaluation),
    }


def _present_indicators(evaluation: Evaluation) -> Array:
    declared = evaluation.system.indicators.values()
    return jnp.array(
        [jnp.nan if one.looks_ahead else evaluation.indicator(one) for one in declared], dtype=float
    )


def _sdnr(residuals: Array, used: Array) -> Array:
    return jnp.nanstd(jnp.where(used[:, None] > 0, residuals.reshape(len(used), -1), jnp.nan), ddof=1)


@attrs.define(slots=False, eq=False)
class _LookingAhead(Evaluation):
    settled: Mapping[str, Array] = attrs.field(factory=dict)  # indicators that are known, by address

    def indicator(self, indicator: Indicator, projection: str | None = None) -> Array:
        if indicator.address in self.settled:
            return self.settled[indicator.address]
        return super().indicator(indicator, projection)


def looking_ahead(
    system: System, seed: Array, projection: Array, values: Array, settled: dict[str, Any], number: Array
) -> Evaluation:
    """One draw with its random future."""
    declared, indicators = system.indicators.values(), settled["indicators"]
    evaluation = _LookingAhead(
        system,
        values,
        projection=projection,
        key=future_key(seed, number),
        settled={one.address: indicators[at] for at, one in enumerate(declared) if not one.looks_ahead},
    )
    evaluation.bearings = settled["bearings"]
    return evaluation


def _future(system: System, *arguments: Any) -> dict[str, Array]:
    evaluation, declared = looking_ahead(system, *arguments), system.indicators.values()
    series = results(evaluation)["series"][:, system.grid.year_count - 1 :]
    return {
        "indicators": jnp.array([evaluation.indicator(one) for one in declared], dtype=float),
        "series": series,
        "totals": series[:, 1:].sum(axis=1),
    }


def _series_stride(model: Model, count: int) -> int:
    numbers = count * len(series_names(model.system)) * len(model.grid.years)
    return _stride(numbers, MOST_SERIES_NUMBERS)


def _stride(numbers: int, most: int) -> int:
    """Odd, so that four chains taken in turn all keep a share."""
    return math.ceil(numbers / most) // 2 * 2 + 1


def _batch_size(model: Model) -> int:
    grid = model.grid
    history = len(grid.years) * math.prod(grid.shape) * sum(len(steps) + 3 for steps in grid.steps)
    equilibrium = 4 * math.prod(grid.shape) * math.prod(grid.shape[1:])
    data = 10 * sum(observation.observed.size for observation in model.system.observations.values())
    return int(np.clip(NUMBERS_A_BATCH // (history + equilibrium + data), 1, LARGEST_BATCH))


@one_blas_thread()
def _gather(
    model: Model,
    compiled: Callable[..., dict[str, Any]],
    arrays: tuple[Any, ...],
    strides: Mapping[str, int],
    label: str,
    progress: Progress | None,
) -> dict[str, Any]:
    """All the batches' results, with those named in `strides` kept for every nth draw only."""
    count, progress = len(arrays[0]), progress or silent
    whole: dict[str, Any] = {}
    progress(label, 0, count)
    for numbers, batch in _batches(compiled, arrays, _batch_size(model)):
        for name, part in batch.items():
            stride = strides.get(name, 1)
            if name not in whole:
                rows = math.ceil(count / stride)
                whole[name] = jax.tree.map(lambda a, n=rows: np.empty((n, *a.shape[1:]), a.dtype), part)
            kept = np.flatnonzero(numbers % stride == 0)
            for into, array in zip(jax.tree.leaves(whole[name]), jax.tree.leaves(part), strict=True):
                into[numbers[kept] // stride] = array[kept]
        progress(label, int(numbers[-1]) + 1, count)
    return whole


def _batches(
    compiled: Callable[..., dict[str, Any]], arrays: tuple[Any, ...], size: int
) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """The draws' numbers and results, in order. The last batch is padded, so that one program serves all."""
    count, cores = len(arrays[0]), available_cores()

    def work(first: int) -> tuple[np.ndarray, dict[str, Any]]:
        numbers = np.arange(first, first + size)
        found = compiled(*jax.tree.map(lambda array: array[np.minimum(numbers, count - 1)], arrays))
        return numbers[numbers < count], jax.device_get(found)

    yield work(0)  # alone, since it compiles
    under_way: deque[Future] = deque()
    with ThreadPoolExecutor(cores) as pool:
        for first in range(size, count, size):
            stop_if_abandoned()
            under_way.append(pool.submit(work, first))
            if len(under_way) > cores:
                yield under_way.popleft().result()
        yield from (batch.result() for batch in under_way)
