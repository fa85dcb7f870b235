"""Fits with integrated deviations, against a Kalman filter, dense normal algebra and TMB."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support.models import tiny_model
from support.state_space import KEY, LOGS, SEEN, kalman, recruits_model

import koura
from koura.files.library import BUNDLED

ESTIMATED_SD = {"type": "random_walk", "sd": {"start": 0.5}}


@pytest.mark.parametrize(
    ("deviations", "filtered"),
    [
        ({"type": "random_walk", "sd": 0.2}, (1, 0.2, 0.2)),
        pytest.param({"type": "ar1", "sd": 0.5, "rho": 0.8}, (0.8, 0.3, 0.5), marks=pytest.mark.slow),
    ],
)
def test_a_linear_gaussian_model_matches_a_kalman_filter(tmp_path, deviations, filtered):
    run, (total, _, means, sds) = koura.fit(recruits_model(tmp_path, deviations)), kalman(*filtered)
    marginal = run.summary["marginal"]
    assert run.converged and marginal["of_logarithms"] == pytest.approx(total, abs=1e-8)
    assert marginal["aic"] == pytest.approx(2 * (total + np.sum(LOGS[SEEN] + np.log(1000))), abs=1e-7)
    assert_allclose(run.parameters["value"], means, atol=1e-8)
    assert_allclose(run.parameters["se"], sds, atol=1e-8)
    assert run.quantities["se"]["ln_R2020"] == pytest.approx(sds[19], rel=1e-6)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return koura.fit(recruits_model(tmp_path_factory.mktemp("model"), ESTIMATED_SD))


def likelihood(sd):
    return kalman(1, sd, sd)[0]


def test_an_estimated_sd_and_the_errors_that_follow_from_it(fitted):
    sd = optimize.minimize_scalar(likelihood, bounds=(0.01, 1), options={"xatol": 1e-10}).x
    se = ((likelihood(sd + 1e-4) - 2 * likelihood(sd) + likelihood(sd - 1e-4)) / 1e-8) ** -0.5
    assert_allclose(fitted.parameters.loc[f"{KEY}.sd", ["value", "se"]].astype(float), [sd, se], rtol=1e-4)
    response = (kalman(1, sd + 1e-6, sd + 1e-6)[2] - kalman(1, sd - 1e-6, sd - 1e-6)[2]) / 2e-6
    assert_allclose(fitted.parameters["se"][1:], np.hypot(kalman(1, sd, sd)[3], response * se), rtol=1e-5)
    terms = fitted.summary["objective"]
    assert terms["total"] == pytest.approx(sum(terms["terms"].values())) and "laplace" in terms["terms"]
    assert fitted.summary["marginal"]["aic"] == pytest.approx(
        2 * fitted.summary["marginal"]["negative_log_likelihood"] + 2
    )


def test_a_profile_is_of_the_marginal_likelihood(fitted):
    points = koura.profile(fitted, f"{KEY}.sd", values=[0.1, 0.3, 0.5]).table("profile_points")
    assert_allclose(
        np.diff(points["objective"]), np.diff([likelihood(sd) for sd in points["value"]]), atol=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ln_R2020", f"{KEY}.2020"])
def test_a_profile_of_a_quantity_takes_in_the_deviations_own_spread(tmp_path, name):
    run = koura.profile(recruits_model(tmp_path, {"type": "random_walk", "sd": 0.2}), name, between=(-2, 1))
    _, _, means, sds = kalman(1, 0.2, 0.2)
    interval = run.table("profile_intervals").iloc[0]
    assert_allclose(
        interval[["lower", "upper"]].astype(float), stats.norm(means[19], sds[19]).interval(0.95), atol=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"sd": 0.3}, {"sd": {"start": 0.3, "phase": 0}}, {"sd": 0.3, "anchored": False}], ids=str
)
def test_a_zero_sum_has_the_marginal_likelihood_of_its_own_covariance(tmp_path, keys):
    run = koura.fit(recruits_model(tmp_path, {"type": "random_walk", "sum_to_zero": True, **keys}))
    free = 0.09 * np.minimum.outer(np.arange(1.0, 41), np.arange(1.0, 41))
    centring = np.eye(40) - 1 / 40
    given = (
        centring @ free @ centring
        if "anchored" in keys
        else free - np.outer(free.sum(0), free.sum(0)) / free.sum()
    )
    expected = -stats.multivariate_normal(cov=(given + 0.0625 * np.eye(40))[SEEN][:, SEEN]).logpdf(LOGS[SEEN])
    assert run.summary["marginal"]["of_logarithms"] == pytest.approx(expected, abs=1e-7)


def test_the_age_template_matches_tmb():
    """TMB's figures have ln q estimated, which is what the template's closed-form q becomes."""
    changes = {f"{KEY}.integrate": True, f"{KEY}.sd": {"start": 0.4, "bounds": [0.01, 2]}}
    run = koura.fit(koura.load(BUNDLED / "templates/age", set=changes))
    found = [run.parameters.loc[f"{KEY}.sd"], run.quantities.loc["B0"], run.quantities.loc["depletion"]]
    assert run.converged and not run.summary["messages"]
    assert_allclose([row["value"] for row in found], [0.19503, 2564.58, 0.58596], rtol=2e-5)
    assert_allclose([row["se"] for row in found], [0.0521, 142.5, 0.0430], rtol=2e-3)


def test_closed_forms_become_parameters_that_start_at_them(tmp_path):
    changes = {
        "population.areas": ["east", "west", "unseen"],
        "process.production.K.by": "area",
        "process.production.r.deviations": {"sd": 0.2, "integrate": True},
        "fleet.pots.areas": ["east"],
        "fleet.pots.catch": 0,
        "remove": "observation.cpue.error_column",
        "observation.cpue.likelihood.sd": "closed_form",
        "observation.cpue.q_bounds": [0, 0.02],
    }
    table = "year,area,cpue\n2001,east,3\n2002,east,12\n2001,west,60\n"
    model = tiny_model(tmp_path, "biomass", changes, tables={"cpue.csv": table})
    starts = {estimate.name: np.exp(estimate.start) for estimate in model.estimates if "ln_" in estimate.name}
    sd = np.sqrt((2 * np.log(2) ** 2 + np.log(5) ** 2) / 3)
    expected = {
        "parameter.ln_sd_cpue": sd,
        "parameter.ln_q_cpue.east": 0.01,
        "parameter.ln_q_cpue.west": 0.02,
    }
    assert starts == pytest.approx(expected)
