"""The data of the peers that have random effects, and the scales on which they estimate."""

import numpy as np
from peers.export import DEVIATIONS, Bound, job_of

from koura.framework.language.model import Model

_F = "fleet.all.vulnerability.deviations"
_FITTED = ("catch_at_age", "IBTS_Q1", "IBTS_Q3")
_SDS = tuple(f"observation.{name}.likelihood.sd" for name in _FITTED)
_QS = tuple(f"observation.{name}.q" for name in _FITTED[1:])
_YEARLY = (f"{DEVIATIONS}.1", f"{DEVIATIONS}.2")
_ESTIMATED = {
    "age": {
        "ln_B0": "process.recruitment.B0",
        "midpoint": "fleet.commercial.selectivity.midpoint",
        "ln_to_95": "fleet.commercial.selectivity.to_95",
        "ln_sd": f"{DEVIATIONS}.sd",
        "log_q": "parameter.ln_q_cpue",
    },
    "cod": {
        "ln_scale": "parameter.catch_scale",
        "ln_q": _QS,
        "ln_sd_observed": _SDS,
        "ln_sd_F": f"{_F}.sd",
        "ln_sd_recruits": f"{DEVIATIONS}.sd",
        "ln_sd_survival": "process.survival.sd",
        "atanh_rho": f"{_F}.bin_rho",
    },
}
_RANDOM = {
    "age": {"deviations": _YEARLY},
    "cod": {
        "first_numbers": "parameter.ln_first_numbers",
        "later_numbers": "process.survival.state",
        "recruit_walk": _YEARLY,
        "F_walk": tuple(f"{_F}.{age}." for age in range(1, 7)),
    },
}
# By the prefix of a peer's parameter: to its scale, back, and the slope of the way back at Koura's value.
_SCALES = {
    "ln_": (np.log, np.exp, lambda value: value),
    "atanh_": (np.arctanh, np.tanh, lambda value: 1 - value**2),
}


def export(name: str, model: Model) -> dict:
    data = {"age": _age, "cod": _cod}[name](Bound(model))
    job = job_of(name, model, _ESTIMATED[name] | _RANDOM[name], data)
    start = job["start"].copy()
    for at, (there, _, _) in _transformed(job):
        start[at] = there(start[at])
    return job | {"start": start, "random": list(_RANDOM[name])}


def in_koura_terms(job: dict, peer: dict) -> dict:
    values, se = np.array(peer["values"]), np.array(peer["se"])
    for at, (_, back, slope) in _transformed(job):
        values[at] = back(values[at])
        se[at] *= slope(values[at])
    renamed = {  # C++ keeps the word
        key: {"catch" if name == "landed" else name: found for name, found in peer[key].items()}
        for key in ("reported", "reported_se")
    }
    return peer | renamed | {"values": values, "se": se}


def _transformed(job: dict) -> list[tuple[np.ndarray, tuple]]:
    return [
        (np.array(at) - 1, scale)
        for own, at in job["index"].items()
        for prefix, scale in _SCALES.items()
        if own.startswith(prefix)
    ]


def _age(bound: Bound) -> dict:
    grid, cpue, ages = bound.grid, bound.observations["cpue"], bound.observations["ages"]
    midyear, recruitment = (
        grid.later(bound.fleets["commercial"].growth_elapsed),
        bound.processes["recruitment"],
    )
    return {
        "ages": grid.ages,
        "spawning_weight": recruitment.spawners.each_animal(grid).ravel(),
        "caught_weight": midyear.weights().at_bin(midyear).ravel(),
        "catches": bound.catches().ravel()[: grid.year_count],
        "M": bound.processes["fishing"].natural_mortality.M.item(),
        "steepness": recruitment.stock_recruit.steepness.item(),
        "first_deviation": bound.model.components[DEVIATIONS].rows[0],
        "cpue_year": cpue.places.year,
        "cpue": cpue.observed,
        "cpue_sd": bound.spread(cpue)[0],
        "sample_year": ages.places.year,
        "proportions": ages.observed,
        "sample_size": ages.sample_size.item(),
        **bound.cap(),
    }


def _cod(bound: Bound) -> dict:
    grid, parameters = bound.grid, bound.model.system.parameters
    fitted = [bound.observations[name] for name in _FITTED]

    def by_age(value: object) -> np.ndarray:
        return bound.by_period(value, (1, len(grid.ages)))[: grid.year_count]

    def which(*addresses: str | None) -> np.ndarray:
        """[value]: a place among the estimates of these keys, one for each observation, or else -1."""
        index = np.concatenate(
            [
                one.places.pick(parameters[address].index) if address else np.full(len(one.observed), -1)
                for one, address in zip(fitted, addresses, strict=True)
            ]
        )
        return np.where(index < 0, -1, np.searchsorted(np.unique(index[index >= 0]), index))

    weight = by_age(grid.weights().at_bin(grid))
    return {
        "M": by_age(bound.processes["fishing"].natural_mortality.M),
        "weight": weight,
        "spawning_weight": by_age(bound.bind(bound.model.system.measures["SSB"]).each_animal(grid)),
        "R0": bound.processes["recruitment"].R0.item(),
        "base_F": np.ravel(bound.fleets["all"].vulnerability)[0],
        "year": np.concatenate([one.places.year for one in fitted]),
        "age": np.concatenate([one.places.bin for one in fitted]),
        "which_sd": which(*_SDS),
        "which_q": which(None, *_QS),
        "which_scale": which("parameter.catch_scale", None, None),
        "time": np.concatenate(
            [np.full(len(one.observed), getattr(one.measure, "share_done", 0)) for one in fitted]
        ),
        "ln_observed": np.log(np.concatenate([one.observed for one in fitted])),
    }
