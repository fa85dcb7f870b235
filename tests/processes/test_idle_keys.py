"""Keys that would not act as they read."""

import jax
import numpy as np
from support.models import tiny_model

STRENGTH = "process.recruitment.strength"


def test_skipped_years_are_not_resampled(tmp_path):
    deviations = {
        "sd": 1,
        "skip": [2002, 2003, 2004, 2005],
        "future": {"type": "resample", "years": [2001, 2006]},
    }
    model = tiny_model(tmp_path, "age", {f"{STRENGTH}.deviations": deviations})
    future = model.system.parameters[STRENGTH].deviations.future
    drawn = future.draw(jax.random.key(0), np.array([[5.0], [0], [0], [0], [0], [7]]), 30, None)
    assert set(np.ravel(drawn)) == {5, 7}
