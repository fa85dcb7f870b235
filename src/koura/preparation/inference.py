"""Koura's estimators, run on a preparation's likelihood."""

import attrs
import numpy as np

from koura.estimators.nuts import draw_posterior
from koura.estimators.result import Mode
from koura.framework.engine.target import Target
from koura.jobs.progress import Progress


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
