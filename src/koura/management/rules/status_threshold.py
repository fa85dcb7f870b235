import jax.numpy as jnp

from koura.framework.components.component import component
from koura.framework.components.keys import FRACTION, NON_NEGATIVE
from koura.management.rule import ROUNDING, Evidence, FollowsTarget, Steps, Tuning, recent_mean, tuning


@component("status_threshold")
class StatusThreshold(FollowsTarget):
    """A fixed step up or down when CPUE strays too far from its target: the 1997 rule for CRA 7 and CRA 8.

    status = mean over `years_averaged` of (CPUE / target - 1)
    TAC' = TAC (1 + step) if status > threshold, TAC (1 - step) if status < -threshold

    Bentley, Breen & Starr (2003), section 4.1.
    """

    threshold: Tuning = tuning("How far the status may stray, either way.", valid=NON_NEGATIVE)
    step: Tuning = tuning("The change, as a share of the TAC.", valid=FRACTION)

    def years_needed(self) -> Tuning:
        return self.years_averaged

    def propose(self, seen: Evidence) -> Steps:
        target = self.target_in(seen.years)
        status = seen.cpue / target - 1
        mean = recent_mean(status, self.years_averaged)
        response = jnp.where(jnp.abs(mean) > self.threshold + ROUNDING, jnp.sign(mean) * self.step, 0.0)
        return {
            "target CPUE": target,
            "status": status,
            "mean status": mean,
            "response": response,
            "proposed TAC": seen.tac * (1 + response),
        }
