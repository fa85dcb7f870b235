"""@estimate and @additional_prior."""

import math
from collections.abc import Iterable
from typing import Any

from koura.importers.casal2.addresses import Address, read_address, read_addresses
from koura.importers.casal2.blocks import Block
from koura.importers.casal2.draft import Draft
from koura.importers.layout import number_text
from koura.importers.numbers import Number

_PRIOR_KEYS = {
    "uniform": (),
    "uniform_log": (),
    "normal": ("mu", "cv"),
    "normal_by_stdev": ("mu", "sigma"),
    "lognormal": ("mu", "cv"),
    "normal_log": ("mu", "sigma"),
    "beta": ("mu", "sigma", "a", "b"),
}
_AVERAGES = {"k": None, "l": "log", "m": "log_of_mean"}


def read_estimate(draft: Draft, block: Block) -> None:
    kind = block.option("type", list(_PRIOR_KEYS))
    if block.switch("lognormal_transformation", False):
        block.refuse("lognormal_transformation", "true is not supported")
    if block.switch("mcmc_fixed|mcmc", False):
        block.refuse("mcmc_fixed|mcmc", "fixing a parameter for sampling alone is not supported")
    address, draft.made[block] = read_address(draft, block), []
    if address.block.command == "process" and address.block not in draft.used and not block.has("same"):
        draft.ignore(block, "its process is in no time step")
        return
    numbers, phase = _numbers(draft, address), block.integer("estimation_phase", 1)
    lowers, uppers = (block.numbers(key, len(numbers)) for key in ("lower_bound", "upper_bound"))
    priors = _priors(block, kind, len(numbers))
    followers = []
    if block.has("same"):
        followers = [
            one for address in read_addresses(draft, block, "same") for one in _numbers(draft, address)
        ]
    if len(numbers) > 1 and len(followers) not in (0, len(numbers)):
        raise block.error("same", f"names {len(followers)} values for {len(numbers)} that are estimated")
    claimed = [*numbers, *followers]
    if len(set(claimed)) < len(claimed) or any(one.estimate or one.same_as for one in claimed):
        raise block.error("parameter", "names a value that is already estimated, or the same as another")
    for number, lower, upper, prior in zip(numbers, lowers, uppers, priors, strict=True):
        if not lower <= number.value <= upper:
            block.refuse(
                "lower_bound", f"the value {number.value:g} is outside its bounds, {lower:g} to {upper:g}"
            )
        elif lower < upper:  # equal bounds hold it fixed
            estimate = {"bounds": [lower, upper], "prior": prior, "phase": phase if phase > 1 else None}
            number.estimate = {key: value for key, value in estimate.items() if value is not None}
    for at, follower in enumerate(followers):
        follower.same_as = numbers[at % len(numbers)]
    draft.made[block] = numbers


def check_estimates(draft: Draft, in_model: set[Number]) -> None:
    for block in draft.each("estimate"):
        if any(number.estimate and number not in in_model for number in draft.made[block]):
            draft.ignore(block, "nothing in the model depends on this parameter")


def read_additional_prior(draft: Draft, block: Block) -> None:
    kind = block.option("type", ("vector_average", "vector_smoothing", "vector_smooth", *_PRIOR_KEYS))
    address = read_address(draft, block)
    if kind.startswith("vector"):
        table = _vector_penalty(draft, block, address, kind)
    elif (prior := _priors(block, kind, 1)[0]) is None:
        return draft.ignore(block, "a uniform prior adds nothing to the objective")
    elif address.block in draft.nuisance and address.key == "q":
        return _prior_on_nuisance(block, draft.nuisance[address.block], prior)
    elif len(numbers := _numbers(draft, address)) == 1:
        table = {"type": "prior", "of": numbers[0], "prior": prior}
    else:
        raise address.error(f"a {kind} prior is for a single value")
    draft.add("penalty", draft.name("penalty", block.label), block.place, table)
    return None


def _prior_on_nuisance(block: Block, index: dict[str, Any], prior: dict[str, Any]) -> None:
    solved = ("log_uniform", "lognormal") if index["likelihood"]["type"] == "lognormal" else ("log_uniform",)
    if "q_prior" in index or prior["type"] not in solved:
        block.refuse("type", "a nuisance q has no closed form under this prior, or under two; make it free")
    elif index["weight"] is not None:
        block.refuse("parameter", "a prior on a nuisance q with a likelihood_multiplier is not supported")
    index["q_prior"] = prior


def _vector_penalty(draft: Draft, block: Block, address: Address, kind: str) -> dict[str, Any]:
    if (series := address.block.series.get(address.key)) is None:
        raise address.unsupported("a penalty on", address.block.series)
    draft.used.add(address.block)
    labels = address.pick(draft, series.labels)
    keys: dict[str, Any]
    if kind == "vector_average":
        keys = {"at": block.number("k"), "scale": _AVERAGES[block.option("method", list(_AVERAGES), "k")]}
    else:
        first, last = block.integer("lower_bound", 0) or 1, block.integer("upper_bound", 0) or len(labels)
        if not first <= last <= len(labels):
            raise block.error(
                "upper_bound", f"the bounds count elements of the vector, from 1 to {len(labels)}"
            )
        labels = labels[first - 1 : last]
        keys = {"order": block.integer("r", 2), "scale": "log" if block.switch("log_scale", False) else None}
    if labels != list(range(labels[0], labels[-1] + 1)):
        raise address.error("a penalty on elements that do not follow one another is not supported")
    return {
        "type": "average" if kind == "vector_average" else "smoothing",
        "of": series.address,
        "along": series.along,
        "range": [labels[0], labels[-1]],
        **keys,
        "weight": block.number("multiplier", 1),
    }


def _numbers(draft: Draft, address: Address) -> list[Number]:
    if address.key not in (estimable := address.block.estimable):
        raise address.unsupported("estimating", estimable)
    return address.pick(draft, estimable[address.key])


def _priors(block: Block, kind: str, count: int) -> list[dict[str, Any] | None]:
    columns = {key: block.numbers(key, count) for key in _PRIOR_KEYS[kind]}
    for key in columns.keys() & {"cv", "sigma", *(["mu"] if kind == "lognormal" else [])}:
        if min(columns[key]) <= 0:
            raise block.error(key, "must be above zero")
    return [_prior(block, kind, (values[at] for values in columns.values())) for at in range(count)]


def _prior(block: Block, kind: str, given: Iterable[float]) -> dict[str, Any] | None:
    """Conversions are written as arithmetic, so that the numbers of the original can still be seen."""
    if kind in ("uniform", "uniform_log"):
        return {"type": "log_uniform"} if kind == "uniform_log" else None
    mu, spread, *ends = given
    mean, cv = number_text(mu), number_text(spread)
    if kind == "normal_by_stdev":
        return {"type": "normal", "mean": mu, "sd": spread}
    if kind == "normal":
        return {"type": "normal", "mean": mu, "sd": f"{cv} * {number_text(abs(mu))}"}
    if kind == "lognormal":
        return {"type": "lognormal", "median": f"{mean} / sqrt(1 + {cv}^2)", "sd": f"sqrt(log(1 + {cv}^2))"}
    if kind == "normal_log":
        return {"type": "lognormal", "median": f"exp({mean})", "sd": spread}
    low, high = ends
    size = (mu - low) * (high - mu) / spread / spread - 1
    if not low < mu < high or not 0 < size < math.inf:
        raise block.error("sigma", "no beta distribution from a to b has this mu and sigma")
    place = (mu - low) / (high - low)
    return {"type": "beta", "a": round(size * place, 12), "b": round(size * (1 - place), 12), "range": ends}
