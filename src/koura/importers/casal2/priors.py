"""The priors of @estimate and @additional_prior."""

import math
from collections.abc import Iterable
from typing import Any

from koura.importers.casal2.blocks import Block
from koura.importers.layout import number_text

PRIOR_KEYS = {
    "uniform": (),
    "uniform_log": (),
    "normal": ("mu", "cv"),
    "normal_by_stdev": ("mu", "sigma"),
    "lognormal": ("mu", "cv"),
    "normal_log": ("mu", "sigma"),
    "beta": ("mu", "sigma", "a", "b"),
}


def priors_of(block: Block, kind: str, count: int) -> list[dict[str, Any] | None]:
    columns = {key: block.numbers(key, count) for key in PRIOR_KEYS[kind]}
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
