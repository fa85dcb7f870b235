"""Where growth varies, Stock Synthesis weights the plus group's length by the numbers that join it.

Koura's lengths are known before its numbers, so the weights are found once, at the start values.
"""

import functools
import tempfile
from pathlib import Path

import jax
import numpy as np

from koura.framework.compiling.packing import Structure
from koura.framework.components.arrays import Array
from koura.framework.engine.evaluation import Evaluation
from koura.importers.ss3.draft import SynthesisDraft
from koura.importers.writing import write
from koura.runs.loading import load

_ROUNDS = 2  # lengths change numbers very little
_USUAL_SHARE = 0.2


def renewal_table(draft: SynthesisDraft) -> dict[str, str]:
    """Of shares that `settle_renewal` replaces."""
    draft.note(
        "The length of the plus group depends on the share of it that is new each year. That share is "
        "held at what the start values give; import again from a new .par file after a large change."
    )
    name = draft.add_table("plus_group_renewal", draft.control.biology.places["plus_group"], [], [])
    draft.tables[name] = _text(draft, np.full((len(draft.data.years), len(draft.categories)), _USUAL_SHARE))
    return {"table": draft.once("renewal", lambda: name)}


def settle_renewal(draft: SynthesisDraft) -> None:
    for _ in range(_ROUNDS * ("renewal" in draft.known)):
        with tempfile.TemporaryDirectory() as folder:
            model = load(write(draft, Path(folder), "").path)
        structure, data = model.packed
        oldest = np.asarray(_oldest(structure, model.start, data)) + 1e-9
        draft.tables[draft.known["renewal"]] = _text(
            draft, np.nan_to_num(oldest[..., 0] / oldest.sum(axis=-1))
        )


@functools.partial(jax.jit, static_argnums=0)
def _oldest(structure: Structure, values: Array, data: Array) -> Array:
    """[year, category, 2]: the numbers of the last two ages, in the first area."""
    return Evaluation(structure.fill(data), values).history.record.numbers[0, 0][:, 0, :, -2:]


def _text(draft: SynthesisDraft, shares: np.ndarray) -> str:
    rows = (
        f"{year},{category.name},{share:.8g}\n"
        for year, own in zip(draft.data.years, shares, strict=True)
        for category, share in zip(draft.categories, own, strict=True)
    )
    return "year,category,plus_group_renewal\n" + "".join(rows)
