"""Every analysis of a fit, on the age template with its deviations integrated and their sd estimated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koura
from koura.files.library import BUNDLED

pytestmark = pytest.mark.slow

KEY = "process.recruitment.strength.deviations"
CHANGES = {
    f"{KEY}.integrate": True,
    f"{KEY}.sd": {"start": 0.4, "bounds": [0.01, 2]},
    "indicator.sd": f"{KEY}.sd",
}


def template(changes=None):
    return koura.load(BUNDLED / "templates/age", set=CHANGES | (changes or {}))


@pytest.fixture(scope="module")
def fitted():
    return koura.fit(template())


def test_jitter_finds_the_same_marginal_optimum(fitted):
    found = koura.jitter(fitted, starts=8).summary["jitter"]
    assert found["at_base"] == 8 and found["best_objective"] == pytest.approx(
        fitted.summary["objective"]["total"]
    )


def test_a_peel_is_the_marginal_fit_of_the_shorter_model(fitted):
    peels = koura.retro(fitted, peels=2).table("retro_quantities")
    shorter = {"population.years": [1995, 2022], f"{KEY}.years": [2000, 2020]}
    tables = ("fleet.commercial.catch", "observation.cpue.data", "observation.ages.data")
    names = ("catch.csv", "cpue.csv", "ages.csv")
    shorter |= {at: {"table": name, "years": [1995, 2022]} for at, name in zip(tables, names, strict=True)}
    expected = koura.fit(template(shorter)).quantities.loc[["sd", "B0"], ["value", "se"]]
    assert_allclose(
        peels[peels["peel"] == 2].set_index("name").loc[["sd", "B0"], ["value", "se"]], expected, rtol=1e-3
    )


def test_a_saved_fit_projects_with_the_same_errors(fitted, tmp_path):
    fitted.save(tmp_path)
    decisions = koura.project(tmp_path).table("decisions").set_index(["projection", "name"])
    first = decisions.loc[decisions.index[0][0]].loc["depletion_future"]
    assert first["se"] == pytest.approx(fitted.quantities["se"]["depletion_future"], rel=1e-3)


def test_strategies_are_tried_on_draws_from_the_joint_covariance(fitted):
    study = {
        "strategy.none.tac.all": {"rule": {"type": "constant_catch", "catch": 100}, "region": "all"},
        "region.all": {"measure": "spawning", "cv": 0.2, "level": 1},
        "mse": {"draws": 400, "fleet": "commercial"},
    }
    drawn = koura.mse(fitted, set=study).table("mse_parameters")
    last = drawn[drawn["name"] == f"{KEY}.2022"].iloc[0]
    assert last["q95"] - last["q05"] == pytest.approx(3.29 * fitted.parameters["se"][f"{KEY}.2022"], rel=0.15)


def test_the_joint_posterior_is_sampled_from_it(fitted):
    run = koura.sample(template(), draws=500, chains=2)
    for name in ("sd", "B0", "depletion"):
        fit = fitted.quantities.loc[name]
        assert abs(run.quantities["median"][name] - fit["value"]) < 0.5 * fit["se"]


def test_the_sd_is_recovered_and_intervals_cover_over_new_deviations(fitted):
    run = koura.selftest(fitted, replicates=300, new_deviations=True)
    table = run.table("selftest").set_index("name")
    assert abs(table["median_bias"]["sd"]) < 0.1
    assert run.summary["selftest"]["converged"] >= 290
    assert np.all(np.abs(table["coverage"][["sd", "B0", "depletion"]] - 0.9) < 0.06)
