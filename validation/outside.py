"""How an outside model is declared. Each file in models/ lists some as MODELS."""

from collections.abc import Callable, Mapping
from pathlib import Path

import attrs

import koura
from koura.framework.language.model import Model

HERE = Path(__file__).parent


@attrs.frozen
class Finding:
    text: str  # a cell of the table
    agrees: bool


Comparison = Callable[[Model, Path], Finding]  # given the model and its folder of outside data


@attrs.frozen(kw_only=True)
class Outside:
    name: str  # for the command line and the table
    against: str  # the program or paper
    folder: str  # under KOURA_EXTERNAL_DATA
    load: Callable[[Path, Path], Model]  # given that folder, and an empty one to import into
    at_their_estimates: Comparison | None = None
    refitted: Comparison | None = None


def written(file: str) -> Callable[[Path, Path], Model]:
    """Loads a model file of this folder, with its tables from the outside data."""
    return lambda data, scratch: koura.load(HERE / file, data=data)


def within(what: str, ours: Mapping[str, float], theirs: Mapping[str, float], tolerance: float) -> Finding:
    """Whether each of their values is matched, to a share of itself."""
    gaps = [abs(ours[name] / value - 1) for name, value in theirs.items()]
    return Finding(f"{what} within {max(gaps):.1e}", all(gap <= tolerance for gap in gaps))


def fit_gives(what: str, theirs: Mapping[str, float], tolerance: float) -> Comparison:
    """A fit must converge, at these values of its indicators."""

    def compare(model: Model, data: Path) -> Finding:
        run = koura.fit(model)
        found = within(what, run.quantities["value"].to_dict(), theirs, tolerance)
        return found if run.converged else Finding(f"not converged; {found.text}", False)

    return compare
