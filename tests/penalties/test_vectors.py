"""Penalties on a key's values, by hand."""

import numpy as np
import pytest

from koura.framework.components.arrays import along
from koura.penalties.vectors import Average, Smoothing


def test_vector_penalties_leave_out_the_years_beyond_their_span():
    of = along("year", [1.0, 2, 4, 9, 100])
    assert Smoothing(of=of, span=(0, 4), weight=2).score(None) == 2 * (1 + 9)
    assert Average(of=of, span=(0, 4), at=1).score(None) == 9
    assert Average(of=of, span=(0, 4), at=1, scale="log_of_mean").score(None) == pytest.approx(
        (np.log(4) - 1) ** 2
    )
