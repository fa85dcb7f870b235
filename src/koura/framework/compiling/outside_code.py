"""Whether code from outside Koura has run in this process. Imports nothing heavy.

Such code can replace any function or constant, and no inspection is sure to notice. So a process is taken
to hold some unless Koura's own command started it, and has loaded no plugin since.
"""

import attrs


@attrs.define
class OutsideCode:
    started_by_koura: bool = False
    plugins_loaded: int = 0  # a program traced before the last one may be out of date

    @property
    def may_have_run(self) -> bool:
        return not self.started_by_koura or self.plugins_loaded > 0


OUTSIDE_CODE = OutsideCode()
