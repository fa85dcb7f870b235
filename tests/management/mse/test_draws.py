"""Where an operating model's parameters come from."""

import json
import zlib

import jax
import numpy as np
import pytest
from scipy import stats
from support.command import koura_command
from support.models import tiny_model
from support.strategies import write_operating_model

import koura
from koura.management.advice import checking
from koura.management.mse.draws import draw_parameters
from koura.runs.posterior import draws_of

RATE = "process.production.r"
FITTED = """
[region.all]
observation = "cpue"

[strategy.steady]
tac.all = { rule = { type = "plateau", catch = 60, plateau_from = 2, plateau_to = 3 }, region = "all" }

[mse]
draws = 30
measures = ["stock"]
"""


def drawn(tmp_path, written, count=4000, **more):
    model = koura.load(write_operating_model(tmp_path), set={RATE: 0.3} | {"parameter.x": written} | more)
    return draw_parameters(model, count, 0, None, None).values


@pytest.mark.parametrize(
    ("bounds", "prior", "distribution"),
    [
        ([1, 3], {"type": "uniform"}, stats.uniform(1, 2).cdf),
        ([1, 100], {"type": "log_uniform"}, lambda x: np.log10(x) / 2),
        ([1, 3], {"type": "normal", "mean": 1, "sd": 2}, stats.truncnorm(0, 1, 1, 2).cdf),
        ([1, 3], {"type": "normal", "mean": -9, "sd": 1}, stats.truncnorm(10, 12, -9, 1).cdf),
        (
            [0, np.inf],
            {"type": "lognormal", "median": 2, "sd": 0.5},
            lambda x: stats.norm.cdf(2 * np.log(x / 2)),
        ),
        ([1, 3], {"type": "beta", "a": 2, "b": 1, "range": [1, 3]}, lambda x: ((x - 1) / 2) ** 2),
        ([0, np.inf], {"type": "inverse_gamma", "shape": 1, "scale": 0.2}, lambda x: np.exp(-0.2 / x)),
        ([0, np.inf], {"type": "gamma", "shape": 1, "rate": 4}, lambda x: 1 - np.exp(-4 * x)),
    ],
)
def test_declared_distributions(tmp_path, bounds, prior, distribution):
    values = drawn(tmp_path, {"start": 2, "bounds": bounds, "prior": prior})
    assert stats.kstest(values[:, 0], distribution).pvalue > 0.01


def test_a_parameter_keeps_its_draws_when_others_are_added(tmp_path):
    even = {"start": 2, "bounds": [1, 3]}
    more = drawn(tmp_path, even, **{"parameter.y": even, "parameter.z": even | {"phase": 0}})
    np.testing.assert_array_equal(drawn(tmp_path, even, 10)[:, 0], more[:10, 0])
    assert abs(np.corrcoef(more[:, :2].T)[0, 1]) < 0.05 and np.all(more[:, 2] == 2)


def test_yearly_deviations_are_drawn_too(tmp_path):
    assert drawn(tmp_path, {"value": 1, "deviations": {"sd": 0.3}}, 200).std() == pytest.approx(0.3, rel=0.1)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return koura.fit(tiny_model(tmp_path_factory.mktemp("fitted"), "biomass", extra=FITTED))


def test_a_mode_gives_its_normal_approximation(fit):
    values = draw_parameters(fit.model, 3000, 0, fit, None).values
    se = fit.parameters["se"].to_numpy()
    assert np.all(np.abs(values.mean(axis=0) - fit.values) < 0.1 * se)
    np.testing.assert_allclose(values.std(axis=0), se, rtol=0.07)
    assert np.corrcoef(values.T)[0, 1] == pytest.approx(fit.table("correlations")["correlation"][0], abs=0.06)


def test_draws_that_do_not_reproduce_the_fit_are_named(fit, monkeypatch):
    monkeypatch.setattr(checking, "_MOST_SHIFT", -1)
    assert (
        koura.mse(fit, workers=1).summary["messages"][0].startswith("These results are no basis for advice")
    )


def test_a_model_with_data_is_fitted_and_its_rules_begin_from_the_real_cpue(fit):
    run = koura.mse(fit.model)
    assert "normal approximation" in run.summary["messages"][0]
    assert set(run.table("mse_parameters")["source"]) == {"normal approximation"}
    tac = run.table("mse_trajectories").set_index(["year", "draw"])["tac"]
    np.testing.assert_allclose(tac[2008], 30 * 0.85)  # from the index of 2006
    assert tac[2007].nunique() == 10  # 2005 has no index, so each draw's own CPUE stands in


def test_a_change_since_the_fit_is_reported(fit):
    run = koura.mse(fit, set={"process.fishing.max_exploitation": 0.5, "population.project_to": 2009})
    assert run.summary["messages"][-1].endswith("before these changes: process.fishing.max_exploitation.")


def test_another_model_lends_parameters_by_name_or_by_formula(fit, tmp_path):
    model = write_operating_model(tmp_path)
    by_name, halved = (
        draw_parameters(koura.load(model, set=changes), 5, 0, None, fit)
        for changes in ({}, {f"mse.from_posterior.{RATE}": f"{RATE} / 2"})
    )
    np.testing.assert_allclose(halved.values, by_name.values / 2)
    assert by_name.sources[0].startswith("normal approximation of")
    for formula, message in ((f"{RATE}r", "the posterior has no"), (f"-{RATE}", "must be at least 0")):
        with pytest.raises(koura.InputError, match=message):
            koura.mse(model, posterior=fit, set={f"mse.from_posterior.{RATE}": formula})


PACKHORSE = """
[region.phc]
observation = "cpue"
cv = 0

[strategy.fixed]
tac.commercial = { rule = { type = "constant_catch", catch = [0, 67] }, region = "phc" }

[mse]
fleet = "commercial"
measures = ["biomass"]
criteria.safe = "biomass_lowest > 0.5"
"""


@pytest.mark.slow
def test_an_evaluation_from_a_saved_packhorse_posterior(tmp_path):
    koura.sample("phc", chains=2, draws=25, warmup=50).save(tmp_path / "sample")
    (tmp_path / "strategies.toml").write_text(PACKHORSE)
    arguments = "--draws", 50, "--scenario", "proj_low", "--out", tmp_path / "mse", "--json"
    ended = koura_command("mse", tmp_path / "sample", tmp_path / "strategies.toml", *arguments)
    assert json.loads(ended.out)["runs"] == 100
    assert ended.status == 1 and "did not converge" in ended.err  # so short a sample cannot
    runs = koura.mse_runs(koura.open_run(tmp_path / "mse"))
    posterior = draws_of(koura.open_run(tmp_path / "sample"))
    assert sorted(map(tuple, runs["parameters"].to_numpy())) == sorted(map(tuple, posterior))

    # The loop below has no cap on exploitation, so it takes a draw that stays far from it.
    draw = int(runs["biomass_final"].isel(situation=1, region=0).to_numpy().argmax())
    value = runs["parameters"][draw].to_series()
    r, capacity, shape = (value[f"process.production.{key}"] for key in ("r", "K", "shape"))
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(0), draw), zlib.crc32(b"process.error"))
    errors = value["process.error.sd"] * np.asarray(jax.random.normal(key, (20, 1)))[:, 0]
    biomass = [capacity * np.exp(value["process.error.state.2019"])]
    for catch, error in zip([40.3, *[67] * 19], errors, strict=True):
        last = biomass[-1]
        biomass.append(
            (last + r / shape * last * (1 - (last / capacity) ** shape) - catch - 10) * np.exp(error)
        )
    found = runs.isel(draw=draw, situation=1, region=0)
    assert found["biomass_final"] == pytest.approx(biomass[-1] / capacity, rel=1e-6)
    assert found["mean_cpue"] == pytest.approx(value["observation.cpue.q"] * np.mean(biomass[1:]), rel=1e-6)
