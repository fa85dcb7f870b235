"""A saved run holds no Hessian, so what needs one starts the fit again from the run's estimates."""

import attrs
import numpy as np

from koura.estimators.mode import find_mode
from koura.estimators.result import Mode
from koura.jobs.progress import Progress
from koura.runs.run import Run


def mode_found_again(run: Run, progress: Progress | None = None) -> Mode:
    if run._mode is not None:
        return run._mode
    target = run.model.target()
    target = attrs.evolve(target, start=run.values, phase=np.minimum(target.phase, 1))
    return attrs.evolve(find_mode(target, progress=progress), values=run.values)
