"""Penalties on a key's values, by hand."""

import numpy as np
import pytest
from support.models import tiny_model

from koura.framework.components.arrays import along
from koura.penalties.vectors import Average, Smoothing


def test_vector_penalties_leave_out_the_years_beyond_their_span():
    of = along("year", [1.0, 2, 4, 9, 100])
    assert Smoothing(of=of, span=(0, 4), weight=2).score(None) == 2 * (1 + 9)
    assert Average(of=of, span=(0, 4), at=1).score(None) == 9
    assert Average(of=of, span=(0, 4), at=1, scale="log_of_mean").score(None) == pytest.approx(
        (np.log(4) - 1) ** 2
    )


def test_a_penalty_along_bins_leaves_out_projected_years(tmp_path):
    changes = {
        "parameter.yearly": {"by": "bin", "value": [0, 0, 0, 0, 1]},
        "penalty.rough": {"type": "smoothing", "along": "bin", "of": "parameter.yearly * (year - 2000)"},
    }
    model = tiny_model(tmp_path, "age", changes)
    penalty = model.binder(timeline="ahead").bind(model.system.penalties["rough"])
    assert penalty.score(None) == 1 + 4 + 9 + 16 + 25 + 36
