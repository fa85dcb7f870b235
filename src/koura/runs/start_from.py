"""Start values that are taken from another run's estimates, or given by name."""

from collections.abc import Mapping

import numpy as np

from koura.errors import InputError, Problem, Problems, listed, nearest
from koura.framework.language.model import Model
from koura.runs.run import Run


def start_values_from(model: Model, source: Run | Mapping[str, float]) -> tuple[np.ndarray, str]:
    """[parameter], and a message that says where they are from."""
    return _of_run(model, source) if isinstance(source, Run) else _given(model, source)


def _given(model: Model, values: Mapping[str, float]) -> tuple[np.ndarray, str]:
    known, problems = {estimate.name: estimate for estimate in model.estimates}, Problems()
    for name, value in values.items():
        if (estimate := known.get(name)) is None:
            problems.add(Problem("", "start_from", f"there is no parameter {name!r}. {nearest(name, known)}"))
        elif not estimate.lower <= value <= estimate.upper:
            cause = f"{name} is {value:g}, outside its bounds {estimate.lower:g} to {estimate.upper:g}"
            problems.add(Problem("", "start_from", cause))
    problems.raise_any()
    start = np.array([values.get(name, estimate.start) for name, estimate in known.items()], dtype=float)
    return start, f"The start values of {len(values)} of the {len(known)} parameters were given in Python."


def _of_run(model: Model, run: Run) -> tuple[np.ndarray, str]:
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
