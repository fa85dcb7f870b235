"""The increasing curve, by hand."""

import numpy as np

from koura.processes.curves.increasing import Increasing


def test_an_increasing_curve_closes_a_share_of_the_gap():
    np.testing.assert_allclose(Increasing(steps=[0, 0.2, 0.5, 0])(np.arange(4.0)).ravel(), [0, 0.2, 0.6, 0.6])
