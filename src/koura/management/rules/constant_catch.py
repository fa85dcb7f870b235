from koura.framework.components.component import component
from koura.framework.components.keys import NON_NEGATIVE
from koura.management.rule import Evidence, Rule, Steps, Tuning, tuning


@component("constant_catch")
class ConstantCatch(Rule):
    """The same TAC every year, whatever the CPUE. With `max_change` it is reached in steps."""

    catch: Tuning = tuning("The TAC. Default: that which is in force.", None, valid=NON_NEGATIVE)

    def years_needed(self) -> Tuning:
        return 0

    def propose(self, seen: Evidence) -> Steps:
        return {"proposed TAC": seen.tac if self.catch is None else self.catch}
