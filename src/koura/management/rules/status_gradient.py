import jax.numpy as jnp

from koura.framework.components.component import component
from koura.framework.components.keys import FRACTION, NON_NEGATIVE
from koura.management.rule import Evidence, FollowsTarget, Steps, Tuning, recent_mean, tuning


@component("status_gradient")
class StatusGradient(FollowsTarget):
    """Responds both to how far CPUE is from its target and to how much faster than the target it is rising.

    status = CPUE / target - 1
    gradient = CPUE / last year's CPUE - target / last year's target
    TAC' = TAC (1 + S (W mean status + (1 - W) mean gradient))

    S is `sensitivity`, W is `status_weight`, and the means are over `years_averaged`.

    Bentley, Breen & Starr (2003), section 4.3.
    """

    status_weight: Tuning = tuning("The weight on status; the gradient has the rest.", valid=FRACTION)
    sensitivity: Tuning = tuning("The sensitivity, which scales the response.", valid=NON_NEGATIVE)

    def years_needed(self) -> Tuning:
        return self.years_averaged + 1

    def propose(self, seen: Evidence) -> Steps:
        cpue, target = jnp.asarray(seen.cpue), self.target_in(seen.years)
        status = cpue[1:] / target[1:] - 1
        gradient = cpue[1:] / cpue[:-1] - target[1:] / target[:-1]
        mean_status, mean_gradient = (
            recent_mean(status, self.years_averaged),
            recent_mean(gradient, self.years_averaged),
        )
        combined = self.status_weight * mean_status + (1 - self.status_weight) * mean_gradient
        return {
            "target CPUE": target,
            "status": status,
            "gradient": gradient,
            "mean status": mean_status,
            "mean gradient": mean_gradient,
            "combined": combined,
            "response": self.sensitivity * combined,
            "proposed TAC": seen.tac * (1 + self.sensitivity * combined),
        }
