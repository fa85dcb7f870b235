"""The released results that were wrong, and have been corrected on purpose. Each is in docs/upgrading.md.

A row names results by a pattern (with `*`) of "VERSION MODEL STATE RESULT", as a failing test prints it.
STATE is start, mode, refit, bundled_fragment, example or a scenario, and RESULT is a term's label or an
indicator's name. The row gives how far they may lie from the released value, as a share of it (`math.inf` if
there is no longer a number, or the term is new), and why:

    Correction("0.1 templates/age * BMSY", 0.002, "The search stopped at a rate of 4."),

Keep each as narrow as the correction, and test the right value where the fault was fixed.
"""

from typing import NamedTuple


class Correction(NamedTuple):
    pattern: str
    within: float
    reason: str


CORRECTIONS: list[Correction] = []
