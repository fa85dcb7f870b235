"""Warnings of values that are allowed, but are more likely to be in the wrong unit than meant."""

import itertools
from typing import Any

import attrs
import jax.numpy as jnp
import numpy as np

from koura.errors import listed
from koura.framework.compiling.rough import roughly
from koura.framework.components.component import Component
from koura.framework.components.deviations import Deviations
from koura.framework.components.keys import Number, Slot, keys_of
from koura.framework.components.observation import Observation
from koura.framework.components.parameter import Estimate
from koura.framework.components.prior import Lognormal
from koura.framework.components.type_names import is_built_in
from koura.framework.engine.binder import Binder
from koura.framework.language.builder import Builder
from koura.framework.language.suspicions import Found

# From these values up, a number is taken for a percentage.
_STATE_ERRORS = ("process_error", "survival_error")
_RATE = 5.0  # per year: under 1% would survive
_FISHING = 10.0
_CV = 3.0
_OF_DATA = 2.0  # a CV or log-scale sd of data or of process error
_VAGUE = 5.0  # one that is sometimes wide on purpose
_FLAT = 1e3  # no percentage: such an sd leaves deviations free on purpose

_OUTSIDE = 0.01  # the share of a prior that must be within the bounds
_TAIL, _FAR_TAIL = 1e-6, 1e-23  # 4.75 and 10 sd
_UNLIKE = 3.0  # times a prior's median, or that fraction of it
_SUPPLY_MARGIN = 10.0  # for animals that a stock's scale does not count, and for strong years


def warn_of_implausible_values(builder: Builder, binder: Binder) -> None:
    for address, cause in itertools.chain(
        _percentages(builder, binder),
        *(_errors_in_percent(found) for found in binder.system.observations.values()),
        _priors(builder.estimates),
        _sds_that_can_vanish(binder),
        _catches_beyond_the_stock(builder, binder),
    ):
        builder.warn(address, cause)


def _as_percent(value: float) -> str:
    return f"If it is a percentage, write {value:g}% as {value / 100:g}"


def _percentages(builder: Builder, binder: Binder) -> Found:
    for found in builder.components.values():
        for name, key, _ in keys_of(type(found)):
            slot = getattr(found, name)
            if isinstance(key, Number) and isinstance(slot, Slot) and (limit := _limit(found, name, key)):
                value = float(np.max(np.asarray(binder.value(slot.address))))
                is_flat = isinstance(found, Deviations) and value >= _FLAT
                if value * _scaling(found, binder) >= limit[0] and not is_flat:
                    yield (
                        slot.address,
                        f"is {value:g}, which is implausible for {limit[1]}. {_as_percent(value)}",
                    )


def _limit(found: Component, name: str, key: Number) -> tuple[float, str] | None:
    """From what value a key is implausible, and what kind of number it is."""
    if key.unit == "per year":
        return _RATE, "a rate per year"
    if name == "harvest_rate":
        return _FISHING, "a fishing mortality"
    if name == "cv" or name.startswith("cv_"):
        return _CV, "a CV"
    if name == "sd" and isinstance(found, Deviations) and found.scale == "log":
        return _VAGUE, "the sd of a logarithm"
    if name == "sd" and found.type_name in _STATE_ERRORS:
        return _OF_DATA, "the sd of a logarithm"
    if name in ("sd", "process_error") and found.family == "likelihood" and _is_relative(found):
        return _OF_DATA, "a CV or the sd of a logarithm"
    return None


def _is_relative(likelihood: Any) -> bool:
    """Whether its sds have no unit."""
    if likelihood.of_proportions:
        return bool(likelihood.needs_errors)
    return bool(likelihood.needs_positive or getattr(likelihood, "sd_is", "") == "cv")


def _scaling(found: Component, binder: Binder) -> float:
    """What a likelihood multiplies its sds by, at the least."""
    if found.family != "likelihood":
        return 1.0
    bound = binder.bind(found)
    return float(np.min(getattr(bound, "sd_multiplier", 1.0) / getattr(bound, "sd_divisor", 1.0)))


def _errors_in_percent(observation: Observation) -> Found:
    errors = getattr(observation, "errors", None)  # of proportions, whose rare classes have large CVs
    if errors is not None and errors.any() and (typical := np.median(errors[errors > 0])) >= _VAGUE:
        yield observation.address, f"has a median CV of {typical:g}. {_as_percent(typical)}"
    if not (column := getattr(observation, "error_column", None)):
        return
    kind, address = getattr(observation, "error_is", "sd"), f"{observation.address}.error_column"
    if kind == "cv" or (kind == "sd" and _is_relative(observation.likelihood)):
        given = observation.data.rows.numbers(column)
        if np.median(given) >= _OF_DATA or given.max() >= _VAGUE:
            what = "a CV" if kind == "cv" else "a CV or the sd of a logarithm"
            cause = f"holds {given.max():g}, which is implausible for {what}. {_as_percent(given.max())}"
            yield address, f'{cause}; if it is in the unit of the values, give `error_is = "natural_sd"`'


def _priors(estimates: list[Estimate]) -> Found:
    """One warning of each kind for a key, however many levels it has."""
    found: dict[tuple[str, str], list[str]] = {}
    for estimate in estimates:
        if cause := _fault_of_prior(estimate):
            found.setdefault((estimate.owner, cause), []).append(estimate.name)
    for (owner, cause), names in found.items():
        levels = listed(name.removeprefix(f"{owner}.") for name in names)
        yield owner, cause if names == [owner] else f"for {levels}, {cause}"


def _fault_of_prior(estimate: Estimate) -> str | None:
    prior = estimate.prior
    if prior is None or estimate.phase == 0 or not is_built_in(type(prior)):
        return None
    low, high = prior.tails(_OUTSIDE)
    lies = f"98% of which lies between {low:.3g} and {high:.3g}"
    if high < estimate.lower or low > estimate.upper:
        return (
            f"the prior, {lies}, is outside the bounds {estimate.lower:g} to {estimate.upper:g}. "
            "Put both in the key's own unit and scale"
        )
    # Data can outweigh a narrow prior, and a start near their estimate is then in its tail on purpose.
    alike = prior.centre() != 0 and 1 / _UNLIKE < estimate.start / prior.centre() < _UNLIKE
    if prior.in_tail(estimate.start, _FAR_TAIL if alike else _TAIL):
        return (
            f"the start, {estimate.start:g}, is far in the tail of the prior, {lies}. "
            "Check the prior's unit and scale, or start nearer to it"
        )
    if isinstance(prior, Lognormal) and prior.sd >= _VAGUE:
        return (
            f"the prior's sd of {prior.sd:g} is that of a logarithm. {_as_percent(prior.sd)}; "
            "for a vague prior, use log_uniform"
        )
    return None


def _sds_that_can_vanish(binder: Binder) -> Found:
    system = binder.system
    for process in system.processes.values():
        if process.type_name in _STATE_ERRORS and binder.is_estimated(f"{process.address}.state"):
            for observation in system.observations.values():
                if "sd" in observation.likelihood.closed_forms():
                    yield (
                        f"{observation.likelihood.address}.sd",
                        f"is in closed form, but the states of {process.address} can match the data exactly, "
                        "which takes it to 0. Fix it, or estimate it with a prior and use `koura sample`",
                    )


def _catches_beyond_the_stock(builder: Builder, binder: Binder) -> Found:
    system, grid = binder.system, binder.grid
    sources = [process for process in system.processes.values() if process.adds_animals]
    for fleet in binder.bind(system.fleets).values():
        if fleet.catch is None:
            continue
        shape = (grid.year_count, len(grid.seasons), len(grid.areas), 1, 1)
        asked = float(np.broadcast_to(fleet.catch * fleet.active(grid), shape).sum())
        supplies = [_most_supplied(builder, binder, source, fleet.counted_in) for source in sources]
        if asked > (most := sum(supply for supply, _ in supplies)):
            population = system.population
            animals = "animals" if population.numbers_unit == "numbers" else population.numbers_unit
            unit = population.weight_unit if fleet.counted_in == "weight" else animals
            keys = listed(address for _, address in supplies)
            yield (
                f"{fleet.address}.catch",
                f"adds up to {asked:.3g} {unit}, but the largest stock that {keys} allows could supply "
                f"less than {most:.3g}. Check that the catch is in {unit}; if it is, allow a larger stock",
            )


def _most_supplied(builder: Builder, binder: Binder, source: Component, counted_in: str) -> tuple[float, str]:
    """A generous limit on all the catch that a process could ever yield, and the key that sets it."""
    grid = binder.grid
    given = {name for name, _, _ in keys_of(type(source)) if isinstance(getattr(source, name), Slot)}

    def largest(name: str) -> float:
        return _largest(builder, binder, f"{source.address}.{name}") if name in given else 1.0

    if {"K", "r"} <= given:
        cells = len(grid.areas) * len(grid.categories)
        return cells * largest("K") * (1 + grid.year_count * largest("r")), f"{source.address}.K"
    name = "B0" if "B0" in given and counted_in == "weight" else "R0"
    if name not in given:
        return np.inf, ""
    most = _SUPPLY_MARGIN * grid.year_count * len(grid.areas) * largest(name)
    most *= max(largest("strength"), 1.0) * max(largest("habitat"), 1.0)
    if name == "R0" and counted_in == "weight" and np.isfinite(most):
        most *= _heaviest(binder)
    return most, f"{source.address}.{name}"


def _largest(builder: Builder, binder: Binder, address: str) -> float:
    """A key's largest cell, with each parameter at whichever of its start and bounds raises it most."""
    values = np.array(binder.values)

    def at(position: int | None = None, value: float = 0.0) -> float:
        moved = values.copy()
        if position is not None:
            moved[position] = value
        return float(
            np.nan_to_num(np.max(np.asarray(Binder(binder.system, moved, np).value(address))), posinf=np.inf)
        )

    for position, estimate in enumerate(builder.estimates if binder.is_estimated(address) else ()):
        if estimate.phase > 0 and not isinstance(builder.components.get(estimate.owner), Deviations):
            options = (estimate.start, estimate.lower, estimate.upper)
            values[position] = options[int(np.argmax([at(position, option) for option in options]))]
    return at()


def _heaviest(binder: Binder) -> float:
    def weight() -> Any:
        grid = attrs.evolve(binder).grid  # what it remembers is traced
        return jnp.max(grid.weights().at_bin(grid))

    return float(roughly(weight))
