"""The draws over which a probability is taken, and what uncertainty is in them."""

import attrs
import numpy as np

from koura.runs.correlations import correlation_matrix
from koura.runs.draws import in_turn
from koura.runs.posterior import chains_of, has_posterior
from koura.runs.run import Run

_MOST_TRIES = 30  # for each draw to fall within the bounds
_NEAR = 1e-3
WORDS = {
    "posterior": "posterior draws, each with a random future",
    "prior": "draws from the prior, each with a random future",
    "covariance": "draws from the fit's covariance, each with a random future",
    "delta": "draws from the delta method's lognormal",
    "mode": "random futures from the mode, which leave out the uncertainty of the estimates",
}


@attrs.frozen(eq=False)
class Ensemble:
    values: np.ndarray  # [draw, parameter]
    source: str  # among WORDS
    seed: int  # of the futures
    near: np.ndarray | None = None  # of draws from a fit: the mode, and then a small step towards each
    fault: str | None = None  # why the draws cannot be used

    def thinned(self, count: int) -> "Ensemble":
        if len(self.values) <= count:
            return self
        rows = np.linspace(0, len(self.values) - 1, count).round().astype(int)
        return attrs.evolve(self, values=self.values[rows])

    @property
    def described(self) -> dict[str, object]:
        words = f"{len(self.values):,} {WORDS[self.source]}"
        return {"from": self.source, "draws": len(self.values), "uncertainty": words}


def ensemble_of(
    run: Run, count: int, seed: int, *, from_mode: bool = False, replicates: int | None = None
) -> Ensemble:
    """`count` is how many to draw from a fit."""
    if has_posterior(run) and not (from_mode or replicates):
        source = "prior" if run.summary["sampler"].get("prior_only") else "posterior"
        return Ensemble(in_turn(chains_of(run)), source, seed)
    errors = run.table("parameters")["se"].to_numpy(dtype=float)
    if replicates or not np.any(errors > 0):
        return Ensemble(np.tile(run.values, (replicates or count, 1)), "mode", seed)
    values, near = _from_covariance(run, count, np.random.default_rng(seed))
    return Ensemble(values, "covariance", seed, near)


def from_normal(mode: np.ndarray, values: np.ndarray, seed: int) -> Ensemble:
    """Of draws that are normal on the estimates' own scales."""
    return Ensemble(values, "covariance", seed, np.vstack([mode, mode + _NEAR * (values - mode)]))


def extended(near: np.ndarray) -> np.ndarray:
    """[draw, ...] by the delta method on the log scale, from a positive result at each of `Ensemble.near`."""
    return near[:1] * (near[1:] / np.where(near[:1] > 0, near[:1], 1.0)) ** (1 / _NEAR)


def correlation_root(run: Run) -> np.ndarray:
    """[parameter, direction]: times standard normal draws, it gives those of the fit's correlations."""
    variances, directions = np.linalg.eigh(correlation_matrix(run))
    return directions * np.sqrt(np.maximum(variances, 0))


def _from_covariance(run: Run, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Within the bounds. Positive estimates are lognormal, since ridges such as that of r and K are then
    nearly straight. Those without a standard error are held.
    """
    mode, se, lower, upper = (
        run.parameters[column].to_numpy(dtype=float) for column in ("value", "se", "lower", "upper")
    )
    se, root = np.nan_to_num(se), correlation_root(run)
    logged = (lower >= 0) & (se < mode)
    values, outside = np.empty((count, len(mode))), np.ones(count, dtype=bool)
    for _ in range(_MOST_TRIES):
        steps = se * (random.standard_normal((outside.sum(), len(mode))) @ root.T)
        factors = np.exp(np.where(logged, steps, 0) / np.where(logged, mode, 1))
        values[outside] = np.where(logged, mode * factors, mode + steps)
        outside = ((se > 0) & ((values < lower) | (values > upper))).any(axis=1)
    values = np.where(se > 0, np.clip(values, lower, upper), mode)
    factors = (np.where(logged, values, 1) / np.where(logged, mode, 1)) ** _NEAR
    return values, np.vstack([mode, np.where(logged, mode * factors, mode + _NEAR * (values - mode))])
