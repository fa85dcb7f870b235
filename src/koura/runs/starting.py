"""Start values that are taken from another run's estimates."""

import numpy as np

from koura.errors import InputError, Problem, listed
from koura.framework.language.model import Model
from koura.runs.run import Run


def start_from_run(model: Model, run: Run) -> tuple[np.ndarray, str]:
    """[parameter], matched by name, and a message that says where they are not the run's values."""
    shown = str(run.folder or run.title)
    if "parameters" not in run.tables:
        raise InputError(Problem(shown, "", "holds no estimates to start from; give a fit or a sample"))
    known = dict(zip(run.table("parameters")["name"], run.values.tolist(), strict=True))
    start, target = model.start, model.target()
    names, estimated = np.array(target.names, dtype=object), target.phase > 0
    theirs = np.array([known.get(name, np.nan) for name in names], dtype=float)
    taken = estimated & np.isfinite(theirs)
    if not taken.any():
        cause = f"has none of the parameters that {model.name} estimates; they are matched by name"
        raise InputError(Problem(shown, "", cause))
    start[taken] = np.clip(theirs, target.lower, target.upper)[taken]
    remarks = {
        "Not in that run, so at their own start values": names[estimated & ~taken],
        "Outside this model's bounds, so moved onto them": names[taken & (start != theirs)],
        "Held by `phase = 0`, so at their own start values": names[~estimated & (abs(theirs - start) > 0)],
        "Not parameters of this model, so not used": [name for name in known if name not in target.names],
    }
    said = [f"{remark}: {listed(which)}." for remark, which in remarks.items() if len(which)]
    return start, " ".join([f"The start values are the estimates of {run.title}.", *said])
