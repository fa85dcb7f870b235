"""The whole state of a sampling run, and its file."""

import hashlib
import io
import zipfile
from importlib.metadata import version
from pathlib import Path

import attrs
import jax
import numpy as np

from koura.estimators.geometry import Geometry
from koura.estimators.warp import Warp
from koura.files.storage import write_atomic
from koura.framework.engine.target import Target

LAYOUT = 4  # raise this when the state's meaning or the sampler's schedule changes


@attrs.frozen(eq=False)
class RunState:
    """All chains at the same transition. The rest of the run follows from this and the settings."""

    centre: np.ndarray  # [parameter]
    basis: np.ndarray  # [parameter, dimension]
    warp: np.ndarray  # [field, side, parameter]
    position: np.ndarray  # [chain, dimension]
    log_density: np.ndarray  # [chain]
    gradient: np.ndarray  # [chain, dimension]
    tuning: np.ndarray  # [chain, 5]
    record: np.ndarray  # [chain, transition, column] of the current window
    earlier: np.ndarray  # [chain, transition, offset + gradient] of the window before, unconstrained
    acceptance: float
    wanted: int  # draws a chain
    window: int = 0  # of the warm-up; one past the last is sampling
    transitions: int = 0  # a chain, in all windows
    widened: bool = False  # whether the metric follows the draws' covariance, since they mixed slowly
    gradient_evaluations: int = 0
    seconds: float = 0.0

    @property
    def warped(self) -> bool:
        return bool(self.warp.any())

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.centre, self.basis, Warp(*self.warp))


def identify(target: Target, *others: object) -> str:
    """A hash of the target's numbers and of everything else that decides the draws."""
    leaves, structure = jax.tree.flatten(target.data)
    versions = [version(package) for package in ("jax", "blackjax")]
    digest = hashlib.sha256(repr((LAYOUT, versions, target.names, str(structure), others)).encode())
    for array in map(np.asarray, (target.start, target.lower, target.upper, target.phase, *leaves)):
        digest.update(repr((array.dtype.str, array.shape)).encode() + array.tobytes())
    return digest.hexdigest()


def save_state(path: Path, identity: str, state: RunState) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, identity=identity, **attrs.asdict(state, recurse=False))
    write_atomic(path, buffer.getvalue())


def load_state(path: Path, identity: str) -> RunState | None:
    """The saved state, or None if the file is damaged or belongs to another run."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            if str(saved["identity"]) != identity:
                return None
            arrays = {name: saved[name] for name in attrs.fields_dict(RunState)}
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
        return None
    return RunState(**{name: array if array.ndim else array.item() for name, array in arrays.items()})
