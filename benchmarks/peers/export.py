"""Each peer's data, read from a loaded Koura model so that the two cannot drift apart."""

import math

import jax.numpy as jnp
import numpy as np

from koura.framework.components.sample import Sample
from koura.framework.engine.evaluation import Evaluation
from koura.framework.language.model import Model
from koura.processes.growth import LEAST_GROWTH
from koura.processes.production import LEAST_KEPT

PRODUCTS = ("internal", "atomic", "scalar")  # the ways in which cra3.cpp can multiply matrices
DEVIATIONS = "process.recruitment.strength.deviations"
# In each peer's own order: its parameters, and the address that the estimates of each begin with.
_PARAMETERS = {
    "scrl": {
        "B0": "process.recruitment.B0",
        "h": "process.recruitment.stock_recruit.steepness",
        "deviations": DEVIATIONS,
        "a50": "curve.traps.midpoint",
        "to_95": "curve.traps.to_95",
        "M": "process.natural.M",
    },
    "cra3": {
        "ln_R0": "parameter.ln_R0",
        "ln_q": "parameter.ln_q_",
        "left": "curve.pots.left",
        "vulnerability": "fleet.sl.vulnerability",
        "M": "process.natural.M",
        **{key: f"process.growth.increment.{key}" for key in ("first", "drop", "shape")},
        "cv": "process.growth.cv",
        "deviations": DEVIATIONS,
    },
    "phc": {
        "process_sd": "process.error.sd",
        "state": "process.error.state",
        **{key: f"process.production.{key}" for key in ("r", "K", "shape")},
        "q": "observation.cpue.q",
    },
}


def export(name: str, model: Model) -> dict:
    data = {"scrl": _scrl, "cra3": _cra3, "phc": _phc}[name](Bound(model))
    return job_of(name, model, _PARAMETERS[name], data)


def job_of(name: str, model: Model, parameters: dict[str, str | tuple[str, ...]], data: dict) -> dict:
    """The peer's job. `index` gives, from 1, where each of its parameters lies in Koura's vector."""
    target = model.target()
    index = {
        own: [at + 1 for at, found in enumerate(target.names) if found.startswith(address)]
        for own, address in parameters.items()
    }
    if sorted(at for places in index.values() for at in places) != list(range(1, len(target.names) + 1)):
        raise RuntimeError(f"the peer of {name} does not have the parameters that the model estimates")
    return {
        "name": name,
        "data": data,
        "index": index,
        "start": target.start,
        "lower": np.maximum(target.lower, -1e300),  # JSON has no infinity
        "upper": np.minimum(target.upper, 1e300),
    }


class Bound:
    """A model's components with their numbers, over its years and those of its first projection."""

    def __init__(self, model: Model) -> None:
        self.model = model
        binder = Evaluation(model.system, jnp.asarray(model.start)).future_binder(None)
        self.grid = binder.grid
        self.processes = binder.bind(model.system.processes)
        self.fleets = binder.bind(model.system.fleets)
        self.observations = binder.bind(model.system.observations)
        self.bind = binder.bind

    def by_period(self, value: object, cells: tuple[int, int] = (1, 1)) -> np.ndarray:
        """[period, category x bin]."""
        shape = len(self.grid.years), len(self.grid.seasons), 1, *cells
        return np.broadcast_to(value, shape).reshape(-1, math.prod(cells))

    def periods(self, observation: object) -> np.ndarray:
        places = observation.places
        return places.year * len(self.grid.seasons) + (0 if places.season is None else places.season)

    def spread(self, observation: object) -> np.ndarray:
        rows = Sample(observation.observed, observation.observed, None, observation.places, observation.sd)
        return np.asarray(observation.likelihood.settle(rows).spread)

    def catches(self) -> np.ndarray:
        """[period, fleet]."""
        return np.hstack([self.by_period(fleet.catch) for fleet in self.fleets.values()])

    def estimate(self, address: str) -> object:
        return next(found for found in self.model.estimates if found.name == address)

    def lognormal(self, address: str) -> list[float]:
        prior = self.estimate(address).prior
        return [math.log(prior.median), prior.sd]

    def cap(self) -> dict:
        fishing = self.processes["fishing"]
        cap = fishing.max_exploitation.item()
        band = min(fishing.cap_band, (1 - cap) / 2)
        return {"cap": cap, "band": band, "shortfall_weight": fishing.shortfall_weight.item()}

    def deviations(self) -> dict:
        found = self.bind(self.model.components[DEVIATIONS])
        of_year = np.where(found.weights[:, 0] > 0, found.picks[:, 0], -1)
        return {"deviation_of_year": of_year, "deviation_sd": found.sd.item()}


def _scrl(bound: Bound) -> dict:
    grid, cpue, ages = bound.grid, bound.observations["cpue"], bound.observations["catch_at_age"]
    midyear = grid.later(bound.fleets["traps"].growth_elapsed)
    steepness = bound.estimate("process.recruitment.stock_recruit.steepness").prior
    return {
        "years": grid.year_count,
        "landed": bound.catches().ravel(),
        "spawning_weight": bound.processes["recruitment"].spawners.each_animal(grid).ravel(),
        "mid_weight": midyear.weights().at_bin(midyear).ravel(),
        "steepness_prior": [steepness.mean, steepness.sd],
        "cpue_year": cpue.places.year,
        "log_cpue": np.log(cpue.observed),
        "sample_year": ages.places.year,
        "observed": ages.observed,
        "class_of_age": ages.summing.argmax(axis=1),
        **bound.deviations(),
        **bound.cap(),
    }


def _phc(bound: Bound) -> dict:
    years, cpue = bound.grid.year_count, bound.observations["cpue"]
    catches = bound.catches()[:years]
    limited = {key: bound.estimate(_PARAMETERS["phc"][key]) for key in ("r", "K", "shape", "q")}
    return {
        "years": years,
        "indices": len(cpue.observed),
        "landed": catches.sum(axis=1),
        "fleets_fishing": (catches > 0).sum(axis=1),
        "cpue_year": cpue.places.year + 1,
        "log_cpue": np.log(cpue.observed),
        "cpue_sd": bound.spread(cpue),
        "least_kept": LEAST_KEPT,
        "sd_prior": bound.lognormal("process.error.sd"),
        "shape_prior": bound.lognormal("process.production.shape"),
        **{f"{key}_bounds": [found.lower, found.upper] for key, found in limited.items()},
        **bound.cap(),
    }


def _cra3(bound: Bound) -> dict:
    grid, processes, indicators = bound.grid, bound.processes, bound.model.system.indicators
    growth, recruitment, deviations = processes["growth"], processes["recruitment"], bound.deviations()
    start = dict(zip(bound.model.target().names, bound.model.start, strict=True))
    started = np.array([value for name, value in start.items() if name.startswith(DEVIATIONS)] + [0.0])
    recruits = recruitment.prepare(grid)
    reported = (indicators[name] for name in ("Bcurr", "Bmin", "Bproj", "USL2003", "USL2006"))
    indices, (samples, log_sds) = _indices(bound), _samples(bound)
    return {
        "products": PRODUCTS.index("internal"),
        "target_cpue": bound.model.binder().value("parameter.target_cpue").item(),
        "periods": 2 * grid.year_count,
        "midpoints": grid.bins.ravel(),
        "inner_edges": grid.sizes[1:-1],
        "weight": bound.by_period(grid.weights().at_bin(grid), grid.shape[1:])[0],
        "maturing": processes["maturation"].probability(grid.bins).ravel(),
        "recruit_sizes": 2 * recruits["spread"][0, 0, 0, 0],
        "strength": recruits["amount"].ravel()
        / (2 * np.exp(start["parameter.ln_R0"] + started[deviations["deviation_of_year"]])),
        "reserve": np.where(
            np.arange(2 * len(grid.years)) % 2, 1 - _column(bound, processes["reserve"].share), 1
        ),
        "landed": bound.catches(),
        "reference_sizes": growth.increment.sizes,
        "min_sd": growth.min_sd.item(),
        "least_growth": LEAST_GROWTH,
        "M_prior": bound.lognormal("process.natural.M"),
        "reported": [2 * found.rows[0] + grid.seasons.index(found.season) for found in reported],
        **deviations,
        **bound.cap(),
        **_regimes(bound),
        **_tags(bound),
        **indices,
        **samples,
        "log_sds": log_sds - np.log(2 * indices["index_weight"]).sum() / 2,
    }


def _column(bound: Bound, value: object) -> np.ndarray:
    return bound.by_period(value)[:, 0]


def _regimes(bound: Bound) -> dict:
    fleet = bound.fleets["sl"]
    curve, (legal, kept) = fleet.selectivity, _legal(bound)
    peaks = bound.by_period(curve.peak, (3, 1))[:, :2]
    season, epoch = np.arange(len(peaks)) % 2, (peaks != peaks[0]).any(axis=1).astype(int)
    _, first, regime = np.unique(
        np.column_stack([season, epoch, legal, kept]), axis=0, return_index=True, return_inverse=True
    )
    return {
        "regime_of_period": regime.ravel(),
        "regime_season": season[first],
        "regime_epoch": epoch[first],
        "legal_size": legal[first],
        "kept": kept[first],
        "peak": peaks[[0, -1]].T,
        "right": curve.right.item(),
        "mixing": curve.mixing.item(),
        "discard_mortality": fleet.discard_mortality.item(),
    }


def _indices(bound: Bound) -> dict:
    columns = []
    for found in bound.observations.values():
        if found.type_name in (kinds := ("cpue", "catch_rate", "pre_recruit")):
            sd, q = bound.spread(found), np.full(len(found.observed), kinds.index(found.type_name))
            value = np.log(found.observed) + found.likelihood.bias_correction * sd**2 / 2
            columns.append((bound.periods(found), q, value, 0.5 / sd**2))
    names = ("index_period", "index_q", "index_value", "index_weight")
    return dict(zip(names, map(np.concatenate, zip(*columns, strict=True)), strict=True))


def _samples(bound: Bound) -> tuple[dict, float]:
    """With the sum of ln sd. Samples with fewer classes than cells are padded with weights of 0."""
    columns, log_sds = [], 0.0
    for found in bound.observations.values():
        if found.type_name != "proportions_at_size":
            continue
        size, periods = np.clip(found.size, *found.sample_size_bounds), bound.periods(found)
        rows = Sample(found.observed, found.observed, None, found.places, size=size)
        sd = np.asarray(found.likelihood.cell_sd(found.likelihood.settle(rows)))
        sampled = (_legal(bound)[1] > 0) | (found.measure.part == "caught")
        classes = np.where(sampled[periods] & found.summing.any(axis=1), found.summing.argmax(axis=1), -1)
        padding = [(0, 0), (0, len(found.summing) - sd.shape[1])]
        columns.append((periods, classes, np.pad(found.observed, padding), np.pad(0.5 / sd**2, padding)))
        log_sds += np.log(sd).sum()
    names = ("sample_period", "sample_class", "sample_observed", "sample_weight")
    return dict(zip(names, map(np.concatenate, zip(*columns, strict=True)), strict=True)), log_sds


def _legal(bound: Bound) -> tuple[np.ndarray, np.ndarray]:
    """[period, cell]: of legal size, and also allowed to be kept."""
    fleet, cells = bound.fleets["sl"], bound.grid.shape[1:]
    legal = bound.by_period(bound.grid.bins >= fleet.size_limit, cells) * 1.0
    return legal, legal * bound.by_period(fleet.may_keep, cells)


def _tags(bound: Bound) -> dict:
    tags = bound.observations["tags"]
    paths, path = np.unique(
        np.column_stack([tags.places.category > 0, tags.release]), axis=0, return_inverse=True
    )
    path, moults, stages = path.ravel(), tags.described["moults"], np.ones(len(paths), dtype=int)
    np.maximum.at(stages, path, moults + 1)
    first, release = np.cumsum(stages) - stages, np.zeros(stages.sum())
    release[first] = paths[:, 1]
    order = np.argsort(first[path] + moults)
    return {
        "stage_sex": np.repeat(paths[:, 0], stages),
        "stage_release": release,
        "tag_stage": (first[path] + moults)[order],
        "recapture_size": tags.observed[order],
        "measurement_sd": tags.measurement_sd.item(),
    }
