"""Koura's estimators, run on a preparation's likelihood."""

from typing import Any

import attrs
import numpy as np

from koura.estimators.mode import find_mode
from koura.estimators.nuts import draw_posterior
from koura.estimators.result import Mode
from koura.framework.engine.target import Target
from koura.jobs.progress import Progress, silent


@attrs.frozen
class Sampling:
    """The settings of NUTS. Without `draws`, a chain runs until it has converged."""

    draws: int | None
    seed: int

    def run(self, target: Target, mode: Mode, progress: Progress, stream: int = 0) -> "Posterior":
        """Runs on different `stream`s (0 or 1) are independent, so that their draws can be paired."""
        chains = draw_posterior(
            target, mode, draws=self.draws, seed=2 * self.seed + stream, progress=progress
        )
        diagnostics = {
            "draws": int(np.prod(chains.values.shape[:2])),
            "divergences": chains.divergences,
            "rhat": float(chains.summary.rhat.max()),
            "ess": float(np.minimum(chains.summary.ess_bulk, chains.summary.ess_tail).min()),
        }
        draws = chains.values.reshape(-1, len(target.names))
        converged, messages = chains.verdict.converged, chains.verdict.messages
        # The verdict on a good run opens with the good news, which is no warning.
        return Posterior(draws, converged, messages[1:] if converged else messages, diagnostics)


@attrs.frozen(eq=False)
class Posterior:
    draws: np.ndarray  # [draw, parameter]
    converged: bool
    messages: tuple[str, ...]
    diagnostics: dict[str, float]  # the worst over the parameters


def estimate(
    target: Target, sampling: Sampling | None, progress: Progress | None
) -> tuple[Mode, dict[str, Any]]:
    """The mode, and the fields that fitted curves have in common. If it is sampled, `values` are medians."""
    mode = find_mode(target, progress=progress)
    posterior = sampling.run(target, mode, progress or silent) if sampling else None
    return mode, {
        "messages": (*mode.messages, *(posterior.messages if posterior else ())),
        "converged": mode.converged and (posterior is None or posterior.converged),
        "sampler": posterior.diagnostics if posterior else None,
        "values": np.median(posterior.draws, axis=0) if posterior else mode.values,
        "covariance": mode.covariance,
        "draws": posterior.draws if posterior else None,
    }
