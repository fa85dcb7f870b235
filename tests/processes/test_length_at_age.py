import math

import numpy as np
import pytest

from koura.framework.components.grid import Grid
from koura.processes.length_at_age import VonBertalanffy


@pytest.mark.parametrize(
    ("truncate_at", "expected"),
    [  # from a table of the normal: 0.001350 beyond 3 sds, 0.157305 between 1 and 3, 0.341345 within 1
        (None, np.array([0.001350, 0.157305, 0.341345, 0.5])),
        (3, np.array([0, 0.157305, 0.341345, 0.498650]) / 0.9973),
    ],
)
def test_lengths_are_integrated_between_edges_and_the_end_bins_take_the_tails(truncate_at, expected):
    growth = VonBertalanffy(Linf=100, k=math.log(2), cv=0.2, truncate_at=truncate_at)  # 50 mm at age 1, sd 10
    shares = growth.shares(Grid(ages=(0, 1), lengths=(10, 20, 40, 50, 60)))[0, 0, 0, 0]
    np.testing.assert_allclose(shares[0], [1, 0, 0, 0])  # no length at age 0
    np.testing.assert_allclose(shares[1], expected, atol=1e-6)
