from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp

from koura.framework.components.component import component
from koura.framework.components.keys import NON_NEGATIVE, POSITIVE
from koura.management.rule import ROUNDING, YEARS, Evidence, Rule, Steps, Tuning, recent_mean, tuning


@component("plateau")
class Plateau(Rule):
    """A TAC that stays level over a range of CPUE, falls to zero below it and may rise above it.

    With I the mean CPUE over `years_averaged`:
    TAC = catch (I - closed_at) / (plateau_from - closed_at) below the plateau, and at least 0
    TAC = catch from plateau_from to plateau_to
    TAC = catch (1 + step_height)^ceil((I - plateau_to) / step_width) + slope (I - plateau_to) above it
    """

    catch: Tuning = tuning("The TAC on the plateau.", valid=NON_NEGATIVE)
    closed_at: Tuning = tuning("The CPUE at and below which the TAC is zero.", 0.0, valid=NON_NEGATIVE)
    plateau_from: Tuning = tuning("The CPUE at which the plateau begins.", valid=POSITIVE)
    plateau_to: Tuning = tuning("The CPUE at which it ends.", valid=POSITIVE)
    slope: Tuning = tuning("Above it, the rise in TAC for each unit of CPUE.", 0.0, valid=NON_NEGATIVE)
    step_width: Tuning = tuning("Above it, the range of CPUE that one step spans.", None, valid=POSITIVE)
    step_height: Tuning = tuning("The rise at each step, as a share.", None, valid=NON_NEGATIVE)
    years_averaged: Tuning = tuning("The number of years averaged.", 1, valid=YEARS, kind=int)

    def years_needed(self) -> Tuning:
        return self.years_averaged

    def faults(self) -> Iterator[tuple[str, Any, str]]:
        yield from super().faults()
        yield "plateau_from", self.plateau_from <= self.closed_at, "must be above `closed_at`"
        yield "plateau_to", self.plateau_to < self.plateau_from, "must be at least `plateau_from`"
        yield "step_width", (self.step_width is None) != (self.step_height is None), "goes with `step_height`"

    def propose(self, seen: Evidence) -> Steps:
        cpue = recent_mean(seen.cpue, self.years_averaged)
        share = jnp.clip((cpue - self.closed_at) / (self.plateau_from - self.closed_at), 0, 1)
        above = jnp.maximum(cpue - self.plateau_to, 0)
        if self.step_width is not None:
            share = share * (1 + self.step_height) ** jnp.ceil(above / self.step_width - ROUNDING)
        return {
            "mean CPUE": cpue,
            "share of the plateau's TAC": share,
            "proposed TAC": self.catch * share + self.slope * above,
        }
