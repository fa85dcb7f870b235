import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support.models import tiny_model
from support.state_space import KEY, LOGS, SEEN, recruits_model

import koura


def test_a_linear_gaussian_model_needs_no_correction(tmp_path):
    found = koura.laplace(recruits_model(tmp_path, {"type": "random_walk", "sd": {"start": 0.5}})).summary[
        "laplace"
    ]
    shift = found["shifts"][f"{KEY}.sd"]
    assert found["correction"] == pytest.approx(0, abs=1e-7) and found["ess"] == pytest.approx(4000)
    assert found["passed"] and abs(shift["shift"]) < 4 * shift["shift_error"] < shift["se"] / 4


@pytest.mark.slow
def test_the_correction_is_that_of_quadrature(tmp_path):
    """Each year is an integral of its own. The errors are normal, and so not linear in the deviations."""
    changes = {"observation.recruits.likelihood": {"type": "normal", "sd": 0.08, "sd_is": "cv"}}
    run = koura.laplace(recruits_model(tmp_path, {"sd": {"start": 0.5}}, changes), draws=100_000)

    def exact(sd):
        grid = np.linspace(-6, 4, 4001)
        density = stats.norm.pdf(grid, 0, sd) * stats.norm.pdf(
            1000 * np.exp(LOGS[SEEN, None]), 1000 * np.exp(grid), 80 * np.exp(grid)
        )
        return -np.log(integrate.simpson(density, x=grid)).sum()

    found, fitted = run.summary["laplace"], run.summary["marginal"]["negative_log_likelihood"]
    shift, best = found["shifts"][f"{KEY}.sd"], optimize.minimize_scalar(exact, bounds=(0.05, 2)).x
    assert abs(exact(shift["value"]) - fitted) > 10 * found["correction_error"]
    assert fitted + found["correction"] == pytest.approx(
        exact(shift["value"]), abs=4 * found["correction_error"]
    )
    assert shift["shift"] == pytest.approx(
        best - shift["value"], abs=4 * shift["shift_error"] + 0.02 * shift["se"]
    )


def test_a_model_that_integrates_nothing_is_refused(tmp_path):
    with pytest.raises(koura.InputError, match="integrates nothing"):
        koura.laplace(tiny_model(tmp_path))
