import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.state_space import LOGS, SEEN, YEARS, kalman, recruits_model

import koura
from koura.runs.one_step import one_step_residuals


def test_they_are_the_innovations_of_a_kalman_filter(tmp_path):
    run = koura.residuals(recruits_model(tmp_path, {"type": "random_walk", "sd": 0.2}))
    assert_allclose(run.table("quantile_residuals")["residual"], kalman(1, 0.2, 0.2)[1], atol=1e-7)
    assert run.table("runs_tests")["of"].tolist() == ["one step ahead"]


@pytest.mark.slow
def test_two_series_of_one_walk_with_a_free_start(tmp_path):
    """Against the Cholesky factor of the data's covariance, with a vast variance for the start."""
    changes = {
        "observation.again": {"extends": "recruits", "column": "recruits", "q": 1.2, "weight": 4},
    }
    model = recruits_model(tmp_path, {"type": "random_walk", "sd": 0.2, "anchored": False}, changes)
    found = one_step_residuals(model, model.start)
    years, logs = np.repeat(YEARS[SEEN] - 2001, 2), np.column_stack([LOGS, LOGS - np.log(1.2)])[SEEN].ravel()
    covariance = (
        1e6 + 0.04 * np.minimum.outer(years, years) + np.diag(np.resize([0.25, 0.125], len(years)) ** 2)
    )
    expected = np.linalg.solve(np.linalg.cholesky(covariance), logs)
    assert_allclose(np.column_stack(list(found.values())).ravel(), [np.nan, *expected[1:]], atol=1e-5)


def test_data_of_no_weight_have_none(tmp_path):
    model = recruits_model(tmp_path, {"sd": 0.2}, {"observation.recruits.weight": 0})
    assert one_step_residuals(model, model.start) == {}
